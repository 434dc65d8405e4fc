package dep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// waitMargin is added to the target's waiting time. It covers the longest frame's
	// air time at 106 kbit/s, which a radio may count against the wait.
	waitMargin = 25 * time.Millisecond
	// shortMargin takes its place for ATN and PSL, whose answers have a few octets.
	shortMargin = 4 * time.Millisecond
	// probeAfter is the silence after which a target may have reset. With the usual
	// waiting time that is three unanswered frames, which mere noise seldom causes.
	probeAfter = 200 * time.Millisecond
)

var errReset = fmt.Errorf("%w: the target has reset, as it does at the edge of the field", drivers.ErrLost)

// The initiator drives the link: it alone notices a lost frame and recovers it.
type initiator struct {
	*Link
	awaiter drivers.Awaiter // nil if the radio is none
	prober  drivers.Prober  // likewise
	silence time.Duration   // spent waiting since the last intact frame

	pni     byte // of the request under way, or else of the next
	started bool // whether a PDU has been answered, so that a stale answer can exist
	answer  pdu  // the start of the target's message, kept from Send for Receive

	requestBuf, answerBuf [maxFrame]byte
	controlBuf            [4]byte
}

func (i *initiator) sendPDU(ctx context.Context, p pdu) error {
	res, err := i.transact(ctx, p)
	switch {
	case err != nil:
		return err
	case p.more && res.typ != ack:
		return violation("the target answered before the end of a chain")
	case !p.more && res.typ == ack:
		return violation("the target acknowledged a PDU that was not chained")
	}
	res.data = append(i.answerBuf[:0], res.data...)
	i.answer = res
	return nil
}

func (i *initiator) firstPDU(context.Context) (pdu, error) { return i.answer, nil }

func (i *initiator) nextPDU(ctx context.Context) (pdu, error) {
	res, err := i.transact(ctx, pdu{typ: ack, did: i.own.did})
	if err == nil && res.typ == ack {
		err = violation("the target did not continue its chain")
	}
	return res, err
}

// A step is what an initiator sends next in pursuit of one answer.
type step uint8

const (
	sendFirst step = iota
	sendAgain
	sendATN
	sendNACK
	sendLastNACK
	sendNothing // a stale frame came: the answer may be right behind it
)

// afterSilence returns the step that follows s when nothing came. A NACK is repeated
// once only: if the damaged frame was noise, the target has yet to see the request.
func (s step) afterSilence() step {
	if s == sendNACK {
		return sendLastNACK
	}
	return sendATN
}

// afterDamage returns the step that follows s when what came could not be read.
func (s step) afterDamage() step {
	if s == sendATN {
		return sendATN
	}
	return sendNACK
}

// transact sends a data PDU or an ACK, and returns the data PDU or ACK that answers it.
func (i *initiator) transact(ctx context.Context, p pdu) (pdu, error) {
	p.pni = i.pni
	req := p.append(i.requestBuf[:0], request)
	pat := newPatience(i.timeout)
	wait, extensions := i.wait(1), 0
	for next, last := sendFirst, sendFirst; ; {
		var out []byte
		switch next {
		case sendFirst, sendAgain:
			out = req
		case sendATN:
			out = i.control(attention)
		case sendNACK, sendLastNACK:
			out = i.control(nack)
		}
		if next != sendNothing {
			last = next
		}
		timeout := wait
		switch last { // an extension does not cover ATN and NACK
		case sendATN:
			timeout = i.shortWait()
		case sendNACK, sendLastNACK:
			timeout = i.wait(1)
		}
		frame, err := i.exchange(ctx, &pat, out, next != sendFirst, timeout)
		if err != nil {
			if !recoverable(err) {
				return pdu{}, err
			}
			if next = last.afterSilence(); errors.Is(err, drivers.ErrDamaged) {
				next = last.afterDamage()
			}
			continue
		}

		res, err := i.parse(frame, response)
		switch {
		case i.stale(frame, res, err), err == nil && res.typ == attention && last != sendATN:
			if next = sendNothing; i.awaiter == nil {
				next = sendAgain
			}
		case err != nil:
			pat.complaint, next = err, last.afterDamage()
		case res.typ == attention:
			if next = sendAgain; extensions > 0 { // the grant may have been lost: its time starts anew
				pat.extend(wait+i.timeout, i.timeout+maxExtension)
			}
		case res.typ == extension:
			if extensions++; extensions > maxExtensions || time.Since(pat.start) > maxExtension {
				return pdu{}, violation("the target keeps asking for more time")
			}
			wait, pat.frames = i.wait(res.rtox()), 0
			pat.extend(wait+i.timeout, i.timeout+maxExtension)
			grant := pdu{typ: extension, did: i.own.did}
			req, next = append(grant.append(i.requestBuf[:0], request), res.rtox()), sendFirst
		case res.typ == nack:
			return pdu{}, violation("the target sent a NACK")
		case res.pni != i.pni:
			return pdu{}, violation("the target answered packet %d with packet %d", i.pni, res.pni)
		default:
			i.pni, i.started = nextPNI(i.pni), true
			return res, nil
		}
	}
}

// stale reports whether a frame, which parsed as res and err, answers the step before
// this one. Frames keep their order, so none can be older.
func (i *initiator) stale(frame []byte, res pdu, err error) bool {
	if !i.started {
		return is(frame, response, cmdATR) || is(frame, response, cmdPSL) || is(frame, response, cmdWUP)
	}
	return err == nil && (res.typ.carriesData() || res.typ == ack) && res.pni == previousPNI(i.pni)
}

// ask sends req once and returns a response to the given command, passing over others.
func (i *initiator) ask(ctx context.Context, pat *patience, req []byte, recovery bool, wait time.Duration, command byte) ([]byte, error) {
	for {
		frame, err := i.exchange(ctx, pat, req, recovery, wait)
		if err != nil || is(frame, response, command) {
			return frame, err
		}
		pat.complaint = errCommand
		if i.awaiter == nil {
			return nil, drivers.ErrDamaged
		}
		req = nil
	}
}

// exchange sends out, unless it is nil, and returns the next frame.
func (i *initiator) exchange(ctx context.Context, pat *patience, out []byte, recovery bool, wait time.Duration) (frame []byte, err error) {
	left, err := pat.spend()
	if err != nil {
		return nil, err
	}
	pat.complaint = nil
	start := time.Now()
	if out == nil {
		frame, err = i.awaiter.Await(ctx, min(wait, left))
	} else {
		i.observeSent(out, recovery)
		frame, err = i.radio.Exchange(ctx, out, min(wait, left))
	}
	if err != nil {
		i.silence += time.Since(start)
		return nil, i.explain(ctx, err)
	}
	i.silence = 0
	i.observeReceived(frame)
	return frame, nil
}

// explain returns the error of an exchange, or errReset if the silence has grown long
// and the target answers discovery. Silence alone cannot tell that from a noisy link.
func (i *initiator) explain(ctx context.Context, err error) error {
	if i.prober == nil || i.silence < probeAfter || !recoverable(err) {
		return err
	}
	answered, failure := i.prober.Probe(ctx)
	if answered {
		return errReset
	}
	return cmp.Or(failure, err)
}

// control returns an ATN or a NACK.
func (i *initiator) control(typ pduType) []byte {
	p := pdu{typ: typ, did: i.own.did}
	if typ == nack {
		p.pni = i.pni
	}
	return p.append(i.controlBuf[:0], request)
}

// wait returns how long to wait for a target that has asked for factor times its RWT.
func (i *initiator) wait(factor byte) time.Duration { return extended(i.rwt, factor) + waitMargin }

func (i *initiator) shortWait() time.Duration { return i.rwt + shortMargin }

// extended returns the waiting time after an RTOX, which never exceeds that of WT 14.
func extended(rwt time.Duration, factor byte) time.Duration {
	return min(rwt*time.Duration(factor), waitingTime(maxWT))
}
