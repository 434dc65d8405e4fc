package stack

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
)

// refusalLinger is how long a link stays up after a refusal under Repeat. The
// peer gets to try its other suites and learn that it was refused, and a docked
// peer is not refused in a tight loop.
const refusalLinger = 250 * time.Millisecond

var errTooMany = errors.New("too many handshakes on this reader have failed within a second")

// An entity is the NFC-SEC entity of one service during one tap.
type entity struct {
	tap        *tap
	service    *service
	handshakes context.Context // ends with the tap
	channels   context.Context // ends with the reader; a channel outlasts the link by what its inbox holds

	holding bool
	used    bool // it has had its channel, secret or refusal

	// A provisional refusal is reported only if the tap ends with nothing better.
	provisional *sec.Refusal
	refused     *attempt
}

func (e *entity) run() {
	if e.service.role == sec.Sender {
		e.runSender()
	} else {
		e.runRecipient()
	}
	if !e.used && e.provisional != nil {
		e.refused.refuse(e.provisional)
	}
}

// note keeps a provisional refusal. Any says more than that a suite was lacking.
func (e *entity) note(a *attempt, refusal *sec.Refusal) {
	if e.provisional == nil || e.provisional.Reason == sec.UnsupportedSuite {
		e.provisional, e.refused = refusal, a
	}
}

func (e *entity) hold() bool {
	e.holding = e.holding || e.tap.hold()
	return e.holding
}

func (e *entity) release() {
	if e.holding {
		e.holding = false
		e.tap.release(e.used)
	}
}

func (e *entity) linger() {
	select {
	case <-time.After(refusalLinger):
	case <-e.tap.link.Done():
	case <-e.handshakes.Done():
	}
}

// handshake runs one side of package sec for an attempt, within the reader's
// limit. It returns the session, or the refusal, or neither if the attempt was
// withdrawn or cut off, which does not use up the tap.
func (e *entity) handshake(a *attempt, l carrier.Line, run func(sec.Transport) (*sec.Session, error)) (*sec.Session, *sec.Refusal) {
	failures := &e.tap.reader.failures
	t := &transport{entity: e, attempt: a, line: l}
	if !failures.take() {
		_ = l.Send(sec.Reject(a.kind))
		return nil, &sec.Refusal{Reason: TooMany, Err: errTooMany}
	}
	session, err := run(t)
	if err == nil {
		failures.refund()
		return session, nil
	}
	if refusal, ok := errors.AsType[*sec.Refusal](err); ok {
		if !refusal.Provisional || e.service.role == sec.Recipient {
			return nil, refusal
		}
		e.note(a, refusal) // and go on to what cut off the next suite
	}
	if refusal := refusalOf(err); refusal != nil {
		_ = l.Send(sec.Reject(a.kind))
		return nil, refusal
	}
	if a.ctx.Err() != nil {
		failures.refund() // not the peer's doing
		_ = l.Send(sec.Terminate(a.kind))
	}
	return nil, nil
}

// refusalOf returns the refusal for a line's error that is the peer's fault.
func refusalOf(err error) *sec.Refusal {
	switch {
	case errors.Is(err, carrier.ErrSilent):
		return &sec.Refusal{Reason: TimedOut, Err: err}
	case errors.Is(err, drivers.ErrProtocol):
		return &sec.Refusal{Reason: sec.ProtocolError, Err: err}
	}
	return nil
}

// serve hands a session to the app that the attempt claimed, and returns when
// its channel, if it has one, has ended.
func (e *entity) serve(a *attempt, l carrier.Line, session *sec.Session) {
	e.used = true
	s, request, now := e.service.stack, a.wait.request, time.Now()
	result := &Result{Secret: session.Secret, Info: Info{
		Reader: a.reader, Service: request.Service, Carrier: e.tap.carrier,
		Suite: session.Suite, Peer: session.Peer, TTP: session.TTP, Binding: session.Binding,
		CertificatesBound: session.CertificatesBound,
		TapTime:           min(now.Sub(e.tap.began), now.Sub(a.wait.since)),
	}}
	event := Event{Kind: SecretShared, Time: now, Reader: a.reader, Service: request.Service, App: request.App}

	s.mu.Lock()
	s.lastID++
	result.Info.ID = s.lastID
	if session.Channel != nil {
		event.Kind, result.Channel = Opened, newChannel(result.Info)
		s.channels = append(s.channels, result.Channel)
	}
	s.mu.Unlock()

	info, channel := result.Info, result.Channel
	event.Info = &info
	s.emit(event)
	a.deliver(result)
	a.finish()
	if channel == nil {
		return
	}

	// A peer can stall a PDU that is half sent, so a revocation does not wait for the turns.
	var end End
	stopped := make(chan End, 1)
	go func() { stopped <- (&turns{app: channel, keys: session.Channel, line: l}).run(e.channels) }()
	select {
	case end = <-stopped:
	case <-channel.revoked:
		defer func() { <-stopped }()
	}
	end = channel.settle(end)
	s.mu.Lock()
	s.channels = slices.DeleteFunc(s.channels, func(c *Channel) bool { return c == channel })
	s.mu.Unlock()
	event.Kind, event.Time, event.End = Ended, time.Now(), &end
	s.emit(event)
	close(channel.done)
}

// A transport is a line as a handshake sees it. It adds the time limits, and
// claims an app at the point of no return.
type transport struct {
	entity   *entity
	attempt  *attempt
	line     carrier.Line
	lastSent []byte
}

func (t *transport) Titles() (sender, recipient []byte) { return t.line.Titles() }
func (t *transport) BindsTitles() bool                  { return t.line.BindsTitles() }

func (t *transport) Send(_ context.Context, pdu []byte) error {
	// B succeeds by sending VFY_RES, so neither end may go on without an app.
	if is(pdu, sec.VfyReq) || is(pdu, sec.VfyRes) {
		if err := t.attempt.claim(); err != nil {
			return err
		}
	}
	t.lastSent = pdu
	return t.line.Send(pdu)
}

func (t *transport) Receive(ctx context.Context) ([]byte, error) {
	in := t.line.Inbox()
	limit := in.Expect(len(t.lastSent))
	defer limit.Stop()
	var held <-chan time.Time
	if t.entity.holding && is(t.lastSent, sec.ActReq) {
		held = time.After(refusalLinger)
	}
	for {
		select {
		case pdu, ok := <-in.PDUs:
			if !ok {
				return nil, in.Err
			}
			return pdu, t.engage()
		case <-held:
			// B holds the ACT_REQ of a later suite as it may the first, so the app waits for a peer again.
			t.attempt.disengage()
			t.entity.release()
		case <-limit.C:
			// B holds an ACT_REQ for as long as it has no app.
			if is(t.lastSent, sec.ActReq) {
				limit.Postpone()
			}
			if limit.Passed() {
				return nil, carrier.ErrSilent
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// engage notes that the peer takes part.
func (t *transport) engage() error {
	if !t.entity.hold() {
		t.attempt.cancel()
		return context.Canceled
	}
	t.attempt.engage()
	return nil
}
