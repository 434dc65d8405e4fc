package dep

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// atrWait is how long an initiator waits before it repeats ATR_REQ. The target's
	// waiting time is not known yet; this allows for one that is run by its host.
	atrWait = 130 * time.Millisecond
	// releaseTries is small because a target that took RLS_REQ answers no repeat.
	releaseTries = 2
)

// Activate makes a link, as the initiator, with the target that radio.Poll has just
// found. The link uses the radio until it is closed. If Activate fails, it has
// released the radio.
func Activate(ctx context.Context, radio drivers.Radio, contact drivers.Contact, cfg Config) (*Link, error) {
	l, err := newLink(radio, contact, cfg, drivers.Initiator)
	if err != nil {
		return nil, l.abandon(ctx, err)
	}
	i := &initiator{Link: l}
	i.awaiter, _ = radio.(drivers.Awaiter)
	i.prober, _ = radio.(drivers.Prober)
	l.machine, l.phase = i, sending
	if err := i.requestAttributes(ctx); err != nil {
		return nil, l.abandon(ctx, fmt.Errorf("ATR: %w", err))
	}
	if l.cfg.Rate != contact.Rate {
		if err := i.selectParameters(ctx); err != nil {
			return nil, l.abandon(ctx, fmt.Errorf("PSL to %v: %w", l.cfg.Rate, err))
		}
	}
	return l, nil
}

// Accept makes a link, as the target, from what radio.Listen has just returned. The
// link uses the radio until it is closed. If Accept fails, it has released the radio.
//
// Accept returns once ATR_RES is out. Call Receive without delay: that answers
// PSL_REQ, on which the initiator's Activate may still be waiting.
func Accept(ctx context.Context, radio drivers.Radio, contact drivers.Contact, first []byte, cfg Config) (*Link, error) {
	l, err := newLink(radio, contact, cfg, drivers.Target)
	if err != nil {
		return nil, l.abandon(ctx, err)
	}
	l.observeReceived(first)
	if l.peer, err = parseAttributes(first, request); err != nil {
		return nil, l.abandon(ctx, violation("ATR: %v", err))
	}
	// At 212 and 424 kbit/s only two octets tell the NFCID3s apart.
	for l.own.nfcid3 == l.peer.nfcid3 {
		l.own.nfcid3 = newNFCID3(contact)
	}
	l.own.did, l.own.nad, l.own.wt = l.peer.did, l.peer.nad, l.cfg.WT
	l.settle(l.own.wt)

	t := &target{Link: l}
	l.machine, l.phase = t, receiving
	if err := t.answerSetup(ctx, first, l.own.append(t.lastBuf[:0], response)); err != nil {
		return nil, l.abandon(ctx, fmt.Errorf("ATR: %w", err))
	}
	return l, nil
}

// newNFCID3 returns a random identifier. At 212 and 424 kbit/s it starts with the
// target's NFCID2, by which the target knows that an ATR_REQ is meant for it.
func newNFCID3(contact drivers.Contact) (id [nfcid3Len]byte) {
	rand.Read(id[:])
	copy(id[:nfcid2Len], contact.NFCID2)
	return id
}

func (i *initiator) requestAttributes(ctx context.Context) error {
	i.own.did, i.own.nad = i.cfg.DID, i.cfg.NAD != 0
	req := i.own.append(i.requestBuf[:0], request)
	for pat := newPatience(i.timeout); ; {
		frame, err := i.ask(ctx, &pat, req, pat.frames > 0, atrWait, cmdATR)
		if recoverable(err) {
			continue
		} else if err != nil {
			return err
		}
		if i.peer, pat.complaint = parseAttributes(frame, response); pat.complaint == nil {
			break
		}
	}
	if i.peer.did != i.own.did {
		return violation("the target answered DID %d with DID %d", i.own.did, i.peer.did)
	}
	i.hasNAD, i.nad = i.own.nad && i.peer.nad, i.cfg.NAD
	i.settle(i.peer.wt)
	return nil
}

// selectParameters moves the link to the configured rate. If no PSL_RES comes, the
// target may be at either rate, so ATN at the new one alternates with PSL_REQ at the old.
func (i *initiator) selectParameters(ctx context.Context) error {
	from, to := i.sendRate, i.cfg.Rate
	d, _ := divisor(to)
	req := append(appendHeader(i.requestBuf[:0], request, cmdPSL), i.own.did, d<<3|d, lengthReduction(i.sendLimit))
	want := append(appendHeader(nil, response, cmdPSL), i.own.did)
	for pat := newPatience(i.timeout); ; {
		frame, err := i.ask(ctx, &pat, req, pat.frames > 0, i.shortWait(), cmdPSL)
		if err != nil && !recoverable(err) {
			return err
		}
		confirmed := bytes.Equal(frame, want)
		if err := i.setRate(ctx, to, to); err != nil || confirmed {
			return err
		}
		if _, err = i.ask(ctx, &pat, i.control(attention), true, i.shortWait(), cmdDEP); !recoverable(err) {
			return err
		}
		if err := i.setRate(ctx, from, from); err != nil {
			return err
		}
	}
}

// Deselect puts the target to sleep with DSL, in place of a Send. Only an initiator
// may call it; Wakeup or Close comes next. A target of this package sleeps inside
// its Receive, for no longer than its LinkTimeout.
func (l *Link) Deselect(ctx context.Context) error {
	i, err := machineFor[*initiator](l, sending)
	if err != nil {
		return err
	}
	req := appendEnd(i.requestBuf[:0], request, cmdDSL, l.own.did)
	if err := i.command(ctx, req, appendEnd(nil, response, cmdDSL, l.own.did)); err != nil {
		return l.fail(fmt.Errorf("DSL: %w", err))
	}
	l.phase = deselected
	return nil
}

// Wakeup resumes a deselected link with WUP. Send comes next.
func (l *Link) Wakeup(ctx context.Context) error {
	i, err := machineFor[*initiator](l, deselected)
	if err != nil {
		return err
	}
	req := append(append(appendHeader(i.requestBuf[:0], request, cmdWUP), l.peer.nfcid3[:]...), l.own.did)
	if err := i.command(ctx, req, append(appendHeader(nil, response, cmdWUP), l.own.did)); err != nil {
		return l.fail(fmt.Errorf("WUP: %w", err))
	}
	l.phase, i.pni, i.started = sending, 0, false
	return nil
}

// command repeats req until the target answers with want.
func (i *initiator) command(ctx context.Context, req, want []byte) error {
	for pat := newPatience(i.timeout); ; {
		frame, err := i.ask(ctx, &pat, req, pat.frames > 0, i.wait(1), req[1])
		if err != nil && !recoverable(err) || bytes.Equal(frame, want) {
			return err
		}
	}
}

// release sends RLS_REQ. Whatever comes of it, the field is dropped next.
func (i *initiator) release(ctx context.Context) {
	req := appendEnd(i.requestBuf[:0], request, cmdRLS, i.own.did)
	pat := newPatience(i.timeout)
	for try := 0; try < releaseTries && ctx.Err() == nil; try++ {
		if _, err := i.ask(ctx, &pat, req, try > 0, min(i.wait(1), atrWait), cmdRLS); !recoverable(err) {
			return
		}
	}
}

// machineFor returns the link's machine for a call that only one role may make.
func machineFor[M machine](l *Link, p phase) (M, error) {
	m, ok := l.machine.(M)
	if !ok {
		return m, fmt.Errorf("dep: the %v may not make this call", l.role)
	}
	return m, l.expect(p)
}
