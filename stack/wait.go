package stack

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/nfcsec/sec"
)

// Errors of a wait.
var (
	ErrNoSuchService = errors.New("no such service")
	ErrNoSuchReader  = errors.New("no such reader offers the service")
	// ErrNoPeer means that [Request.Timeout] ran out.
	ErrNoPeer = errors.New("no peer came in time")
)

// maxRefusals bounds the refusals kept for a wait that is not read. The newest stay.
const maxRefusals = 16

// A Request asks for the next peer of a service.
type Request struct {
	Service string
	// Secret asks for a shared secret in place of a channel.
	Secret bool
	// Reader, if set, is the only reader to take a peer from.
	Reader string
	// Timeout, if set, bounds the wait for a peer. A handshake that is under way
	// by then may finish.
	Timeout time.Duration
	// App names the caller in events.
	App string
}

// A Result is what a wait was for: a channel, or a secret.
type Result struct {
	Info    Info
	Channel *Channel
	Secret  []byte
}

// A Wait is a place in a service's queue. Its methods may be called concurrently.
type Wait struct {
	service  *service
	request  Request
	since    time.Time
	refusals chan Event
	done     chan struct{} // closed when it has left the queue

	// Guarded by Stack.mu.
	timer   *time.Timer
	expired bool    // the timeout has run out, but a handshake may still finish
	claimed bool    // a handshake is past its last check, and will hand over to this wait
	result  *Result // until Next has returned it
	err     error
}

// Wait joins the queue of a service. Waits are served in order. The caller
// must call Next until it returns no refusal, or Cancel.
func (s *Stack) Wait(request Request) (*Wait, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	svc := s.service(request.Service)
	switch {
	case s.closed:
		return nil, ErrStopped
	case svc == nil:
		return nil, ErrNoSuchService
	case !svc.reachableBy(request.Reader):
		return nil, ErrNoSuchReader
	}
	w := &Wait{
		service: svc, request: request, since: time.Now(),
		refusals: make(chan Event, maxRefusals), done: make(chan struct{}),
	}
	if request.Timeout > 0 {
		w.timer = time.AfterFunc(request.Timeout, w.expire)
	}
	svc.waits = append(svc.waits, w)
	svc.review(false)
	return w, nil
}

// Open waits on through refusals for the next channel of a service.
func (s *Stack) Open(ctx context.Context, service string) (*Channel, error) {
	w, err := s.Wait(Request{Service: service})
	if err != nil {
		return nil, err
	}
	defer w.Cancel()
	for {
		result, refused, err := w.Next(ctx)
		if refused == nil {
			return result.Channel, err
		}
	}
}

// Next returns the result, or the event of a refusal, after which the wait
// goes on. Its errors are [ErrNoPeer], [ErrStopped] and that of ctx, which
// alone leaves the wait in the queue.
func (w *Wait) Next(ctx context.Context) (result Result, refused *Event, err error) {
	select {
	case e := <-w.refusals:
		return Result{}, &e, nil
	case <-ctx.Done():
		return Result{}, nil, ctx.Err()
	case <-w.done:
	}
	w.service.stack.mu.Lock()
	defer w.service.stack.mu.Unlock()
	select {
	case e := <-w.refusals:
		return Result{}, &e, nil
	default:
	}
	if w.result == nil {
		return Result{}, nil, w.err
	}
	result, w.result = *w.result, nil
	return result, nil, nil
}

// Cancel leaves the queue. It ends a channel that Next has not yet returned,
// and leaves alone one that it has.
func (w *Wait) Cancel() {
	w.service.stack.mu.Lock()
	defer w.service.stack.mu.Unlock()
	w.service.dismiss(ErrStopped, func(other *Wait) bool { return other == w })
	if w.result != nil {
		w.result.discard()
		w.result = nil
	}
}

func (w *Wait) expire() {
	w.service.stack.mu.Lock()
	defer w.service.stack.mu.Unlock()
	w.expired = true
	w.service.review(false)
}

// The methods below need Stack.mu.

func (w *Wait) kind() sec.Service {
	if w.request.Secret {
		return sec.SSE
	}
	return sec.SCH
}

// openTo reports whether a new handshake on the reader may be for w.
func (w *Wait) openTo(reader string) bool {
	return !w.claimed && !w.expired && (w.request.Reader == "" || w.request.Reader == reader)
}

func (w *Wait) queued() bool { return slices.Contains(w.service.waits, w) }

// leave takes w out of the queue. Next returns err, after any result.
func (w *Wait) leave(err error) {
	w.service.waits = slices.DeleteFunc(w.service.waits, func(other *Wait) bool { return other == w })
	if w.timer != nil {
		w.timer.Stop()
	}
	w.err = err
	close(w.done)
}

func (w *Wait) tell(refusal Event) {
	for {
		select {
		case w.refusals <- refusal:
			return
		default:
		}
		select {
		case <-w.refusals:
		default:
		}
	}
}

// discard disposes of a result that nobody will take.
func (r *Result) discard() {
	clear(r.Secret)
	if r.Channel != nil {
		r.Channel.End(Closed)
	}
}
