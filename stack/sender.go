package stack

import (
	"errors"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
	"example.com/nfcsec/stack/internal/wake"
)

// maxRebuffs is how many tries in a row the peer may turn away, with no verdict,
// before that is reported. The Sender goes on trying.
const maxRebuffs = 12

// B holds an ACT_REQ for a channel while its app waits for a secret, and the
// reverse. So when apps of both kinds wait, an unanswered ACT_REQ gives way to one
// of the other kind. The time doubles, so that a slow peer gets to answer.
const (
	minYield = 250 * time.Millisecond
	maxYield = 8 * time.Second
)

var errRebuffed = errors.New("the peer keeps turning the service away, or ending the handshake")

// runSender starts a handshake whenever an app waits, until one has an outcome.
func (e *entity) runSender() {
	yield, yielded := minYield, []sec.Service(nil)
	for rebuffs := 0; !e.used && e.handshakes.Err() == nil && !wake.Closed(e.tap.link.Done()); {
		a, changed := e.service.begin(e.handshakes, e.tap.reader, yielded...)
		if yielded = nil; a == nil {
			a, changed = e.service.begin(e.handshakes, e.tap.reader, sec.SCH, sec.SSE)
		}
		if a == nil {
			select {
			case <-changed:
			case <-e.tap.link.Done():
			case <-e.handshakes.Done():
			}
			continue
		}
		timer := time.AfterFunc(yield, a.giveWay)
		rebuffed := e.initiate(a)
		e.release()
		if !timer.Stop() {
			yield, yielded = min(2*yield, maxYield), []sec.Service{a.otherKind()}
		}
		if !rebuffed {
			rebuffs = 0
			continue
		}
		// Once is no fault: B's app has left, and B will hold the next ACT_REQ.
		if rebuffs++; rebuffs == maxRebuffs {
			e.tap.reader.unsuitable(e.service.name, errRebuffed)
		}
		if rebuffs > 1 {
			e.linger()
		}
	}
}

// initiate makes one attempt, and reports whether the peer ended it with no outcome.
func (e *entity) initiate(a *attempt) (rebuffed bool) {
	defer a.finish()
	l, err := e.tap.link.Dial(a.ctx, e.service.name)
	if errors.Is(err, drivers.ErrNoService) || errors.Is(err, carrier.ErrSilent) {
		e.used = true
		e.tap.reader.unsuitable(e.service.name, carrier.Lacking(e.service.name, err))
		return false
	} else if err != nil {
		return a.ctx.Err() == nil
	}

	session, refusal := e.handshake(a, l, func(t sec.Transport) (*sec.Session, error) {
		return sec.Initiate(a.ctx, t, a.kind, a.security)
	})
	switch {
	case session != nil:
		e.serve(a, l, session)
	case refusal != nil:
		e.used = true
		e.hold()
		a.refuse(refusal)
		defer e.linger()
	default:
		rebuffed = a.ctx.Err() == nil
	}
	a.finish() // before the line's close, which may take a while
	l.Close()
	return rebuffed
}
