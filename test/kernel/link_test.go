//go:build kernel

package kernel_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

func TestConnectionsKeepToTheMIU(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	for _, miu := range [][2]int{{128, 2175}, {2175, 300}} {
		p.configs[0].MIU, p.configs[1].MIU = miu[0], miu[1]
		a, b := p.tap(t)
		if a.Role() != drivers.Initiator || b.Role() != drivers.Target {
			t.Fatalf("roles are %v and %v", a.Role(), b.Role())
		}
		a1, b1 := connect(t, a, b)
		b2, a2 := connect(t, b, a)
		for _, c := range [][2]drivers.Conn{{a1, b1}, {a2, b2}} {
			got := [2]int{transfer(t, c[1], c[0], noise(5000, 1)), transfer(t, c[0], c[1], noise(5000, 2))}
			if got != miu {
				t.Errorf("the longest PDUs were %v, want %v", got, miu)
			}
		}
		a.Close()
		b.Close()
	}
}

func TestCloseDeliversWhatWasSent(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	for sender := range 2 {
		for _, miu := range []int{128, 2175} {
			p.configs[1-sender].MIU = miu
			var links [2]drivers.Link
			links[0], links[1] = p.tap(t)
			from, to := connect(t, links[sender], links[1-sender])
			data := noise(4000, 3)
			must(t, from.Send(bounded(t), nil)) // which must not be read as the end
			must(t, from.Send(bounded(t), data))
			must(t, from.Close())
			must(t, links[sender].Close())
			<-links[1-sender].Done() // so the reader comes late

			got, err := rest(t, to)
			if !bytes.Equal(got, data) || !errors.Is(err, io.EOF) {
				t.Fatalf("received %d of %d octets, then %v; want all, then EOF", len(got), len(data), err)
			}
			wantIs(t, "Send after Close", from.Send(bounded(t), data), net.ErrClosed)
			links[1-sender].Close()
		}
	}
}

func TestSendAfterThePeerDisconnects(t *testing.T) {
	a, b := newPair(t, drivers.Initiator, drivers.Target).tap(t)
	for range 40 { // more than there are SAPs
		from, to := connect(t, a, b)
		must(t, to.Close())
		_, err := rest(t, from)
		wantIs(t, "Receive", err, io.EOF)
		wantIs(t, "Send", from.Send(bounded(t), []byte("late")), io.ErrClosedPipe)
		must(t, from.Close())
	}
}

// The kernel's default buffer holds about 300 of these PDUs, and drops the rest.
func TestStalledReaderLosesNothing(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	p.configs[1].MIU = 128
	a, b := p.tap(t)
	from, to := connect(t, a, b)
	data := noise(500*128, 4)
	must(t, from.Send(bounded(t), data))
	must(t, from.Close())
	if got, err := rest(t, to); !bytes.Equal(got, data) || !errors.Is(err, io.EOF) {
		t.Fatalf("received %d of %d octets, then %v", len(got), len(data), err)
	}
}

func TestDial(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	a, b := p.tap(t)
	_, err := b.Dial(bounded(t), "urn:nfc:sn:snep")
	wantIs(t, "a service that is not offered", err, drivers.ErrNoService)
	if _, err = a.Dial(bounded(t), strings.Repeat("x", 64)); err == nil || !strings.Contains(err.Error(), "63") {
		t.Errorf("a name that is too long: got %v, want the limit", err)
	}
	connect(t, a, b)

	must(t, b.Close())
	_, err = a.Dial(bounded(t), service)
	wantIs(t, "a CONNECT that is pending when the link drops", err, drivers.ErrLost)
}

func TestCancelledSendLeavesTheConnectionUsable(t *testing.T) {
	a, b := newPair(t, drivers.Initiator, drivers.Target).tap(t)
	from, to := connect(t, a, b)
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	wantIs(t, "Send", from.Send(ctx, make([]byte, 1<<20)), context.DeadlineExceeded)
	must(t, from.Send(bounded(t), []byte("end")))
	must(t, from.Close())
	if got, _ := rest(t, to); string(bytes.TrimLeft(got, "\x00")) != "end" {
		t.Fatalf("the %d octets received do not end with the second Send", len(got))
	}
}

func TestLinkLostMidSendAndTheNextStartsClean(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	for sender := range 2 {
		var links [2]drivers.Link
		links[0], links[1] = p.tap(t)
		from, to := connect(t, links[sender], links[1-sender])
		transfer(t, from, to, []byte("first"))
		sent := later(func() (any, error) { return nil, from.Send(bounded(t), make([]byte, 1<<20)) })
		_, err := to.Receive(bounded(t))
		must(t, err)
		lift(t, p.devices[0].Info().Name)

		_, err = sent()
		wantIs(t, "Send", err, drivers.ErrLost)
		_, err = rest(t, to)
		wantIs(t, "Receive", err, drivers.ErrLost)
		links[0].Close()
		links[1].Close()
	}
	a, b := p.tap(t)
	from, to := connect(t, b, a)
	transfer(t, from, to, []byte("first"))
}

func TestDroppedTapsLeakNothing(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	var files, goroutines int
	for i := range taps {
		a, b := p.tap(t)
		a1, b1 := connect(t, a, b)
		b2, a2 := connect(t, b, a)
		transfer(t, a1, b1, []byte("to b"))
		transfer(t, b2, a2, []byte("to a"))
		a.Close()
		b.Close()
		if i == 0 {
			files, goroutines = usage(t)
		}
	}
	const deadListeners = 2 * 12 // that the two drivers may keep, to balance the kernel's count
	if f, g := usage(t); f > files+deadListeners || g > goroutines {
		t.Errorf("descriptors went from %d to %d, and goroutines from %d to %d", files, f, goroutines, g)
	}
}

func usage(t *testing.T) (files, goroutines int) {
	time.Sleep(100 * time.Millisecond)
	entries, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	return len(entries), runtime.NumGoroutine()
}

func TestEveryPairOfModesLinks(t *testing.T) {
	for _, modes := range [][2]drivers.Mode{
		{drivers.Initiator, drivers.Target}, {drivers.Both, drivers.Target}, {drivers.Initiator, drivers.Both}, {drivers.Both, drivers.Both},
	} {
		t.Run(fmt.Sprintf("%v-%v", modes[0], modes[1]), func(t *testing.T) {
			p := newPair(t, modes[0], modes[1])
			var times []time.Duration
			for range taps / 2 {
				start := time.Now()
				a, b := p.tap(t)
				times = append(times, time.Since(start).Round(time.Millisecond))
				if a.Role()|b.Role() != drivers.Both {
					t.Fatalf("roles are %v and %v", a.Role(), b.Role())
				}
				from, to := connect(t, a, b)
				transfer(t, from, to, []byte("hello"))
				a.Close()
				b.Close()
			}
			slices.Sort(times)
			n := len(times)
			t.Logf("%d taps: median %v, 95th percentile %v, slowest %v; %d more links died at once",
				n, times[n/2], times[n*95/100-1], times[n-1], p.stillborn)
			if p.stillborn > n/4 {
				t.Error("that is more than the simulator accounts for")
			}
		})
	}
}

func TestObserverSeesBothDirections(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	var mu sync.Mutex
	var seen []string
	p.configs[1].Observer = func(f drivers.Frame) {
		mu.Lock()
		defer mu.Unlock()
		if pduType(f.Data) == typeI && f.Layer == drivers.LayerLLCP {
			seen = append(seen, fmt.Sprint(f.Role, " sent=", f.Sent, " ", string(f.Data[3:])))
		}
	}
	a, b := p.tap(t)
	from, to := connect(t, a, b)
	transfer(t, from, to, []byte("ping"))
	transfer(t, to, from, []byte("pong"))
	b.Close()
	if want := []string{"target sent=false ping", "target sent=true pong"}; !slices.Equal(seen, want) {
		t.Errorf("the observer saw %q, want %q", seen, want)
	}
}
