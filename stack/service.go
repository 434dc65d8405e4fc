package stack

import (
	"context"
	"slices"
	"time"

	"example.com/nfcsec/sec"
)

// orphanGrace is how long a handshake goes on after another reader's peer took
// the last wait. A server waits again at once, so this spares a fresh start. It
// is well inside the peer's own limit on the wait for a PDU.
const orphanGrace = 2 * time.Second

// A service matches the apps that wait with the handshakes under way, on all readers.
//
// A handshake takes a wait for itself only once its peer has passed every
// check. So a slow or hostile peer on one reader keeps no app from another reader.
type service struct {
	stack *Stack
	name  string
	role  sec.Role

	// Guarded by Stack.mu.
	security *sec.Config
	waits    []*Wait
	attempts []*attempt
	changed  chan struct{} // closed and replaced whenever the above change
}

// An attempt is one handshake, as the queue sees it.
type attempt struct {
	service  *service
	reader   string
	kind     sec.Service
	security *sec.Config
	ctx      context.Context // ends when no app is left to hand over to
	cancel   context.CancelFunc

	// Guarded by Stack.mu.
	wait     *Wait // the app that it is for, once the peer has spoken
	claimed  bool
	orphaned *time.Timer
}

func newService(s *Stack, cfg Service) *service {
	return &service{stack: s, name: cfg.Name, role: cfg.Role, changed: make(chan struct{})}
}

// begin starts an attempt for the first app that waits for one of kinds on the
// reader. If there is none, it returns a channel that closes when that may have changed.
func (s *service) begin(ctx context.Context, r *reader, kinds ...sec.Service) (*attempt, <-chan struct{}) {
	s.stack.mu.Lock()
	defer s.stack.mu.Unlock()
	w := s.first(r.config.Name, kinds...)
	if w == nil || !slices.Contains(r.services, s) {
		return nil, s.changed
	}
	a := &attempt{service: s, reader: r.config.Name, kind: w.kind(), security: s.security}
	a.ctx, a.cancel = context.WithCancel(ctx)
	s.attempts = append(s.attempts, a)
	return a, nil
}

// engage notes that the peer has spoken, which stays the first app's timeout.
func (a *attempt) engage() {
	a.service.stack.mu.Lock()
	defer a.service.stack.mu.Unlock()
	if !a.claimed {
		a.wait = a.candidate()
	}
}

// disengage undoes engage.
func (a *attempt) disengage() {
	a.service.stack.mu.Lock()
	defer a.service.stack.mu.Unlock()
	a.wait = nil
	a.service.review(true)
}

// giveWay cancels the attempt as soon as an app waits for the other kind of
// service, unless the peer has spoken. It returns when the attempt has ended.
func (a *attempt) giveWay() {
	for a.ctx.Err() == nil {
		a.service.stack.mu.Lock()
		changed := a.service.changed
		if a.wait == nil && a.service.first(a.reader, a.otherKind()) != nil {
			a.cancel()
		}
		a.service.stack.mu.Unlock()
		select {
		case <-changed:
		case <-a.ctx.Done():
		}
	}
}

func (a *attempt) otherKind() sec.Service { return sec.SCH + sec.SSE - a.kind }

// claim takes an app for this attempt alone. From then on the handshake runs to
// its end even if the app leaves, so that both ends agree that the tap is used.
func (a *attempt) claim() error {
	for {
		a.service.stack.mu.Lock()
		changed := a.service.changed
		if w := a.candidate(); w != nil && a.ctx.Err() == nil {
			a.wait, a.claimed, w.claimed = w, true, true
			a.service.review(true)
			a.service.stack.mu.Unlock()
			return nil
		}
		a.service.stack.mu.Unlock()
		select {
		case <-changed:
		case <-a.ctx.Done():
			return a.ctx.Err()
		}
	}
}

// deliver hands the result to the app that was claimed.
func (a *attempt) deliver(result *Result) {
	a.service.stack.mu.Lock()
	defer a.service.stack.mu.Unlock()
	if !a.wait.queued() {
		result.discard()
		return
	}
	a.wait.result = result
	a.wait.leave(ErrStopped)
}

// finish ends the attempt, however it went. Calling it again does nothing.
func (a *attempt) finish() {
	s := a.service
	s.stack.mu.Lock()
	defer s.stack.mu.Unlock()
	if !slices.Contains(s.attempts, a) {
		return
	}
	a.cancel()
	a.adopt()
	if a.claimed {
		a.wait.claimed = false
	}
	s.attempts = slices.DeleteFunc(s.attempts, func(other *attempt) bool { return other == a })
	s.review(true)
}

// refuse reports a refusal, in the events and to the app that the attempt was
// for. The attempt may have finished.
func (a *attempt) refuse(refusal *sec.Refusal) {
	s := a.service
	e := Event{Kind: Refused, Time: time.Now(), Reader: a.reader, Service: s.name, Refusal: refusal}
	s.stack.mu.Lock()
	w := a.candidate()
	s.stack.mu.Unlock()
	if w != nil {
		e.App = w.request.App
	}
	s.stack.emit(e)
	if w != nil {
		w.tell(e)
	}
}

// The methods below need Stack.mu.

// setSecurity also restarts the handshakes that have not passed their checks, so
// that none, however long it was held, is judged by rules that no longer apply.
func (s *service) setSecurity(security *sec.Config) {
	s.security = security
	for _, a := range s.attempts {
		if a.security != security && !a.claimed {
			a.cancel()
		}
	}
}

func (s *service) first(reader string, kinds ...sec.Service) *Wait {
	for _, w := range s.waits {
		if w.openTo(reader) && slices.Contains(kinds, w.kind()) {
			return w
		}
	}
	return nil
}

// candidate returns the app that the attempt would now hand over to.
func (a *attempt) candidate() *Wait {
	if w := a.wait; w != nil && w.queued() && (a.claimed || !w.claimed) {
		return w
	}
	return a.service.first(a.reader, a.kind)
}

func (a *attempt) adopt() {
	if a.orphaned != nil {
		a.orphaned.Stop()
		a.orphaned = nil
	}
}

// review settles what a change of the queue entails. An attempt with no app
// left is cancelled: at once if the app left, and after a grace if it was served.
func (s *service) review(served bool) {
	for _, w := range slices.Clone(s.waits) {
		if w.expired && !slices.ContainsFunc(s.attempts, func(a *attempt) bool { return a.wait == w }) {
			w.leave(ErrNoPeer)
			served = false
		}
	}
	for _, a := range s.attempts {
		switch {
		case a.claimed || a.candidate() != nil:
			a.adopt()
		case a.orphaned != nil:
		case served:
			a.orphaned = time.AfterFunc(orphanGrace, a.abandon)
		default:
			a.cancel()
		}
	}
	close(s.changed)
	s.changed = make(chan struct{})
}

func (a *attempt) abandon() {
	a.service.stack.mu.Lock()
	defer a.service.stack.mu.Unlock()
	if a.orphaned != nil {
		a.cancel()
	}
}

// dismiss ends the chosen waits with err.
func (s *service) dismiss(err error, chosen func(*Wait) bool) {
	for _, w := range slices.Clone(s.waits) {
		if chosen(w) {
			w.leave(err)
		}
	}
	s.review(false)
}

// dismissStranded ends the waits for a reader that no longer offers the service.
func (s *service) dismissStranded() {
	s.dismiss(ErrStopped, func(w *Wait) bool { return !s.reachableBy(w.request.Reader) })
}

func (s *service) reachableBy(readerName string) bool {
	if readerName == "" {
		return true
	}
	r := s.stack.reader(readerName)
	return r != nil && slices.Contains(r.services, s)
}
