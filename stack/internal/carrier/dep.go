package carrier

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack/internal/wake"
)

const (
	// slotHold is how long the end whose move it is keeps the DEP slot for its
	// PDU. It outlasts MaxTurnHold, so that a passed turn needs no extra exchange.
	slotHold = MaxTurnHold + 5*time.Millisecond
	// minRound paces the empty exchanges with a peer that holds nothing back.
	minRound = 5 * time.Millisecond
	// partingSlots is how many more requests a closing target answers, which lets
	// an initiator that is closing too finish with RLS and not by time-out.
	partingSlots = 2
)

var (
	errPlainData = fmt.Errorf("%w: unprotected data on the dep carrier", drivers.ErrProtocol)
	errWantDEP   = unsuitable{ErrWrongCarrier, `the peer does not speak NFC-SEC over NFC-DEP: it may be set to carrier = "llcp"`}
)

// A depLink is the mapping of ECMA-385: each NFC-SEC PDU is one chain of
// protected PDUs, and an end with none for its slot sends an empty information PDU.
type depLink struct {
	runner
	link     *dep.Link
	protocol Protocol
	sender   bool
	accepted chan *depLine

	mu     sync.Mutex
	failed error    // set when the link ends
	line   *depLine // nil while the entity is Idle
	outbox [][]byte
	idle   Idle // answers for a Sender that has no line
}

// A depLine lasts until a TMN passes, in either direction.
type depLine struct {
	carrier  *depLink
	in       *Inbox
	detached chan struct{}
	closing  bool // guarded by carrier.mu
}

// prepareDEP sets up NFC-DEP for the carrier, and returns what starts it on the link.
func prepareDEP(cfg *dep.Config, protocol Protocol, sender bool) func(*dep.Link) (Link, error) {
	c := &depLink{protocol: protocol, sender: sender, idle: protocol.NewIdle(), accepted: make(chan *depLine, inboxSize)}
	cfg.Secure, cfg.MaxMessage, cfg.Progress = true, protocol.MaxPDU, c.progress
	return func(link *dep.Link) (Link, error) {
		if !link.PeerSecure() {
			return nil, errWantDEP
		}
		c.link = link
		c.start(c.run)
		return c, nil
	}
}

// progress is the link's [dep.Config.Progress].
func (c *depLink) progress(octets int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.line != nil {
		c.line.in.progress(octets)
	}
}

func (c *depLink) run(ctx context.Context) error {
	err := c.exchange(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failed = err
	c.detach(err)
	return err
}

// exchange fills this end's slots and reads the peer's until the link ends.
func (c *depLink) exchange(ctx context.Context) error {
	timer := time.NewTimer(slotHold)
	defer timer.Stop()
	ourMove := c.sender
	parting := 0
	if c.link.Role() == drivers.Target {
		parting = partingSlots
		received, err := c.receive(ctx)
		if err != nil {
			return err
		}
		ourMove = ourMove || received
	}
	var lastSlot time.Time
	for {
		// The end that owes a PDU keeps the slot for it; the other hands it back.
		hold := minRound - time.Since(lastSlot)
		if ourMove {
			hold = slotHold
		}
		timer.Reset(min(hold, c.link.MaxHold()))
		pdu, stopping := c.next(timer)
		lastSlot = time.Now()

		var err error
		switch {
		case pdu != nil:
			ourMove = false
			err = c.link.SendProtected(ctx, pdu)
		case stopping && parting == 0:
			return drivers.ErrLost
		case stopping:
			parting--
			fallthrough
		default:
			err = c.link.Send(ctx, nil)
		}
		if err != nil {
			return err
		}
		received, err := c.receive(ctx)
		if err != nil {
			return err
		}
		ourMove = ourMove || received
	}
}

// next waits for a PDU to send until the timer fires.
func (c *depLink) next(timer *time.Timer) (pdu []byte, stopping bool) {
	for {
		if pdu := c.take(); pdu != nil {
			return pdu, false
		}
		select {
		case <-c.nudge:
		case <-timer.C:
			return c.take(), wake.Closed(c.stop)
		case <-c.stop:
			return c.take(), true
		}
	}
}

func (c *depLink) take() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.outbox) == 0 {
		return nil
	}
	pdu := c.outbox[0]
	c.outbox = c.outbox[1:]
	c.idle.Sent(pdu)
	if c.protocol.IsTMN(pdu) || len(c.outbox) == 0 && c.line != nil && c.line.closing {
		c.detach(io.EOF)
	}
	return pdu
}

// receive reads the peer's slot, and reports whether it held a PDU.
func (c *depLink) receive(ctx context.Context) (bool, error) {
	data, protected, err := c.link.Receive(ctx)
	switch {
	case err != nil:
		return false, err
	case protected:
		return true, c.route(bytes.Clone(data))
	case len(data) > 0:
		return false, errPlainData
	}
	return false, nil
}

func (c *depLink) route(pdu []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.line == nil {
		if c.sender {
			return c.queue(c.idle.Answer(pdu))
		}
		select {
		case c.accepted <- c.attach():
		default:
			return errFlood
		}
	}
	if err := c.line.in.put(pdu); err != nil {
		return err
	}
	if c.protocol.IsTMN(pdu) {
		c.detach(io.EOF)
	}
	return nil
}

func (c *depLink) Dial(context.Context, string) (Line, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failed != nil {
		return nil, c.failed
	}
	return c.attach(), nil
}

func (c *depLink) Accept(ctx context.Context, _ string) (Line, error) {
	return await(ctx, &c.runner, c.accepted)
}

func (c *depLink) Close() {
	c.halt(closeTime)
	closeDEP(c.link)
}

// attach, detach and queue need c.mu.

func (c *depLink) attach() *depLine {
	c.line = &depLine{carrier: c, in: newInbox(), detached: make(chan struct{})}
	return c.line
}

// detach ends the line. What it had not yet sent would now be out of place.
func (c *depLink) detach(err error) {
	if c.line != nil {
		c.line.in.end(err)
		close(c.line.detached)
		c.line, c.outbox = nil, nil
	}
}

func (c *depLink) queue(pdu []byte) error {
	if pdu == nil {
		return nil
	}
	if len(c.outbox) >= inboxSize {
		return errFlood
	}
	c.outbox = append(c.outbox, pdu)
	wake.Signal(c.nudge)
	return nil
}

func (l *depLine) Inbox() *Inbox { return l.in }

// Send drops the PDU if the line has ended: its inbox tells why.
func (l *depLine) Send(pdu []byte) error {
	l.carrier.mu.Lock()
	defer l.carrier.mu.Unlock()
	if l.carrier.line != l {
		return nil
	}
	return l.carrier.queue(pdu)
}

// Titles returns the two NFCID3s (ECMA-386 11.1).
func (l *depLine) Titles() (sender, recipient []byte) {
	own, peer := l.carrier.link.NFCID3s()
	if l.carrier.sender {
		return own, peer
	}
	return peer, own
}

// BindsTitles is false, since this carrier is the standard's own mapping.
func (l *depLine) BindsTitles() bool { return false }

func (l *depLine) Close() {
	c := l.carrier
	c.mu.Lock()
	l.closing = true
	if c.line == l && len(c.outbox) == 0 {
		c.detach(io.EOF)
	}
	c.mu.Unlock()
	<-l.detached // by the next slot, or the link's time-out
}
