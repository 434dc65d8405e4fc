package dep

import (
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

// patience bounds one wait for progress, in time and in frames.
type patience struct {
	start, deadline time.Time
	frames          int
	complaint       error // what was wrong with the last frame, if it was intact but of no use
}

func newPatience(d time.Duration) patience {
	now := time.Now()
	return patience{start: now, deadline: now.Add(d)}
}

// extend moves the deadline to d from now, but no further than limit from the start.
func (p *patience) extend(d, limit time.Duration) {
	p.deadline = p.start.Add(min(time.Since(p.start)+d, limit))
}

// spend accounts for one more frame, and returns the time that is left for it.
func (p *patience) spend() (time.Duration, error) {
	p.frames++
	left := time.Until(p.deadline)
	switch {
	case left > 0 && p.frames <= maxFruitless:
		return left, nil
	case p.complaint != nil:
		return 0, violation("%v", p.complaint)
	case left > 0:
		return 0, fmt.Errorf("%w: no progress in %d frames", drivers.ErrLost, maxFruitless)
	}
	return 0, fmt.Errorf("%w: no progress for %v", drivers.ErrLost, p.deadline.Sub(p.start).Round(time.Millisecond))
}

// recoverable reports whether a radio's error concerns one frame only.
func recoverable(err error) bool {
	if !errors.Is(err, drivers.ErrTimeout) && !errors.Is(err, drivers.ErrDamaged) {
		return false
	}
	_, fault := errors.AsType[*drivers.Fault](err) // a stalled reader's fault may wrap a time-out
	return !fault
}
