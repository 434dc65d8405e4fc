package dep

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

var (
	errRestarted  = fmt.Errorf("%w: the initiator began a new activation", drivers.ErrLost)
	errDeselected = fmt.Errorf("%w: the initiator deselected the target inside a message", drivers.ErrLost)
)

// The target only answers. It meets a frame that it cannot use with silence, and a
// repeated request with the same response again.
type target struct {
	*Link

	pni      byte // of the next new request
	started  bool // whether a PDU has come since activation or wake-up
	selected bool // whether the time for PSL is past
	asleep   bool

	// setup is the last request, if that was an ATR, PSL, DSL or WUP. Its repeat is answered.
	setup []byte
	// last is the last response other than an ATN.
	last []byte

	setupBuf   [maxATR]byte
	lastBuf    [maxFrame]byte
	controlBuf [4]byte
}

// An expectation is the kind of request that moves the link on.
type expectation uint8

const (
	wantMessage expectation = iota // the first PDU of one
	wantMore
	wantACK
	wantGrant // of an RTOX
)

func (e expectation) met(typ pduType) bool {
	return e == wantACK && typ == ack || e <= wantMore && typ.carriesData()
}

func (t *target) sendPDU(ctx context.Context, p pdu) error {
	if err := t.answer(ctx, p); err != nil || !p.more {
		return err
	}
	_, err := t.await(ctx, wantACK, t.timeout)
	return err
}

func (t *target) firstPDU(ctx context.Context) (pdu, error) {
	p, err := t.await(ctx, wantMessage, t.timeout)
	t.hasNAD, t.nad = p.hasNAD, p.nad
	return p, err
}

func (t *target) nextPDU(ctx context.Context) (pdu, error) {
	if err := t.answer(ctx, pdu{typ: ack, did: t.own.did}); err != nil {
		return pdu{}, err
	}
	return t.await(ctx, wantMore, t.timeout)
}

// Extend asks the initiator, with RTOX, to wait d for the next Send, and returns how
// long it will: at most 59 waiting times, and under five seconds. Only a target may
// call it, between Receive and Send, and again before the time runs out. An initiator
// of this package grants ten seconds in all. The received data stays valid.
func (l *Link) Extend(ctx context.Context, d time.Duration) (time.Duration, error) {
	t, err := machineFor[*target](l, sending)
	if err != nil {
		return 0, err
	}
	factor := byte(min(max(d-1, 0)/l.rwt+1, maxRTOX))
	granted := extended(l.rwt, factor)
	p := pdu{typ: extension, did: l.own.did}
	t.last = append(p.append(t.lastBuf[:0], response), factor)
	if err := t.respond(ctx, t.last, false); err != nil {
		return 0, l.fail(err)
	}
	// If the grant is lost, the initiator waits all of that time before it recovers.
	if _, err := t.await(ctx, wantGrant, granted+l.timeout); err != nil {
		return 0, l.fail(err)
	}
	return granted, nil
}

// await serves the initiator until the expected request comes.
func (t *target) await(ctx context.Context, want expectation, timeout time.Duration) (pdu, error) {
	for pat := newPatience(timeout); ; {
		left, err := pat.spend()
		if err != nil {
			return pdu{}, err
		}
		frame, err := t.radio.Receive(ctx, left)
		if recoverable(err) {
			continue
		} else if err != nil {
			return pdu{}, err
		}
		t.observeReceived(frame)
		pat.complaint = nil

		if !is(frame, request, cmdDEP) {
			selected := t.selected
			if err := t.serveCommand(ctx, &pat, frame, want); err != nil {
				return pdu{}, err
			}
			if t.selected != selected { // PSL is progress, and comes only once
				pat = newPatience(timeout)
			}
			continue
		}
		p, err := t.parse(frame, request)
		switch {
		case err != nil:
			pat.complaint = err
			continue
		case t.asleep:
			pat.complaint = errOrder
		case p.typ == attention:
			atn := pdu{typ: attention, did: t.own.did}
			err = t.respond(ctx, atn.append(t.controlBuf[:0], response), true)
		case p.typ == extension && want == wantGrant:
			return p, nil
		case t.started && (p.typ == extension || p.pni == previousPNI(t.pni)):
			err = t.respond(ctx, t.last, true) // a NACK or a repeat: the response did not arrive
		case p.pni != t.pni:
			pat.complaint = errPNI
		case want.met(p.typ):
			t.pni, t.started, t.selected, t.setup = nextPNI(t.pni), true, true, nil
			return p, nil
		case p.typ != nack: // a NACK for a request that never came gets silence, then ATN
			pat.complaint = errOrder
		}
		if err != nil {
			return pdu{}, err
		}
	}
}

// serveCommand deals with any frame but a DEP_REQ.
func (t *target) serveCommand(ctx context.Context, pat *patience, frame []byte, want expectation) error {
	var buf [2 + nfcid3Len + 1]byte
	did := t.own.did
	switch {
	case t.setup != nil && bytes.Equal(frame, t.setup):
		return t.respond(ctx, t.last, true)

	case is(frame, request, cmdATR):
		if _, pat.complaint = parseAttributes(frame, request); pat.complaint == nil {
			return errRestarted
		}

	case is(frame, request, cmdPSL) && len(frame) == 5 && frame[2] == did && !t.selected:
		return t.selectParameters(ctx, pat, frame)

	case bytes.Equal(frame, appendEnd(buf[:0], request, cmdRLS, did)):
		if err := t.respond(ctx, appendEnd(t.controlBuf[:0], response, cmdRLS, did), false); err != nil {
			return err
		}
		return ErrReleased

	case bytes.Equal(frame, appendEnd(buf[:0], request, cmdDSL, did)):
		t.asleep, t.selected = true, true
		err := t.answerSetup(ctx, frame, appendEnd(t.lastBuf[:0], response, cmdDSL, did))
		if err == nil && want != wantMessage {
			err = errDeselected
		}
		return err

	case t.asleep && is(frame, request, cmdWUP) && len(frame) == len(buf) &&
		bytes.HasPrefix(frame[2:], t.own.nfcid3[:]) && frame[len(buf)-1] <= maxDID:
		t.asleep, t.started, t.pni, t.own.did = false, false, 0, frame[len(buf)-1]
		return t.answerSetup(ctx, frame, append(appendHeader(t.lastBuf[:0], response, cmdWUP), t.own.did))

	default:
		pat.complaint = errCommand
	}
	return nil
}

// selectParameters answers PSL_REQ at the old rate, already listening at the new.
func (t *target) selectParameters(ctx context.Context, pat *patience, frame []byte) error {
	dsi, dri, lr := int(frame[3]>>3&7), int(frame[3]&7), frame[4]&3
	if fastest := max(dsi, dri); fastest >= len(rates) || rates[fastest] > t.radio.Capabilities().MaxRate {
		pat.complaint = errRate
		return nil
	}
	t.selected, t.sendLimit = true, min(t.sendLimit, frameSizes[lr])
	req := [5]byte(frame) // the radio's next call may overwrite frame
	if err := t.setRate(ctx, t.sendRate, rates[dsi]); err != nil {
		return err
	}
	if err := t.answerSetup(ctx, req[:], append(appendHeader(t.lastBuf[:0], response, cmdPSL), t.own.did)); err != nil {
		return err
	}
	return t.setRate(ctx, rates[dri], rates[dsi])
}

// answerSetup sends res, which lies in lastBuf, and keeps it for a repeat of req.
func (t *target) answerSetup(ctx context.Context, req, res []byte) error {
	t.setup, t.last = append(t.setupBuf[:0], req...), res
	return t.respond(ctx, res, false)
}

// answer sends p in response to the newest request.
func (t *target) answer(ctx context.Context, p pdu) error {
	p.pni = previousPNI(t.pni)
	t.last = p.append(t.lastBuf[:0], response)
	return t.respond(ctx, t.last, false)
}

func (t *target) respond(ctx context.Context, frame []byte, recovery bool) error {
	t.observeSent(frame, recovery)
	if err := t.radio.Respond(ctx, frame); !recoverable(err) {
		return err
	}
	return nil // as if lost in the air: the initiator asks again
}
