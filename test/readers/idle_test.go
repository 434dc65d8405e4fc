package readers

import (
	"context"
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
)

// idle runs one reader on a fake clock, and fails if descriptors or goroutines grow.
func idle(t *testing.T, length time.Duration, mode drivers.Mode, open drivers.Opener) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a finalizer would close what leaked
	synctest.Test(t, func(t *testing.T) {
		s, err := stack.New(stack.Config{
			Readers:  []stack.Reader{{Name: "front", Mode: mode, Open: open}},
			Services: []stack.Service{{Name: "door", Role: sec.Sender, Security: &sec.Config{Suites: []sec.Suite{sec.ECDH256}}}},
		}, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		count := func() (descriptors, goroutines int) {
			synctest.Wait()
			entries, err := os.ReadDir("/proc/self/fd")
			if err != nil {
				t.Fatal(err)
			}
			return len(entries), runtime.NumGoroutine()
		}
		time.Sleep(time.Minute)
		descriptors, goroutines := count()
		for passed := time.Duration(0); passed < length; passed += 10 * time.Minute {
			time.Sleep(10 * time.Minute)
			if d, g := count(); d > descriptors || g > goroutines {
				t.Fatalf("after %v descriptors went from %d to %d, and goroutines from %d to %d", passed, descriptors, d, goroutines, g)
			}
			runtime.GC()
		}
	})
}

type countedRadio struct {
	drivers.Radio
	polls *atomic.Int64
}

func (r countedRadio) Poll(ctx context.Context, rate drivers.Rate) (drivers.Contact, error) {
	r.polls.Add(1)
	return r.Radio.Poll(ctx, rate)
}

// pollIdly polls an empty field through real sockets.
func pollIdly(t *testing.T, length time.Duration) {
	spec := device.Spec{Driver: device.UDP, Address: rig.FreeUDP(t)}
	var polls atomic.Int64
	idle(t, length, drivers.Initiator, func(ctx context.Context, mode drivers.Mode) (drivers.Device, error) {
		radio, err := spec.Opener()(ctx, mode)
		if err != nil {
			return nil, err
		}
		return countedRadio{radio.(drivers.Radio), &polls}, nil
	})
	if n := polls.Load(); n < int64(length/(100*time.Millisecond)) {
		t.Errorf("only %d polls in %v", n, length)
	}
}

func TestDescriptorsStayFlatOverAnHourOfPolling(t *testing.T) { pollIdly(t, time.Hour) }

func TestDescriptorsStayFlatOverADayOfBeingDown(t *testing.T) {
	spec := device.Spec{Driver: device.UDP, Address: rig.FreeUDP(t)}
	taken, err := net.ListenPacket("udp", spec.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	var tries atomic.Int64
	open := spec.Opener()
	idle(t, 24*time.Hour, drivers.Target, func(ctx context.Context, mode drivers.Mode) (drivers.Device, error) {
		tries.Add(1)
		return open(ctx, mode)
	})
	if n := tries.Load(); n < 10000 || n > 50000 {
		t.Errorf("%d tries in a day", n)
	}
}
