package sim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
)

const (
	// linkTimeout is NFC-DEP's, and the longest that an end holds its slot before that starts to run.
	linkTimeout = time.Second + 50*ms
	// tapTime is ample for polling and the dialogue on a good field, in the shortest frames at the lowest rate.
	tapTime = 600 * ms
	// visitTime is more than a scenario needs unless it is harsh.
	visitTime = 2 * time.Minute
)

// A world is one run of a scenario: two stacks, their apps, and the field between them.
type world struct {
	scenario
	start   time.Time
	weather func(field.Frame) field.Fate
	ends    [2]*end // the Sender, then the Recipient
	apps    sync.WaitGroup
	changed chan struct{}

	mu        sync.Mutex // also guards the ends and their sessions
	air       []flight
	outageEnd time.Time
	removed   time.Time
	problems  []string
}

// A flight is a frame as it was sent, and what became of it.
type flight struct {
	at   time.Duration
	from drivers.Mode
	fate field.Fate
	data []byte
}

// play runs a scenario and then a tap on a good field, inside a bubble.
func play(t *testing.T, site site, s scenario) *world {
	w := &world{scenario: s, start: time.Now(), weather: field.Random(s.seed, s.chance, s.fates...), changed: make(chan struct{}, 1)}
	f := field.New(field.Options{
		Fate: w.fate, Delay: s.delay, AirTime: s.airTime, Silent: s.silent,
		Capabilities: drivers.Capabilities{MaxFrame: s.maxFrame, MaxRate: s.rate},
	})
	w.ends = [2]*end{{world: w, role: sec.Sender, radio: f.Radio()}, {world: w, role: sec.Recipient, radio: f.Radio()}}
	target := w.ends[0]
	if s.layout.sender == drivers.Initiator {
		target = w.ends[1]
	}
	// The target listens before the first poll, whichever goroutine runs first.
	target.start(t, site)
	time.Sleep(ms)
	target.peer().start(t, site)

	if !w.await(visitTime, func() bool { return !w.removed.IsZero() || w.both((*end).served) }) && !s.harsh() {
		w.complain("the visit had no outcome in %v", visitTime)
	}
	w.await(s.stay, func() bool { return !w.removed.IsZero() })
	w.locked(func() {
		if w.removed.IsZero() {
			w.removed = time.Now()
		}
		target.radio.Leave()
	})
	time.Sleep(s.absence)
	target.radio.Enter()

	// A peer that was removed delays the next by no more than the link's time-out.
	limit := max(0, linkTimeout-s.absence) + tapTime
	if !w.await(limit, func() bool { return w.both((*end).servedAgain) }) {
		w.complain("the next tap was not over in %v", limit)
	}
	for _, e := range w.ends {
		must(t, e.Close())
		if e.radio.Release(context.Background()) == nil {
			w.complain("the %v left its reader open", e.role)
		}
	}
	w.apps.Wait()
	return w
}

// fate records each frame, and decides on it. After the removal the field is good.
func (w *world) fate(f field.Frame) field.Fate {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, fate := time.Now(), field.Pass
	if f.Index == w.outageAt {
		w.outageEnd = now.Add(w.outage)
	}
	switch {
	case !w.removed.IsZero():
	case f.Index == w.removeAt:
		w.removed, fate = now, field.Remove
		w.signal()
	case slices.Contains(w.resets, f.Index):
		fate = field.Reset
	case now.Before(w.outageEnd):
		fate = field.Lose
	default:
		fate = w.weather(f)
	}
	w.air = append(w.air, flight{now.Sub(w.start), f.Role, fate, slices.Clone(f.Data)})
	return fate
}

func (w *world) both(is func(*end) bool) bool { return is(w.ends[0]) && is(w.ends[1]) }

// await waits until done, which runs under the lock, and reports whether that came in time.
func (w *world) await(limit time.Duration, done func() bool) (ok bool) {
	for overdue := time.After(limit); ; {
		if w.locked(func() { ok = done() }); ok {
			return true
		}
		select {
		case <-w.changed:
		case <-overdue:
			return false
		}
	}
}

func (w *world) signal() {
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

func (w *world) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *world) complain(format string, args ...any) {
	w.locked(func() { w.problems = append(w.problems, fmt.Sprintf(format, args...)) })
}
