package pn532

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// A Use is what a stretch of time goes to.
type Use int

// The uses.
const (
	Request  Use = iota // the bits of an initiator's frame in the air
	Response            // those of a target's
	Gap                 // the silence that must follow either
	Line                // a frame on the bus; a look at the status is none
	Firmware            // Options.Firmware
)

// A Span is a stretch of time that a timed chip has spent.
type Span struct {
	Use      Use
	From, To time.Time
}

// spend returns when something ends that starts at from and, on a timed chip, takes d.
// The chip reckons with such times, and waits only where the outside could tell, so
// the errors of its sleeps do not add up.
func (c *Chip) spend(use Use, from time.Time, d time.Duration) time.Time {
	if !c.options.Timed || d <= 0 {
		return from
	}
	if c.options.Record != nil {
		c.options.Record(Span{use, from, from.Add(d)})
	}
	return from.Add(d)
}

// sleepUntil is finer than the runtime's own sleep, and spins through the usual delay in waking.
func (c *Chip) sleepUntil(t time.Time) {
	const spin = 60 * time.Microsecond
	for time.Until(t) > spin {
		runtime.LockOSThread()
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
		left := unix.NsecToTimespec(int64(time.Until(t) - spin))
		_ = unix.Nanosleep(&left, nil)
		runtime.UnlockOSThread()
	}
	for time.Now().Before(t) {
	}
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// airTime returns the time of a frame's bits, and of the silence that must follow.
func airTime(s speed, sender drivers.Mode, data []byte, crc bool) (bits, gap time.Duration) {
	rate, framing := [...]drivers.Rate{106, 212, 424}[s], 1 // what data has beyond the octets that field counts
	if s == speed106 {
		if framing = 4; crc {
			framing = 2
		}
	}
	gap = field.Gap(rate, sender)
	return field.AirTime(rate, sender, len(data)-framing) - gap, gap
}

// occupy takes the air for a frame that is ready at the given time, and returns when it ends. An
// initiator does so for the target's frames too, so that the target may be anything on the field.
func (f *firmware) occupy(s speed, sender drivers.Mode, data []byte, crc bool, ready time.Time) time.Time {
	bits, gap := airTime(s, sender, data, crc)
	use := Request
	if sender == drivers.Target {
		use = Response
	}
	end := f.chip.spend(use, later(ready, f.free), bits)
	f.free = f.chip.spend(Gap, end, gap)
	return end
}
