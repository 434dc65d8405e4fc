package stack

import (
	"errors"
	"fmt"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
)

// runSender starts a handshake whenever an app waits, until one has an outcome.
func (e *entity) runSender() {
	for !e.used && e.handshakes.Err() == nil && !isClosed(e.tap.carrier.done()) {
		a, changed := e.service.begin(e.handshakes, e.tap.reader, sec.SCH, sec.SSE)
		if a != nil {
			e.initiate(a)
			e.release()
			continue
		}
		select {
		case <-changed:
		case <-e.tap.carrier.done():
		case <-e.handshakes.Done():
		}
	}
}

func (e *entity) initiate(a *attempt) {
	l, err := e.tap.carrier.dial(a.ctx, e.service.name)
	if err != nil {
		e.unreachable(a, err)
		return
	}
	session, refusal := e.handshake(a, l, func(t sec.Transport) (*sec.Session, error) {
		return sec.Initiate(a.ctx, t, a.kind, a.security)
	})
	switch {
	case session != nil:
		e.serve(a, l, session)
		l.close()
	case refusal != nil:
		e.used = true
		e.hold()
		a.refuse(refusal)
		a.finish()
		l.close()
		e.linger()
	default:
		a.finish()
		l.close()
	}
}

// unreachable deals with a dial that failed.
func (e *entity) unreachable(a *attempt, err error) {
	withdrawn := a.ctx.Err() != nil
	a.finish()
	if withdrawn || isClosed(e.tap.carrier.done()) {
		return
	}
	if !errors.Is(err, drivers.ErrNoService) && !errors.Is(err, errSilent) {
		e.linger() // the link is about to end, or is out of connections
		return
	}
	e.used = true
	e.tap.reader.emit(Event{
		Kind: PeerUnsuitable, Service: e.service.name, Unsuitable: NoService,
		Err: fmt.Errorf("%w: it needs a service %q in the role of recipient", err, e.service.name),
	})
}
