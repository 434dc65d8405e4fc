package carrier

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
)

// The LLCP carrier is this project's own. A connection carries records,
// length(2) || body. Each end's first body is version || title || PDU, and
// every later one is a PDU.
const (
	servicePrefix = "urn:nfc:xsn:nfcsec:"
	recordVersion = 0x01
	greetingSize  = 1 + titleSize

	// bindMark ends the title of an end that can bind titles. Whoever adds or
	// strips it on the way changes a title, and so the keys.
	bindMark = "bnd1"
)

// MaxName leaves room for servicePrefix in the 63 octets that Linux allows an LLCP service name.
const MaxName = 63 - len(servicePrefix)

// CheckMIU says what, if anything, is wrong with a [Config.MIU].
func CheckMIU(miu int) error { return llcp.Config{MIU: miu}.Check() }

var errWantLLCP = unsuitable{ErrWrongCarrier, `the peer does not speak LLCP: it may be set to carrier = "dep"`}

// prepareLLCP sets up NFC-DEP for the carrier, and returns what starts it on the link.
func prepareLLCP(cfg *dep.Config, protocol Protocol, params llcp.Config) func(*dep.Link) (Link, error) {
	cfg.General = params.GeneralBytes()
	return func(link *dep.Link) (Link, error) {
		if link.Role() == drivers.Target { // a slow target asks for its time with RTOX
			link.RaiseTimeout(llcp.PeerTimeout(link.PeerGeneral()))
		}
		upper, err := llcp.Start(depExchanger{link}, link.Role(), link.PeerGeneral(), params)
		if err != nil {
			return nil, fmt.Errorf("%w (%w)", errWantLLCP, err)
		}
		return &llcpLink{link: upper, maxPDU: protocol.MaxPDU, release: func() { closeDEP(link) }}, nil
	}
}

// An llcpLink gives each service a data link connection of its own.
type llcpLink struct {
	link    drivers.Link
	maxPDU  int
	release func() // closes the NFC-DEP link below, if the host runs it
}

func (c *llcpLink) Dial(ctx context.Context, service string) (Line, error) {
	limited, cancel := context.WithTimeout(ctx, pduTimeout)
	defer cancel()
	conn, err := c.link.Dial(limited, servicePrefix+service)
	if err != nil {
		return nil, silentIfOverdue(err)
	}
	return c.newLine(conn, Service{service, true}), nil
}

func (c *llcpLink) Accept(ctx context.Context, service string) (Line, error) {
	conn, err := c.link.Accept(ctx, servicePrefix+service)
	if err != nil {
		return nil, err
	}
	return c.newLine(conn, Service{service, false}), nil
}

func (c *llcpLink) Done() <-chan struct{} { return c.link.Done() }
func (c *llcpLink) Err() error            { return c.link.Err() }

func (c *llcpLink) Close() {
	_ = c.link.Close() // a reader that fails here fails its next call too
	if c.release != nil {
		c.release()
	}
}

func silentIfOverdue(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return ErrSilent
	}
	return err
}

// listenNames returns the LLCP names of the services that take connections.
func listenNames(services []Service) (names []string) {
	for _, svc := range services {
		if !svc.Sender {
			names = append(names, servicePrefix+svc.Name)
		}
	}
	return names
}

type llcpLine struct {
	titles
	conn    drivers.Conn
	maxPDU  int
	in      *Inbox
	stopped chan struct{} // closed when read has returned

	greeted bool
	record  []byte
	broken  error // a record went out in part, so nothing can follow it
}

func (c *llcpLink) newLine(conn drivers.Conn, service Service) *llcpLine {
	l := &llcpLine{titles: newTitles(service), conn: conn, maxPDU: c.maxPDU, in: newInbox(), stopped: make(chan struct{})}
	copy(l.own[titleSize-len(bindMark):], bindMark)
	go func() {
		defer close(l.stopped)
		l.in.end(l.read())
	}()
	return l
}

// read splits the connection's octets into records until it ends.
func (l *llcpLine) read() error {
	var pending []byte
	for {
		chunk, err := l.conn.Receive(context.Background())
		if err != nil {
			return err
		}
		if len(pending) == 0 {
			pending = chunk
		} else {
			pending = append(pending, chunk...)
		}
		for len(pending) >= 2 {
			end := 2 + int(binary.BigEndian.Uint16(pending))
			if end > 2+greetingSize+l.maxPDU {
				return fmt.Errorf("%w: a record of %d octets is longer than any PDU", drivers.ErrProtocol, end-2)
			}
			if len(pending) < end {
				pending = slices.Grow(pending, end-len(pending))
				break
			}
			if err := l.deliver(pending[2:end:end]); err != nil {
				return err
			}
			pending = pending[end:]
		}
		l.in.progress(len(pending))
	}
}

func (l *llcpLine) deliver(body []byte) error {
	if l.peer == nil {
		if len(body) < greetingSize || body[0] != recordVersion {
			return fmt.Errorf("%w: the first record does not start with version %d and a title", drivers.ErrProtocol, recordVersion)
		}
		l.peer, body = slices.Clone(body[1:greetingSize]), body[greetingSize:]
	}
	return l.in.put(body)
}

func (l *llcpLine) Send(pdu []byte) error {
	if l.broken != nil {
		return l.broken
	}
	l.record = append(l.record[:0], 0, 0)
	if !l.greeted {
		l.greeted = true
		l.record = append(append(l.record, recordVersion), l.own[:]...)
	}
	l.record = append(l.record, pdu...)
	binary.BigEndian.PutUint16(l.record, uint16(len(l.record)-2))

	ctx, cancel := context.WithTimeout(context.Background(), patience(len(pdu)))
	defer cancel()
	// Any other error has ended the connection. The inbox tells it, after the
	// PDUs that came first, of which the last may be the peer's TMN.
	if err := l.conn.Send(ctx, l.record); errors.Is(err, context.DeadlineExceeded) {
		l.broken = ErrSilent
	}
	return l.broken
}

func (l *llcpLine) Inbox() *Inbox { return l.in }

func (l *llcpLine) BindsTitles() bool { return bytes.HasSuffix(l.peer, []byte(bindMark)) }

func (l *llcpLine) Close() {
	_ = l.conn.Close() // nothing more is owed to a peer that is gone
	<-l.stopped
}

// depExchanger carries LLCP PDUs in NFC-DEP information PDUs.
type depExchanger struct{ link *dep.Link }

func (x depExchanger) Send(ctx context.Context, pdu []byte) error { return x.link.Send(ctx, pdu) }
func (x depExchanger) MaxHold() time.Duration                     { return x.link.MaxHold() }

func (x depExchanger) Receive(ctx context.Context) ([]byte, error) {
	pdu, protected, err := x.link.Receive(ctx)
	if protected {
		return nil, fmt.Errorf("%w: a protected PDU on the llcp carrier", drivers.ErrProtocol)
	}
	return pdu, err
}
