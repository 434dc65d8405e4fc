package door

import (
	"errors"
	"fmt"
	"sync"
	"time"
)

// A line is a GPIO output, on which 1 unlocks whatever its polarity.
type line interface {
	Value() (int, error)
	SetValue(int) error
	Close() error
}

var errRelayClosed = errors.New("the door is stopping")

// A Relay unlocks a door for a set time. After its first fault it only ever tries
// to lock. It is safe for concurrent use, and a nil *Relay does nothing.
type Relay struct {
	pulse time.Duration

	mu    sync.Mutex
	line  line        // nil once closed
	timer *time.Timer // ends the pulse; nil while locked
	fault error
}

// Pulse unlocks the door or, if it is unlocked, starts its time afresh.
func (r *Relay) Pulse() error {
	return r.with(func() {
		if r.fault != nil {
			return
		}
		r.set(1)
		if r.fault != nil {
			r.set(0)
			return
		}
		var timer *time.Timer
		timer = time.AfterFunc(r.pulse, func() {
			_ = r.with(func() { // Check reports a fault
				if r.timer == timer {
					r.set(0)
				}
			})
		})
		r.timer = timer
	})
}

// Lock ends any pulse.
func (r *Relay) Lock() error { return r.with(func() { r.set(0) }) }

// Check returns the relay's fault. It finds a chip that was unplugged before a badge does.
func (r *Relay) Check() error {
	return r.with(func() {
		switch value, err := r.line.Value(); {
		case err != nil && r.fault == nil:
			r.fault = fmt.Errorf("the relay does not answer: %w", err)
		case value != 0 && r.timer == nil: // some drivers keep a failed write to themselves
			r.set(0)
		}
	})
}

// Close locks the door for good, and returns the relay's fault.
func (r *Relay) Close() error {
	err := r.with(func() {
		r.set(0)
		_ = r.line.Close() // the line is set, which is all that matters
		r.line = nil
	})
	if errors.Is(err, errRelayClosed) {
		return nil
	}
	return err
}

func (r *Relay) with(f func()) error {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.line == nil {
		return errRelayClosed
	}
	f()
	return r.fault
}

// set needs r.mu, and ends the timing of any pulse.
func (r *Relay) set(value int) {
	if r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
	if err := r.line.SetValue(value); err != nil && r.fault == nil {
		r.fault = fmt.Errorf("the relay cannot be set: %w", err)
	}
}
