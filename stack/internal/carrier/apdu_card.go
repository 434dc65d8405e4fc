package carrier

import (
	"context"
	"io"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// commandHold is how long the card keeps a command for the PDU that answers it.
	// It outlasts MaxTurnHold, so that a passed turn needs no extra APDU.
	commandHold = MaxTurnHold + 15*time.Millisecond
	// partingTime lets a reader ask again for a last answer that it missed, or deselect the card.
	partingTime = 50 * time.Millisecond
)

// A port is a card's end of ISO-DEP, as package isodep gives it. Receive and Send alternate.
type port interface {
	Receive(ctx context.Context) (command []byte, err error)
	Send(ctx context.Context, response []byte) error
	MaxHold() time.Duration
	Close() error
}

// An apduCard is the card's side of the apdu carrier.
type apduCard struct {
	apduLink
	port     port
	accepted map[string]chan *apduLine // the newest line of each service, until its Recipient takes it

	// The link's goroutine has these to itself.
	selected bool
	chain    *command  // the pieces so far of a command
	rest     []byte    // what is left of an answer
	speaking *apduLine // whose answer that is
}

func newAPDUCard(port port, protocol Protocol, services []Service) *apduCard {
	c := &apduCard{port: port, accepted: map[string]chan *apduLine{}}
	c.protocol = protocol
	for _, svc := range services {
		if !svc.Sender {
			c.accepted[svc.Name] = make(chan *apduLine, 1)
		}
	}
	c.start(func(ctx context.Context) error {
		err := c.run(ctx)
		if ctx.Err() != nil {
			err = drivers.ErrLost
		}
		c.endLines(err)
		return err
	})
	return c
}

func (c *apduCard) Dial(ctx context.Context, _ string) (Line, error) { return c.never(ctx) }

func (c *apduCard) Accept(ctx context.Context, service string) (Line, error) {
	return await(ctx, &c.runner, c.accepted[service])
}

func (c *apduCard) Close() {
	c.halt(partingTime)
	_ = c.port.Close() // a reader that fails here fails its next call too
}

func (c *apduCard) run(ctx context.Context) error {
	for {
		apdu, err := c.port.Receive(ctx)
		if err != nil {
			return err
		}
		if err := c.port.Send(ctx, c.answer(apdu)); err != nil {
			return err
		}
		if len(c.rest) == 0 {
			c.finish()
		}
	}
}

// finish ends the exchange that is under way, if there is one.
func (c *apduCard) finish() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.speaking; l != nil {
		l.busy = false
		l.settle()
	}
	c.speaking, c.rest = nil, nil
}

// answer returns the response to any APDU. One that does not continue a command
// or an answer in pieces drops what there was of that.
func (c *apduCard) answer(apdu []byte) []byte {
	chain := c.chain
	c.chain = nil
	cmd, ok := parseCommand(apdu)
	if ok && cmd.cla == claISO && cmd.ins == insGetAnswer && cmd.le > 0 && len(c.rest) > 0 {
		return c.nextPiece(cmd.le)
	}
	c.finish()
	switch {
	case !ok:
		return statusBadLength.after(nil)
	case cmd.cla == claISO && cmd.ins == insSelect:
		c.endLines(io.EOF)
		if c.selected = cmd.p1 == p1ByName && string(cmd.data) == applicationID; !c.selected {
			return statusNoApp.after(nil)
		}
		return statusOK.after([]byte{apduVersion})
	case cmd.cla != claISO && cmd.cla != claLast && cmd.cla != claMore:
		return statusUnknownCLA.after(nil)
	case cmd.cla == claISO || cmd.ins != insCarry:
		return statusUnknownINS.after(nil)
	case cmd.p1 != p1GoOn && cmd.p1 != p1Begin:
		return statusBadP1.after(nil)
	}

	if chain != nil && chain.p1 == cmd.p1 && chain.p2 == cmd.p2 {
		cmd.data = append(chain.data, cmd.data...)
	} else {
		cmd.data = slices.Clone(cmd.data)
	}
	if s := c.carry(cmd); s != statusOK || cmd.cla == claMore {
		return s.after(nil)
	}
	return c.nextPiece(maxAnswerPiece)
}

func (c *apduCard) nextPiece(limit int) []byte {
	piece := c.rest[:min(len(c.rest), limit, maxAnswerPiece)]
	c.moved(c.speaking, len(piece))
	if c.rest = c.rest[len(piece):]; len(c.rest) > 0 {
		return (statusMore + status(min(len(c.rest), maxAnswerPiece))).after(piece)
	}
	return statusOK.after(piece)
}

// carry takes a command as far as it has come, and once it is whole sets the answer.
func (c *apduCard) carry(cmd command) status {
	if !c.selected || cmd.p2 < 1 || cmd.p2 > maxLines {
		return statusNoLine
	}
	l, pdu := c.lines[cmd.p2-1], cmd.data // only this goroutine writes to lines
	switch {
	case cmd.p1 == p1GoOn && l == nil:
		return statusNoLine
	case len(cmd.data) > titleSize+1+MaxName+c.protocol.MaxPDU:
		return statusBadLength
	case cmd.cla == claMore:
		c.chain = &cmd
		c.moved(l, maxCommandPiece)
		if cmd.p1 == p1GoOn {
			l.in.progress(len(cmd.data))
		}
		return statusOK
	case cmd.p1 == p1Begin:
		var s status
		if l, pdu, s = c.begin(cmd); s != statusOK {
			return s
		}
		c.rest = l.own[:]
	}

	c.mu.Lock()
	if err := l.deliver(pdu); err != nil {
		l.detach(err)
	}
	c.mu.Unlock()
	if len(pdu) > 0 && !c.unanswered(pdu) {
		c.hold(l)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.speaking, c.rest = l, slices.Concat(c.rest, l.take())
	return statusOK
}

// begin puts a new line in the place of the one that had its number.
func (c *apduCard) begin(cmd command) (*apduLine, []byte, status) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lines[cmd.p2-1].detach(io.EOF)
	c.lines[cmd.p2-1] = nil
	title, service, pdu, ok := parseBegin(cmd.data)
	accepted := c.accepted[service]
	switch {
	case !ok:
		return nil, nil, statusBadBody
	case accepted == nil:
		return nil, nil, statusNoService
	}
	for _, old := range c.lines { // a Recipient serves one line at a time
		if old != nil && old.service.Name == service {
			old.detach(io.EOF)
		}
	}
	l := c.newLine(Service{Name: service})
	l.peer, l.begun, c.lines[cmd.p2-1] = title, true, l
	select {
	case <-accepted:
	default:
	}
	accepted <- l
	return l, pdu, statusOK
}

// hold waits a little for the line to have a PDU to send.
func (c *apduCard) hold(l *apduLine) {
	timer := time.NewTimer(min(commandHold, c.port.MaxHold()))
	defer timer.Stop()
	for {
		c.mu.Lock()
		ready := len(l.outbox) > 0
		c.mu.Unlock()
		if ready {
			return
		}
		select {
		case <-c.nudge:
		case <-l.detached:
			return
		case <-timer.C:
			return
		}
	}
}
