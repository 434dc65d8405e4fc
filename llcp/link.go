// Package llcp runs the NFC Forum's Logical Link Control Protocol, version 1.1,
// over any half-duplex exchange: connections, datagrams and service discovery.
//
// The two ends take turns on the air, and an end can send only in its slot.
// A [Link] keeps its slot for a moment when its user is about to answer, hands
// it back at once when the peer is, and slows down when neither has anything to say.
//
// It is tested against the LLCP of nfcpy, and allows for the habits of Linux's.
package llcp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/nfcsec/drivers"
)

// An Exchanger is an activated half-duplex link, such as NFC-DEP's. One
// goroutine calls Send and Receive in turn; an initiator Sends first. Both
// must return soon after their context ends.
type Exchanger interface {
	// Send passes one PDU to the peer, and does not keep it.
	Send(ctx context.Context, pdu []byte) error
	// Receive returns the peer's next PDU, which is valid until the next call.
	Receive(ctx context.Context) ([]byte, error)
	// MaxHold is how long this end may wait between Receive and Send.
	MaxHold() time.Duration
}

const (
	// The peer's link timeout runs only until its PDU starts, and an Exchanger
	// shows only where that ends. These allow for slow readers and lost frames.
	exchangeGrace = 500 * time.Millisecond
	octetGrace    = time.Millisecond

	// Closing waits for queued data while the peer takes some every lingerStall,
	// and for lingerTotal at most.
	lingerStall = 5 * time.Second
	lingerTotal = time.Minute
	// leaveTimeout bounds the wait for a slot in which to say goodbye, and
	// farewellTimeout the goodbye itself, which not every peer answers.
	leaveTimeout    = 500 * time.Millisecond
	farewellTimeout = 100 * time.Millisecond
)

var (
	errClosed   = fmt.Errorf("%w: closed by this end", drivers.ErrLost)
	errPeerLeft = fmt.Errorf("%w: closed by the peer", drivers.ErrLost)
	errSilent   = fmt.Errorf("%w: the peer let its LLCP link timeout pass", drivers.ErrLost)
	errUnsent   = errors.New("llcp: closed before the peer had acknowledged all data")
)

// A Link is one activation of LLCP. It is a [drivers.Link], and its methods may
// be called concurrently.
type Link struct {
	x        Exchanger
	role     drivers.Mode
	cfg      Config
	peer     params
	services []*service
	cancel   context.CancelCauseFunc // interrupts x
	wake     chan struct{}           // tells run that a user has acted
	done     chan struct{}

	// These belong to run.
	out      frame
	timer    *time.Timer
	lastSent time.Time
	lastBusy time.Time // when a PDU other than SYMM last passed

	mu        sync.Mutex
	progress  sync.Cond // signalled after each slot, for linger
	err       error
	closing   bool // Close was called: users can queue no more
	leaving   bool // Close has stopped waiting for queued data
	opening   bool // it is the first slot, and no user has shown what it wants
	conns     []*conn
	turn      int      // who is first in the next frame: an index of conns, or their count for datagrams
	control   [][]byte // PDUs that belong to no live connection
	datagrams [][]byte
	room      chan struct{} // one token for each of datagrams
	lookups   map[byte]chan SAP
	lastTID   byte
	lastSAP   SAP
}

var _ drivers.Link = (*Link)(nil)

// Start runs LLCP on x, in a goroutine of its own, until the link ends. The role
// is [drivers.Initiator] or [drivers.Target]. This end must have announced
// cfg.GeneralBytes(), and peerGeneral is what the peer announced.
// Start returns [ErrNotLLCP] if that is not LLCP.
func Start(x Exchanger, role drivers.Mode, peerGeneral []byte, cfg Config) (*Link, error) {
	if role != drivers.Initiator && role != drivers.Target {
		return nil, fmt.Errorf("llcp: the role of a link is initiator or target, not %v", role)
	}
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	peer, err := parseGeneralBytes(peerGeneral)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	now := time.Now()
	l := &Link{
		x: x, role: role, cfg: cfg.withDefaults(), peer: peer, services: bind(cfg.Listen),
		cancel: cancel, wake: make(chan struct{}, 1), done: make(chan struct{}),
		out: frame{miu: peer.miu}, timer: time.NewTimer(maxHold), lastSent: now, lastBusy: now,
		opening: true, room: make(chan struct{}, maxDatagrams), lookups: map[byte]chan SAP{},
	}
	l.progress.L = &l.mu
	go func() { l.end(l.run(ctx)) }()
	return l, nil
}

// run is the symmetry procedure (5.8): one frame in, one frame out.
func (l *Link) run(ctx context.Context) error {
	watchdog := time.AfterFunc(l.patience(0), func() { l.cancel(errSilent) })
	defer watchdog.Stop()
	for ourSlot := l.role == drivers.Initiator; ; ourSlot = true {
		if ourSlot {
			out, ok := l.nextFrame()
			if !ok {
				watchdog.Reset(farewellTimeout)
				l.farewell(ctx)
				return errClosed
			}
			watchdog.Reset(l.patience(len(out)))
			if err := l.x.Send(ctx, out); err != nil {
				return linkError(ctx, err)
			}
		}
		in, err := l.x.Receive(ctx)
		if err != nil {
			return linkError(ctx, err)
		}
		watchdog.Stop()
		if err := l.receiveFrame(in); err != nil {
			// A target answers even a DISC, so that the initiator need not wait for it.
			if l.role == drivers.Target || !errors.Is(err, errPeerLeft) {
				watchdog.Reset(farewellTimeout)
				l.farewell(ctx)
			}
			return err
		}
	}
}

// patience is how long an exchange may take that starts with so many octets.
func (l *Link) patience(sent int) time.Duration {
	return l.peer.timeout + exchangeGrace + time.Duration(sent+l.cfg.MIU)*octetGrace
}

// farewell deactivates the link (5.4.1). It is over whether or not the peer hears.
func (l *Link) farewell(ctx context.Context) {
	if l.x.Send(ctx, appendHeader(nil, sapLink, typeDISC, sapLink)) == nil {
		// An initiator completes its exchange. A target stays to be released,
		// or the initiator would ask again and again before its next tap.
		_, _ = l.x.Receive(ctx)
	}
}

// linkError turns an Exchanger's error into one that [Link.Err] may return.
func linkError(ctx context.Context, err error) error {
	var fault *drivers.Fault
	switch {
	case errors.As(err, &fault):
		return err
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, drivers.ErrLost), errors.Is(err, drivers.ErrProtocol):
		return err
	}
	return fmt.Errorf("%w: %w", drivers.ErrLost, err)
}

func (l *Link) end(err error) {
	l.cancel(err)
	l.timer.Stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.err = err
	for _, c := range l.conns {
		c.end(err)
	}
	l.progress.Broadcast()
	close(l.done)
}

// Role returns this end's role.
func (l *Link) Role() drivers.Mode { return l.role }

// Done returns a channel that is closed when the link has ended.
func (l *Link) Done() <-chan struct{} { return l.done }

// Err is nil until the link ends. Then it matches [drivers.ErrLost] or
// [drivers.ErrProtocol], or is the Exchanger's [*drivers.Fault].
func (l *Link) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// usable returns the error for a call that would queue something.
func (l *Link) usable() error {
	if l.err == nil && l.closing {
		return errClosed
	}
	return l.err
}

// Close delivers what is queued and ends the link. It gives up, with an error,
// once the peer has taken nothing for five seconds, or after a minute. When it
// returns, the Exchanger is no longer in use. It may be called more than once.
func (l *Link) Close() error {
	l.mu.Lock()
	var err error
	if l.err == nil {
		l.closing = true
		signal(l.wake)
		if !l.linger(l.undelivered) {
			err = errUnsent
		}
		l.leaving = true
		signal(l.wake)
	}
	l.mu.Unlock()

	impatient := time.AfterFunc(leaveTimeout, func() { l.cancel(errClosed) })
	defer impatient.Stop()
	<-l.done
	return err
}

func (l *Link) undelivered() int {
	n := len(l.datagrams)
	for _, c := range l.conns {
		n += c.undelivered()
	}
	return n
}

// linger waits, with mu held, for left to reach zero, and reports whether it did.
func (l *Link) linger(left func() int) bool {
	least := left()
	if least == 0 {
		return true
	}
	expired := false
	timer := time.AfterFunc(lingerStall, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		expired = true
		l.progress.Broadcast()
	})
	defer timer.Stop()
	for end := time.Now().Add(lingerTotal); least > 0 && l.err == nil && !expired; {
		l.progress.Wait()
		if n := left(); n < least {
			least = n
			timer.Reset(min(lingerStall, time.Until(end)))
		}
	}
	return least == 0
}

// signal leaves a token in a channel of capacity one.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
