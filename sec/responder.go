package sec

import (
	"context"
	"errors"
	"slices"
)

// A Responder is the Recipient of one service for one tap. It takes each PID once,
// and none after a verdict, so that a peer refused in one suite does not get in by
// another. The zero value is ready. It is not safe for concurrent use.
type Responder struct {
	verdict  *Refusal // once set, the answer to every ACT_REQ
	declined *Refusal // the Sender's ERROR in the psk suite, after which it may try another
	rejected bool     // an ERROR has been sent, which an ENC may have crossed
}

// Done reports whether a handshake has succeeded or ended in a refusal that was not
// provisional. From then on Respond answers ERROR, and repeats that refusal.
func (r *Responder) Done() bool { return r.verdict != nil }

// Respond runs the handshake that actReq starts. It takes over actReq, like any PDU from t.
//
// The error is a [*Refusal], after which ERROR has been sent where it was due;
// or [ErrTerminated]; or the error of t or ctx, unchanged, after which the peer
// has been told nothing and the caller should send [Terminate]. Only a refusal
// uses up the PID.
func (r *Responder) Respond(ctx context.Context, t Transport, actReq []byte, cfg *Config) (*Session, error) {
	svc, _, _ := Header(actReq)
	if err := r.screen(actReq, svc, cfg); err != nil {
		if answer := IdleAnswer(actReq); answer != nil {
			r.rejected = true
			_ = t.Send(ctx, answer) // the verdict stands even if the peer has gone
		}
		return nil, r.remember(err)
	}

	h := newHandshake(t, cfg, Recipient, Suite(actReq[1]), svc)
	if r.rejected {
		h.strays = maxStrays
	}
	h.record(actReq)
	err := h.identify()
	if err == nil {
		err = h.respond(ctx, h, actReq[2:])
	}
	session, err := h.finish(ctx, err)
	if err == nil {
		r.verdict = refuse(ProtocolError, "the peer has already been served on this tap")
		return session, nil
	}
	// A Sender whose ring lacks our key says ERROR, and may then try its next suite.
	refusal, ok := errors.AsType[*Refusal](err)
	if ok && refusal.Reason == RejectedByPeer && h.suite == PSK && len(cfg.Suites) > 1 {
		refusal.Provisional, r.declined = true, refusal
	}
	return nil, r.remember(err)
}

// screen returns why actReq starts no handshake, or nil if it does.
func (r *Responder) screen(actReq []byte, svc Service, cfg *Config) error {
	if r.verdict != nil {
		return r.verdict
	}
	if err := expect(actReq, svc, ActReq); err != nil {
		return err
	}
	if len(actReq) < 2 {
		return malformed(ActReq)
	}
	if err := cfg.usable(Recipient); err != nil {
		return &Refusal{Reason: LocalError, Err: err}
	}
	suite := Suite(actReq[1])
	if !slices.Contains(cfg.Suites, suite) {
		refusal := refuse(UnsupportedSuite, "the peer asked for %v, and the service offers %v", suite, cfg.Suites)
		refusal.Suite, refusal.Provisional = suite, true
		return refusal
	}
	if suite == PSK && r.declined != nil {
		return r.declined
	}
	return nil
}

// remember keeps err if it is a verdict, and returns it.
func (r *Responder) remember(err error) error {
	if refusal, ok := errors.AsType[*Refusal](err); ok && !refusal.Provisional {
		r.verdict = refusal
	}
	return err
}
