// Package pcsc drives ordinary USB readers through pcscd, the PC/SC daemon.
//
// Such a reader runs ISO-DEP itself, so a [Terminal] hands out cards that take
// APDUs. The package speaks to pcscd's socket, in protocol 4.4 or 4.5, and needs no
// C library. It waits for pcscd's events, and does nothing between them.
//
// It is tested with the real pcscd and libccid on a model of an ACR122U, and has
// not been run on a real reader.
package pcsc

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/mark"
)

const (
	// openLimit allows for a pcscd that has yet to start, and to meet its readers.
	openLimit = 8 * time.Second
	// callLimit is above the 3 s that a card has for an APDU. A call that takes longer fails the terminal.
	callLimit = 4 * time.Second
	// tidyLimit bounds the wait for pcscd to let a card go.
	tidyLimit = time.Second
)

// A Terminal is an open slot of a reader. Close may be called from any goroutine;
// other calls, on it or on its card, must not overlap.
type Terminal struct {
	name, mark string
	release    func()
	// events belongs to watch. calls cannot serve both, since a call blocks it.
	events, calls conn
	context       uint32

	// life ends, with a fault for its cause, when the terminal is closed or fails.
	life context.Context
	fail context.CancelCauseFunc

	turn   chan struct{} // held while a call is in pcscd
	handle handle        // guarded by turn
	card   uint64        // the one that handle was made for; guarded by turn

	spent uint64 // a card that has been reported, and is ignored until it leaves

	mu      sync.Mutex
	slot    slot
	changed chan struct{} // closed and replaced when slot may have changed

	closing sync.Once
	closed  chan struct{} // closed once the last call has returned, too
}

var _ drivers.Terminal = (*Terminal)(nil)

// overdue holds, by its mark, each terminal that was closed over a call that had taken
// too long. Nothing cancels a call, so its slot is of no use until it returns.
var overdue sync.Map

// Open takes the first free slot that has part in its name, in any letter case, or the
// first free contactless one if part is empty. It never takes a slot whose name shows
// that it is for contact cards or is a token. The error is a [*drivers.Fault].
func Open(part string) (*Terminal, error) {
	deadline := time.Now().Add(openLimit)
	events, err := dial(deadline)
	if err != nil {
		return nil, err
	}
	t := &Terminal{events: events, turn: make(chan struct{}, 1), changed: make(chan struct{}), closed: make(chan struct{})}
	if err := t.choose(part); err != nil {
		events.Close()
		return nil, err
	}
	if err := t.establish(deadline); err != nil {
		events.Close()
		t.release()
		return nil, err
	}
	_ = errors.Join(t.events.SetDeadline(time.Time{}), t.calls.SetDeadline(time.Time{})) // fails only once closed
	t.life, t.fail = context.WithCancelCause(context.Background())
	go func() { t.fail(t.watch()) }()
	return t, nil
}

func (t *Terminal) choose(part string) error {
	_, slots, err := t.events.slots()
	if err != nil {
		return faultService(err)
	}
	var first error
	for _, s := range candidates(slots, part) {
		err := t.take(s)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return cmp.Or(first, faultNoReader(part, slots))
}

func (t *Terminal) take(s slot) error {
	t.name, t.mark, t.slot, t.spent = s.name, markOf(s.name), s, 0
	if value, ok := overdue.Load(t.mark); ok {
		old := value.(*Terminal)
		select {
		case <-old.closed:
		default:
			return faultOverdue(s.name)
		}
		if old.card == s.card { // it would only hold the reader up again
			t.spent = s.card
		}
	}
	release, holder := mark.Take(t.mark, couldBeNfcsec)
	switch {
	case holder != nil:
		return faultClaimed(s.name, holder.Pid)
	case !s.working:
		release()
		return faultRemoved(s.name)
	case s.shared:
		release()
		return faultShared(s.name)
	}
	overdue.Delete(t.mark)
	t.release = release
	return nil
}

func (t *Terminal) establish(deadline time.Time) (err error) {
	if t.calls, err = dial(deadline); err != nil {
		return err
	}
	if t.context, err = t.calls.establish(); err != nil {
		t.calls.Close()
		return faultService(err)
	}
	return nil
}

// Name returns pcscd's name for the slot.
func (t *Terminal) Name() string { return t.name }

// Capabilities implements [drivers.Device]. The reader picks the rate and the frame size itself.
func (t *Terminal) Capabilities() drivers.Capabilities {
	return drivers.Capabilities{Modes: drivers.Initiator, MaxRate: drivers.Rate106, MaxFrame: 254}
}

// watch keeps t.slot up to date, and returns the fault that stops it.
func (t *Terminal) watch() error {
	for {
		table, slots, err := t.events.slots()
		if err != nil {
			return faultService(err)
		}
		i := slices.IndexFunc(slots, func(s slot) bool { return s.name == t.name })
		if i < 0 || !slots[i].working {
			return faultRemoved(t.name)
		}
		t.mu.Lock()
		close(t.changed)
		t.slot, t.changed = slots[i], make(chan struct{})
		t.mu.Unlock()
		if err := t.events.awaitChange(table); err != nil {
			return faultService(err)
		}
	}
}

func (t *Terminal) now() (slot, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.slot, t.changed
}

// err returns the terminal's fault, or else the error of ctx.
func (t *Terminal) err(ctx context.Context) error { return cmp.Or(context.Cause(t.life), ctx.Err()) }

// await returns the slot once it is as wanted.
func (t *Terminal) await(ctx context.Context, wanted func(slot) bool) (slot, error) {
	for t.err(ctx) == nil {
		s, changed := t.now()
		if wanted(s) {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		case <-t.life.Done():
		}
	}
	return slot{}, t.err(ctx)
}

// call runs f, which uses t.calls, once the previous call has returned. It returns
// f's error; or, with f perhaps still running, that of [Terminal.err].
func (t *Terminal) call(ctx context.Context, f func() error) error {
	if err := t.err(ctx); err != nil {
		return err
	}
	select {
	case t.turn <- struct{}{}:
	case <-ctx.Done():
		return t.err(ctx)
	case <-t.life.Done():
		return t.err(ctx)
	}
	done := make(chan error, 1)
	go func() {
		limit := time.AfterFunc(callLimit, func() {
			overdue.Store(t.mark, t)
			t.fail(faultOverdue(t.name))
		})
		err := f()
		limit.Stop()
		if _, answered := errors.AsType[result](err); err != nil && !answered {
			t.fail(t.explain(err))
			err = context.Cause(t.life)
		}
		<-t.turn
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	case <-t.life.Done():
	}
	return t.err(ctx)
}

// explain turns the failure of t.calls into a fault. Up to 2.0, pcscd refuses a
// card by hanging up; if it has stopped instead, watch soon says so.
func (t *Terminal) explain(err error) error {
	if !hungUp(err) {
		return faultService(err)
	}
	select {
	case <-t.life.Done():
	case <-time.After(tidyLimit):
	}
	return faultRefused()
}

// Close implements [drivers.Device]. A call that is still in pcscd keeps the slot until it returns.
func (t *Terminal) Close() error {
	t.closing.Do(func() {
		t.fail(faultClosed(t.name))
		t.events.Close()
		go func() {
			t.turn <- struct{}{}
			_ = t.disconnect() // pcscd would do it too, but not before we are opened again
			t.calls.Close()
			t.release()
			close(t.closed)
		}()
		select {
		case <-t.closed:
		case <-time.After(tidyLimit):
			overdue.Store(t.mark, t)
		}
	})
	return nil
}
