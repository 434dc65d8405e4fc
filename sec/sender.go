package sec

import (
	"context"
	"errors"
)

// Initiate runs a handshake as the Sender, and for SSE then sends TMN.
//
// It tries cfg.Suites in order, but goes on to the next only if the Recipient
// answers ACT_REQ with ERROR, or no key of the ring fits. Any other verdict is
// final, so that a peer refused in one suite does not get in by another.
//
// The error is a [*Refusal], after which ERROR has been sent where it was due;
// or [ErrTerminated]; or the error of t or ctx, unchanged, after which the peer
// has been told nothing and the caller should send [Terminate]. If either of the
// last two cuts off the suite after one in which no key fitted, that refusal is
// joined to it, marked Provisional.
func Initiate(ctx context.Context, t Transport, svc Service, cfg *Config) (*Session, error) {
	if svc != SSE && svc != SCH {
		return nil, refuse(LocalError, "%v is not a service", svc)
	}
	if err := cfg.usable(Sender); err != nil {
		return nil, &Refusal{Reason: LocalError, Err: err}
	}
	var (
		report *Refusal
		strays int
	)
	for _, suite := range cfg.Suites {
		h := newHandshake(t, cfg, Sender, suite, svc)
		h.strays = strays
		session, err := h.finish(ctx, h.initiate(ctx, h))
		if err == nil {
			if svc == SSE {
				_ = t.Send(ctx, Terminate(svc)) // the secret is agreed whether or not this arrives
			}
			return session, nil
		}
		refusal, ok := errors.AsType[*Refusal](err)
		switch {
		case ok && refusal.Reason == UnknownKey && suite == PSK:
			report, strays = refusal, maxStrays // says more than any ERROR does
		case ok && refusal.Reason == RejectedByPeer && h.awaiting == ActRes:
			if report == nil {
				report = refusal
			}
		case !ok && report != nil && report.Reason == UnknownKey:
			report.Provisional = true
			return nil, errors.Join(err, report)
		default:
			return nil, err
		}
	}
	return nil, report
}
