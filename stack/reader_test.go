package stack_test

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/stack"
)

var unplugged = &drivers.Fault{Cause: "it is unplugged", Remedy: "plug it in"}

func TestAMissingReaderIsDownUntilItComes(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		var plugged atomic.Bool
		var tries atomic.Int32
		open := w.door.reader().Open
		w.door.reader().Open = func(ctx context.Context, mode drivers.Mode) (drivers.Device, error) {
			if tries.Add(1); !plugged.Load() {
				return nil, unplugged
			}
			return open(ctx, mode)
		}
		w.door.start()
		if fault := w.door.Status().Readers[0].Fault; fault != unplugged {
			t.Errorf("its fault is %v", fault)
		}
		time.Sleep(time.Minute)
		if n, reports := tries.Load(), w.door.count(stack.ReaderDown); n > 40 || reports != 1 || w.door.Healthy() != nil {
			t.Errorf("in a minute: %d tries and %d reports; health %v", n, reports, w.door.Healthy())
		}
		plugged.Store(true)
		w.open()
		if fault := w.door.Status().Readers[0].Fault; fault != nil || w.door.count(stack.ReaderUp) != 1 {
			t.Errorf("its fault is %v, after %d reports of being up", fault, w.door.count(stack.ReaderUp))
		}
	})
}

func TestAReaderThatOpensAndThenFailsIsReportedOnce(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.door.reader().Open = func(context.Context, drivers.Mode) (drivers.Device, error) {
			radio := w.field.Radio()
			radio.Fail(unplugged)
			return radio, nil
		}
		w.door.start()
		time.Sleep(time.Hour)
		if up, down := w.door.count(stack.ReaderUp), w.door.count(stack.ReaderDown); up > 1 || down != 1 {
			t.Errorf("in an hour it went up %d times and down %d", up, down)
		}
	})
}

func TestAReaderThatFailsOrHangsEndsItsChannelAndIsReopened(t *testing.T) {
	for name, spoil := range map[string]func(*field.Radio){
		"fails": func(r *field.Radio) { r.Fail(unplugged) },
		"hangs": (*field.Radio).Hang,
	} {
		t.Run(name, func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				door, _ := w.open()
				time.Sleep(time.Second)
				spoil(w.door.lastRadio())
				time.Sleep(2 * time.Second)
				synctest.Wait()
				if w.door.count(stack.Ended) != 1 || w.door.count(stack.ReaderDown) != 1 {
					t.Fatalf("after 2 s: %d ends, %d reports", w.door.count(stack.Ended), w.door.count(stack.ReaderDown))
				}
				wantEnd(t, door, stack.LinkLost, 0)
				door, badge := w.open()
				pass(t, door, badge, []byte("back"))
			})
		})
	}
}

func TestAStalledPollIsNoticed(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.door.start()
		time.Sleep(time.Minute)
		w.door.lastRadio().Hang()
		time.Sleep(2 * time.Second)
		if n := w.door.count(stack.ReaderDown); n != 1 {
			t.Errorf("%d reports", n)
		}
		w.open()
	})
}

// A stuck radio's Poll outlasts even Close.
type stuck struct {
	drivers.Radio
	release chan struct{}
}

func (s stuck) Poll(context.Context, drivers.Rate) (drivers.Contact, error) {
	<-s.release
	return drivers.Contact{}, unplugged
}

func TestAStuckDriverIsUnhealthyAndDoesNotKeepTheStackFromClosing(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		release := make(chan struct{})
		defer close(release)
		w.door.reader().Open = func(context.Context, drivers.Mode) (drivers.Device, error) {
			return stuck{w.field.Radio(), release}, nil
		}
		w.door.start()
		time.Sleep(2 * time.Second)
		if w.door.Status().Readers[0].Fault == nil {
			t.Error("it counts as up")
		}
		time.Sleep(time.Minute)
		if w.door.Healthy() == nil {
			t.Error("it counts as healthy")
		}
		began := time.Now()
		w.door.Close()
		if took := time.Since(began); took > 3*time.Second {
			t.Errorf("Close took %v", took)
		}
	})
}

func TestAReaderThatCannotBeATargetSaysSo(t *testing.T) {
	inLayout(t, layout{stack.LLCP, drivers.Target}, func(t *testing.T, w *world) {
		w.door.reader().Open = w.door.opener(field.New(field.Options{Capabilities: drivers.Capabilities{Modes: drivers.Initiator}}))
		w.door.start()
		if fault := w.door.Status().Readers[0].Fault; fault == nil || fault.Cause != "this reader cannot be the target" {
			t.Errorf("its fault is %v", fault)
		}
	})
}

func TestACardIsReportedOnceAndPollingGoesOn(t *testing.T) {
	for _, mode := range []drivers.Mode{drivers.Initiator, drivers.Both} {
		inLayout(t, plainLLCP, func(t *testing.T, w *world) {
			w.door.reader().Mode = mode
			w.door.start()
			for presented := 1; presented <= 2; presented++ {
				remove := w.field.Card()
				time.Sleep(time.Minute)
				remove()
				time.Sleep(5 * time.Second)
				if e := w.door.eventsOf(stack.PeerUnsuitable); len(e) != presented || e[0].Unsuitable != stack.NotDEP {
					t.Fatalf("events: %+v", e)
				}
			}
			w.open()
		})
	}
}

func TestTwoReadersInBothRolesLinkQuickly(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.door.reader().Mode, w.badge.reader().Mode = drivers.Both, drivers.Both
		for range 20 {
			began := time.Now()
			w.open()
			if took := time.Since(began); took > time.Second {
				t.Errorf("a tap took %v", took)
			}
			w.lift()
		}
	})
}

func TestATapAfterAnIdleDayIsAsQuickAndNothingHasGrown(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		tap := func() (took time.Duration, goroutines int, heap uint64) {
			began := time.Now()
			w.badge.lastRadio().Enter()
			w.open()
			took = time.Since(began)
			w.badge.lastRadio().Leave()
			time.Sleep(10 * time.Second)
			synctest.Wait()
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			return took, runtime.NumGoroutine(), memory.HeapAlloc
		}
		w.start()
		_, goroutines, heap := tap()
		time.Sleep(24 * time.Hour)
		took, goroutinesNow, heapNow := tap()
		if took > 50*time.Millisecond || goroutinesNow > goroutines || heapNow > heap+256<<10 {
			t.Errorf("the tap took %v; goroutines went from %d to %d, and the heap from %d to %d", took, goroutines, goroutinesNow, heap, heapNow)
		}
	})
}
