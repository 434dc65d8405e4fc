package isodep

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

var (
	// ErrDeselected means that the reader ended the link in good order.
	// It matches [drivers.ErrLost].
	ErrDeselected = fmt.Errorf("%w: the reader deselected the card", drivers.ErrLost)

	errRestarted = fmt.Errorf("%w: the reader began a new activation", drivers.ErrLost)
	errTurn      = errors.New("isodep: a call out of turn: Receive and Send alternate")
)

// A Card is the card's end of one activation. It only answers: it meets a block that it
// cannot use with silence, and a repeated one with the same answer again.
// It is for one goroutine at a time; to interrupt a call, cancel its context.
//
// Receive and Send alternate. A call out of turn is an error that changes nothing. Other
// errors end the link and are returned by every later call. They match [drivers.ErrLost]
// or [drivers.ErrProtocol], or are a [*drivers.Fault] or the context's error.
type Card struct {
	link
	cid     byte
	hasCID  bool // whether the reader's last block had it, as the answer then must
	started bool // whether an I-block has come
	owing   bool // whether Send comes next
	command []byte

	rats       [2]byte
	last       []byte // the last answer that the reader may ask for again
	lastBuf    [maxBlock]byte
	controlBuf [2]byte
}

// Accept makes a link from the block that radio's ListenAsCard has just returned. The
// link uses the radio until it is closed. If Accept fails, it has released the radio.
func Accept(ctx context.Context, radio drivers.Radio, first []byte, cfg Config) (*Card, error) {
	c := new(Card)
	if err := c.init(radio, cfg, drivers.Target); err != nil {
		return nil, c.abandon(err)
	}
	c.observe(first, false, false)
	if !isRATS(first) {
		return nil, c.abandon(violation("the first block is no RATS"))
	}
	c.rats, c.cid, c.number = [2]byte(first), first[1]&0x0F, 1 // rule C
	c.settle(frameSize(first[1]>>4), c.cfg.FWI)
	c.last = ats{frameSize: c.cfg.FrameSize, fwi: c.cfg.FWI}.append(c.lastBuf[:0])
	if err := c.respond(ctx, c.last, false); err != nil {
		return nil, c.abandon(fmt.Errorf("ATS: %w", err))
	}
	return c, nil
}

func isRATS(frame []byte) bool {
	return len(frame) == 2 && frame[0] == startRATS && frame[1]&0x0F <= maxCID
}

// Receive returns the reader's next command, whole or not at all. It answers presence
// checks for as long as they come. The command is valid until the next Receive.
func (c *Card) Receive(ctx context.Context) ([]byte, error) {
	if err := c.expect(false); err != nil {
		return nil, err
	}
	for ch, idle := (chain{apdu: c.command[:0]}), true; ; idle = false {
		b, err := c.await(ctx, information, idle, c.cfg.LinkTimeout)
		if err == nil {
			err = ch.add(b, c.cfg.MaxAPDU)
		}
		if err == nil && b.more {
			err = c.answer(ctx, block{typ: ack, number: c.number})
		}
		if err != nil {
			return nil, c.fail(err)
		}
		if !b.more {
			c.command, c.owing = ch.apdu, true
			return c.command, nil
		}
	}
}

// Send answers the last command, and does not keep response. It returns once the last
// block is out; if that is lost, Receive sends it again.
func (c *Card) Send(ctx context.Context, response []byte) error {
	if err := c.expect(true); err != nil {
		return err
	}
	for {
		b := block{typ: information, number: c.number, hasCID: c.hasCID}
		n := min(len(response), c.sendLimit-b.headerLen())
		b.data, b.more, response = response[:n], n < len(response), response[n:]
		if err := c.answer(ctx, b); err != nil || !b.more {
			c.owing = false
			return c.fail(err)
		}
		if _, err := c.await(ctx, ack, false, c.cfg.LinkTimeout); err != nil {
			return c.fail(err)
		}
	}
}

// MaxHold returns how long the card may safely wait between Receive and Send.
// One that needs longer calls [Card.Extend].
func (c *Card) MaxHold() time.Duration {
	return max(0, c.fwt-c.radio.Capabilities().Latency) * 2 / 3
}

// Extend asks the reader, with S(WTX), to wait d for the next Send, and returns how long
// it will: at most 59 waiting times, and under five seconds. It may be called between
// Receive and Send, and again before the time runs out. A reader of this package
// grants no more than its APDUTimeout in all.
func (c *Card) Extend(ctx context.Context, d time.Duration) (time.Duration, error) {
	if err := c.expect(true); err != nil {
		return 0, err
	}
	wtxm := byte(min(max(d-1, 0)/c.fwt+1, maxWTXM))
	granted := extended(c.fwt, wtxm)
	if err := c.answer(ctx, block{typ: extension, data: []byte{wtxm}}); err != nil {
		return 0, c.fail(err)
	}
	// If the grant is lost, the reader waits all of that time before it recovers.
	if _, err := c.await(ctx, extension, false, granted+c.cfg.LinkTimeout); err != nil {
		return 0, c.fail(err)
	}
	return granted, nil
}

// Close ends the link and frees the radio for the next. The only error is the radio's
// own. Closing again does nothing.
func (c *Card) Close() error { return c.release() }

func (c *Card) expect(owing bool) error {
	if c.err == nil && c.owing != owing {
		return errTurn
	}
	return c.err
}

// await serves the reader until a new block of the wanted type comes. While the card is
// idle, between two APDUs, a presence check renews its patience.
func (c *Card) await(ctx context.Context, want blockType, idle bool, timeout time.Duration) (block, error) {
	complaint := drivers.ErrDamaged // what was wrong with the last block
	for deadline, fruitless := time.Now().Add(timeout), 0; ; fruitless++ {
		left := time.Until(deadline)
		if left <= 0 {
			return block{}, fmt.Errorf("%w: no progress for %v", drivers.ErrLost, timeout.Round(time.Millisecond))
		} else if fruitless >= maxFruitless {
			return block{}, violation("no progress in %d blocks: %v", maxFruitless, complaint)
		}
		frame, err := c.radio.Receive(ctx, left)
		if recoverable(err) {
			continue
		} else if err != nil {
			return block{}, err
		}
		c.observe(frame, false, false)

		b, err := c.parse(frame)
		if err == nil && b.cid != c.cid { // a block with no CID is for the card whose CID is 0 (7.1.1.2)
			err = errCID
		}
		if err != nil {
			if complaint, err = err, c.serveActivation(ctx, frame); err != nil {
				return block{}, err
			}
			continue
		}
		c.hasCID, complaint = b.hasCID, errOrder
		current := b.number == c.number
		switch {
		case b.typ == deselect:
			if err = c.control(ctx, block{typ: deselect}, false); err == nil {
				err = ErrDeselected
			}
		case b.typ == extension:
			if want == extension {
				return b, nil
			}
		case b.typ == want && !current:
			c.number, c.started = b.number, true // rules D and E
			return b, nil
		case current && c.started: // rule 11: the answer did not arrive
			err = c.respond(ctx, c.last, true)
		case b.typ == nak && !current: // rule 12: a presence check, or a block did not arrive
			err = c.control(ctx, block{typ: ack, number: c.number}, !idle)
		}
		if err != nil {
			return block{}, err
		}
		if idle && b.typ == nak {
			deadline, fruitless = time.Now().Add(timeout), 0
		}
	}
}

// serveActivation deals with RATS and PPS, which are not blocks.
func (c *Card) serveActivation(ctx context.Context, frame []byte) error {
	pps := startPPS | c.cid
	switch {
	case !c.started && bytes.Equal(frame, c.rats[:]): // the standard asks for silence, which would cost a new poll
		return c.respond(ctx, c.last, true)
	case isRATS(frame):
		return errRestarted
	case !c.started && (bytes.Equal(frame, []byte{pps, 0x01}) || bytes.Equal(frame, []byte{pps, 0x11, 0x00})):
		return c.respond(ctx, append(c.controlBuf[:0], pps), false) // it keeps 106 kbit/s, all that the ATS offers
	}
	return nil
}

// answer sends b, and keeps it for a repeat.
func (c *Card) answer(ctx context.Context, b block) error {
	b.hasCID, b.cid = c.hasCID, c.cid
	c.last = b.append(c.lastBuf[:0])
	return c.respond(ctx, c.last, false)
}

// control sends a block that is never asked for again.
func (c *Card) control(ctx context.Context, b block, recovery bool) error {
	b.hasCID, b.cid = c.hasCID, c.cid
	return c.respond(ctx, b.append(c.controlBuf[:0]), recovery)
}

func (c *Card) respond(ctx context.Context, frame []byte, recovery bool) error {
	c.observe(frame, true, recovery)
	if err := c.radio.Respond(ctx, frame); !recoverable(err) {
		return err
	}
	return nil // as if lost in the air: the reader asks again
}
