package isodep

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// ratsWait is far more than the 5 ms that a card has, for one that is run by its host.
	ratsWait = 65 * time.Millisecond
	// ratsTries is small because a card whose ATS was lost answers nothing more: only
	// a new poll brings it back.
	ratsTries = 4
	// deselectTries is small because a card that took S(DESELECT) answers no repeat.
	deselectTries = 2

	// airMargin is added to the waiting time. It covers the longest block's air time,
	// which a radio may count against the wait.
	airMargin = 25 * time.Millisecond
	// repeatMargin takes its place where the card has nothing to work out. It is ΔFWT.
	repeatMargin = 4 * time.Millisecond
	// probeAfter is the silence after which a card may have reset.
	probeAfter = 200 * time.Millisecond
	// watchGap is the time between two presence checks.
	watchGap = 100 * time.Millisecond
	// maxExtensions bounds the requests for more time before one block, were they to come at once.
	maxExtensions = 1024
)

var errReset = fmt.Errorf("%w: the card has reset, as it does at the edge of the field", drivers.ErrLost)

// A Reader is the reader's end of one activation, and so a [drivers.Card]. It alone
// notices a lost block and recovers it. It uses no CID and no NAD.
// It is for one goroutine at a time; to interrupt a call, cancel its context.
type Reader struct {
	link
	awaiter drivers.Awaiter // nil if the radio is none
	prober  drivers.Prober  // likewise

	ats     []byte        // until a block has been answered, as the ATS may come again
	due     time.Time     // when the card's time for its answer runs out
	used    time.Time     // when the last exchange ended
	overdue bool          // whether that exchange began after due
	silence time.Duration // spent waiting since the last intact block
	misses  int           // the exchanges in that time

	buf        [maxBlock]byte
	controlBuf [2]byte
}

var _ drivers.Card = (*Reader)(nil)

// Activate makes a link with the card that radio's PollCard has just found. The link
// uses the radio until it is closed. If Activate fails, it has released the radio.
func Activate(ctx context.Context, radio drivers.Radio, cfg Config) (*Reader, error) {
	r := new(Reader)
	if err := r.init(radio, cfg, drivers.Initiator); err != nil {
		return nil, r.abandon(err)
	}
	r.awaiter, _ = radio.(drivers.Awaiter)
	a, err := r.requestATS(ctx)
	if err != nil {
		return nil, r.abandon(fmt.Errorf("RATS: %w", err))
	}
	r.prober, _ = radio.(drivers.Prober)
	r.settle(a.frameSize, a.fwi)
	if a.sfgi > 0 { // the card needs a guard time before its first block
		if err := pause(ctx, min(waitingTime(a.sfgi), r.cfg.LinkTimeout)); err != nil {
			return nil, r.abandon(err)
		}
	}
	return r, nil
}

func (r *Reader) requestATS(ctx context.Context) (ats, error) {
	failure := fmt.Errorf("%w: the card does not answer", drivers.ErrLost)
	for try := range ratsTries {
		frame, err := r.exchange(ctx, []byte{startRATS, sizeCode(r.cfg.FrameSize) << 4}, try > 0, ratsWait)
		if recoverable(err) {
			continue
		} else if err != nil {
			return ats{}, err
		}
		a, err := parseATS(frame)
		if err == nil {
			r.ats = bytes.Clone(frame)
			return a, nil
		}
		failure = violation("%v", err)
	}
	return ats{}, failure
}

// Transmit implements [drivers.Card]. The response is whole or not there at all, but
// may be of any length. After an error, every later Transmit returns that error.
func (r *Reader) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	if r.err != nil {
		return nil, r.err
	}
	response, err := r.transmit(ctx, command, time.Now().Add(r.cfg.APDUTimeout))
	return response, r.fail(err)
}

func (r *Reader) transmit(ctx context.Context, command []byte, deadline time.Time) (response []byte, err error) {
	var answer block
	for b := (block{typ: information, more: true}); b.more; {
		n := min(len(command), r.sendLimit-b.headerLen())
		b.data, b.more, command = command[:n], n < len(command), command[n:]
		if answer, err = r.transact(ctx, b, deadline); err != nil {
			return nil, err
		}
		if b.more && answer.typ != ack {
			return nil, violation("the card answered before the end of a chain")
		}
	}
	for c := (chain{}); ; {
		if answer.typ != information {
			return nil, violation("the card sent an acknowledgement in place of its response")
		}
		if err := c.add(answer, r.cfg.MaxAPDU); err != nil {
			return nil, err
		}
		if !answer.more {
			return c.apdu, nil
		}
		if answer, err = r.transact(ctx, block{typ: ack}, deadline); err != nil {
			return nil, err
		}
	}
}

// A step is what a reader sends next in pursuit of one answer.
type step uint8

const (
	sendFirst step = iota
	sendAgain
	sendGrant
	sendQuery   // R(NAK), or R(ACK) again while the card is chaining (rules 4 and 5)
	sendNothing // a stale block came: the answer may be right behind it
)

// transact sends an I-block or R(ACK), and returns the I-block or R(ACK) that answers it.
func (r *Reader) transact(ctx context.Context, b block, deadline time.Time) (block, error) {
	b.number = r.number
	request := b.append(r.buf[:0])
	var (
		next, last            step
		out                   []byte
		wait                  time.Duration
		wtxm                  byte
		fruitless, extensions int
		complaint             = drivers.ErrDamaged // what was wrong with the last block
	)
	for {
		switch next {
		case sendFirst, sendAgain:
			out, wait = request, r.fwt+airMargin
		case sendGrant:
			out, wait = append(r.controlBuf[:0], byte(extension), wtxm), extended(r.fwt, wtxm)+airMargin
		case sendQuery:
			if out, wait = request, r.fwt+repeatMargin; b.typ != ack {
				out = r.query()
			}
		case sendNothing:
			out = nil
		}
		if next != sendNothing {
			last = next
		}
		left := time.Until(deadline)
		switch fruitless++; {
		case extensions > maxExtensions, left <= 0 && extensions > 0:
			return block{}, violation("the card keeps asking for more time")
		case left <= 0:
			return block{}, fmt.Errorf("%w: the card took more than %v over an APDU", drivers.ErrTimeout, r.cfg.APDUTimeout)
		case fruitless > maxFruitless:
			return block{}, violation("no progress in %d blocks: %v", maxFruitless, complaint)
		}

		if next != sendNothing && next != sendQuery {
			r.due = time.Now().Add(wait)
		}
		frame, err := r.exchange(ctx, out, next == sendAgain || next == sendQuery, min(wait, left))
		if recoverable(err) {
			if err := r.checkSilence(ctx); err != nil {
				return block{}, err
			}
			next = sendQuery
			continue
		} else if err != nil {
			return block{}, err
		}

		answer, err := r.parse(frame)
		switch {
		case r.ats != nil && bytes.Equal(frame, r.ats):
			complaint, next = errOrder, r.afterStale()
		case err != nil:
			complaint, next = err, sendQuery
		case answer.hasCID:
			complaint, next = errCID, sendQuery
		case answer.typ == extension:
			wtxm, next, fruitless = answer.wtxm(), sendGrant, 0
			extensions++
		case answer.typ == nak, answer.typ == deselect:
			return block{}, violation("the card sent a block that only a reader may send")
		case answer.number == r.number:
			r.number, r.ats = r.number^1, nil
			return answer, nil
		case answer.typ == ack && b.typ == information && last == sendQuery:
			// Rule 6, but only in answer to R(NAK): to repeat a block that the card
			// does have would run its command twice.
			complaint, next = errNumber, sendAgain
		default:
			complaint, next = errNumber, r.afterStale()
		}
	}
}

func (r *Reader) afterStale() step {
	if r.awaiter == nil {
		return sendQuery
	}
	return sendNothing
}

// query returns R(NAK), which asks what became of the last block, and changes nothing.
func (r *Reader) query() []byte { return append(r.controlBuf[:0], byte(nak)|r.number) }

// Watch implements [drivers.Card], with R(NAK) ten times a second (7.5.5). Any intact
// answer counts, so it also serves for a card that has broken the rules. It sees a check
// through even if ctx ends, lest the answer be taken for that of the next command.
func (r *Reader) Watch(ctx context.Context) error {
	for !r.gone() {
		gap := time.Until(r.used.Add(watchGap))
		if r.misses > 0 {
			gap = 0
		}
		if err := pause(ctx, gap); err != nil {
			return err
		}
		_, err := r.exchange(context.WithoutCancel(ctx), r.query(), r.misses > 0, min(r.fwt+repeatMargin, r.cfg.LinkTimeout/3))
		if recoverable(err) {
			err = r.checkSilence(context.WithoutCancel(ctx))
		} else if err == nil {
			r.dropStale(context.WithoutCancel(ctx))
		}
		if err != nil {
			return r.fail(err)
		}
	}
	return r.err
}

// dropStale reads the answers that the path has held back. Each would otherwise pass
// for that of a later presence check. A radio that fails here fails its next call too.
func (r *Reader) dropStale(ctx context.Context) {
	for n := 0; r.awaiter != nil && n < maxFruitless; n++ {
		frame, err := r.awaiter.Await(ctx, time.Millisecond)
		if err == nil {
			r.observe(frame, false, false)
		} else if !errors.Is(err, drivers.ErrDamaged) {
			return
		}
	}
}

// Close implements [drivers.Card]. It deselects the card, if that may still be there,
// and drops the field. The only error is the radio's own. Closing again does nothing.
func (r *Reader) Close() error {
	for try := 0; try < deselectTries && !r.gone(); try++ {
		frame, err := r.exchange(context.Background(), []byte{byte(deselect)}, try > 0, ratsWait)
		if err != nil && !recoverable(err) || bytes.Equal(frame, []byte{byte(deselect)}) {
			break
		}
	}
	return r.release()
}

func (r *Reader) gone() bool { return errors.Is(r.err, drivers.ErrLost) || isFault(r.err) }

// exchange sends out, unless it is nil, and returns the next frame.
func (r *Reader) exchange(ctx context.Context, out []byte, recovery bool, wait time.Duration) (frame []byte, err error) {
	start := time.Now()
	r.overdue = !start.Before(r.due)
	if out == nil {
		frame, err = r.awaiter.Await(ctx, wait)
	} else {
		r.observe(out, true, recovery)
		frame, err = r.radio.Exchange(ctx, out, wait)
	}
	if r.used = time.Now(); err != nil {
		r.silence += r.used.Sub(start)
		r.misses++
		return nil, err
	}
	r.silence, r.misses, r.due = 0, 0, time.Time{}
	r.observe(frame, false, false)
	return frame, nil
}

// checkSilence follows an exchange that brought nothing, and returns an error if the
// card has gone. A card that was allowed a long wait is asked once more after it.
func (r *Reader) checkSilence(ctx context.Context) error {
	if r.misses >= maxFruitless || r.silence >= r.cfg.LinkTimeout && r.overdue {
		return fmt.Errorf("%w: no answer from the card for %v", drivers.ErrLost, r.silence.Round(time.Millisecond))
	}
	if r.prober == nil || r.silence < probeAfter {
		return nil
	}
	start := time.Now()
	answered, err := r.prober.Probe(ctx)
	if r.silence += time.Since(start); answered {
		return errReset
	}
	return err
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
