package door

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var errUnplugged = errors.New("unplugged")

type fakeLine struct {
	onSet  func(value int)
	setAt  atomic.Pointer[time.Time]
	broken atomic.Bool
	reads  int
}

func (l *fakeLine) Value() (int, error) { return l.reads, l.Close() }

func (l *fakeLine) SetValue(value int) error {
	l.setAt.Store(new(time.Now()))
	l.onSet(value)
	return l.Close()
}

func (l *fakeLine) Close() error {
	if l.broken.Load() {
		return errUnplugged
	}
	return nil
}

// timeline returns when a relay with a pulse of 5 s set its line, and to what.
func timeline(t *testing.T, script func(r *Relay, line *fakeLine)) string {
	var steps []string
	synctest.Test(t, func(*testing.T) {
		start := time.Now()
		line := &fakeLine{onSet: func(value int) { steps = append(steps, fmt.Sprintf("%v:%d", time.Since(start), value)) }}
		script(&Relay{line: line, pulse: 5 * time.Second}, line)
		time.Sleep(time.Hour)
	})
	return strings.Join(steps, " ")
}

func TestASecondBadgeExtendsThePulse(t *testing.T) {
	got := timeline(t, func(r *Relay, _ *fakeLine) {
		_ = r.Pulse()
		time.Sleep(3 * time.Second)
		_ = r.Pulse()
	})
	if got != "0s:1 3s:1 8s:0" {
		t.Error(got)
	}
}

func TestALineThatWasLeftUnlockedIsLockedAgain(t *testing.T) {
	got := timeline(t, func(r *Relay, line *fakeLine) {
		line.reads = 1
		_ = r.Pulse()
		for range 2 {
			time.Sleep(4 * time.Second)
			_ = r.Check()
		}
	})
	if got != "0s:1 5s:0 8s:0" {
		t.Error(got)
	}
}

func TestAClosedRelayStaysLocked(t *testing.T) {
	got := timeline(t, func(r *Relay, _ *fakeLine) {
		_ = r.Pulse()
		time.Sleep(time.Second)
		if r.Close() != nil || r.Pulse() == nil {
			t.Error("Close failed, or Pulse did not")
		}
	})
	if got != "0s:1 1s:0" {
		t.Error(got)
	}
}

func TestAfterAFaultARelayOnlyLocks(t *testing.T) {
	got := timeline(t, func(r *Relay, line *fakeLine) {
		line.broken.Store(true)
		first := r.Pulse()
		line.broken.Store(false)
		time.Sleep(time.Second)
		for _, err := range []error{first, r.Pulse(), r.Check(), r.Close()} {
			if !errors.Is(err, errUnplugged) {
				t.Errorf("got %v", err)
			}
		}
	})
	if got != "0s:1 0s:0 1s:0" {
		t.Error(got)
	}
}
