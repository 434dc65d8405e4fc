package stack

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
)

// The LLCP carrier is this project's own. A connection carries records,
// length(2) || body. Each end's first body is version || title || PDU, and
// every later one is a PDU.
const (
	servicePrefix = "urn:nfc:xsn:nfcsec:"
	recordVersion = 0x01
	titleSize     = 10
	greetingSize  = 1 + titleSize

	// bindMark ends the title of an end that can bind titles. Whoever adds or
	// strips it on the way changes a title, and so the keys.
	bindMark = "bnd1"
)

// An llcpCarrier gives each service a data link connection of its own.
type llcpCarrier struct {
	link    drivers.Link
	release func() // closes the NFC-DEP link below, if the host runs it
}

func (c *llcpCarrier) dial(ctx context.Context, service string) (line, error) {
	limited, cancel := context.WithTimeout(ctx, pduTimeout)
	defer cancel()
	conn, err := c.link.Dial(limited, servicePrefix+service)
	if err != nil {
		return nil, silentIfOverdue(err)
	}
	return newLLCPLine(conn, service, sec.Sender), nil
}

func (c *llcpCarrier) accept(ctx context.Context, service string) (line, error) {
	conn, err := c.link.Accept(ctx, servicePrefix+service)
	if err != nil {
		return nil, err
	}
	return newLLCPLine(conn, service, sec.Recipient), nil
}

func (c *llcpCarrier) done() <-chan struct{} { return c.link.Done() }
func (c *llcpCarrier) err() error            { return c.link.Err() }

func (c *llcpCarrier) close() {
	_ = c.link.Close() // a reader that fails here fails its next call too
	if c.release != nil {
		c.release()
	}
}

func silentIfOverdue(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errSilent
	}
	return err
}

// listenNames returns the LLCP names of the services that take connections.
func listenNames(services []*service) (names []string) {
	for _, svc := range services {
		if svc.role == sec.Recipient {
			names = append(names, servicePrefix+svc.name)
		}
	}
	return names
}

type llcpLine struct {
	conn    drivers.Conn
	service string
	role    sec.Role
	in      *inbox
	stopped chan struct{} // closed when read has returned

	own     [titleSize]byte
	peer    []byte // set before the first PDU enters the inbox
	greeted bool
	record  []byte
	broken  error // a record went out in part, so nothing can follow it
}

func newLLCPLine(conn drivers.Conn, service string, role sec.Role) *llcpLine {
	l := &llcpLine{conn: conn, service: service, role: role, in: newInbox(), stopped: make(chan struct{})}
	_, _ = rand.Read(l.own[:]) // never fails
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
			if end > 2+greetingSize+sec.MaxPDU {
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

func (l *llcpLine) send(pdu []byte) error {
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
		l.broken = errSilent
	}
	return l.broken
}

func (l *llcpLine) incoming() *inbox { return l.in }

// titles puts the service's name after B's octets, which binds it to the keys.
func (l *llcpLine) titles() (sender, recipient []byte) {
	sender, recipient = l.own[:], l.peer
	if l.role == sec.Recipient {
		sender, recipient = recipient, sender
	}
	return sender, slices.Concat(recipient, []byte(l.service))
}

func (l *llcpLine) bindsTitles() bool { return bytes.HasSuffix(l.peer, []byte(bindMark)) }

func (l *llcpLine) close() {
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
