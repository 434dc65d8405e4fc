package dep_test

import (
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// echoLink returns a function that sends a message to a target and takes it back.
func echoLink(t testing.TB, opts field.Options) func(data []byte) {
	ctx, f := t.Context(), field.New(opts)
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	cfg := dep.Config{LinkTimeout: time.Minute}
	wg.Go(func() {
		radio := f.Radio()
		contact, first, err := radio.Listen(ctx, time.Minute)
		if err != nil {
			return
		}
		for l, err := dep.Accept(ctx, radio, contact, first, cfg); err == nil; {
			data, _, _ := l.Receive(ctx) // its error sticks
			err = l.Send(ctx, data)
		}
	})
	l, err := activate(ctx, f.Radio(), drivers.Rate106, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return func(data []byte) {
		_ = l.Send(ctx, data)
		if got, _, err := l.Receive(ctx); err != nil || len(got) != len(data) {
			t.Fatalf("got %d of %d octets: %v", len(got), len(data), err)
		}
	}
}

func TestNoAllocationForEachFrame(t *testing.T) {
	echo, data := echoLink(t, field.Options{}), make([]byte, 2000)
	if n := testing.AllocsPerRun(100, func() { echo(data) }); n != 0 {
		t.Errorf("%v allocations for each round trip", n)
	}
}

// The ceilings are those of full frames, each answered by an ACK, with nothing else.
func TestChainsReachTheCeilingOfTheAir(t *testing.T) {
	for rate, ceiling := range map[drivers.Rate]float64{drivers.Rate106: 10850, drivers.Rate212: 22340, drivers.Rate424: 42070} {
		synctest.Test(t, func(t *testing.T) {
			echo := echoLink(t, field.Options{AirTime: true, Capabilities: drivers.Capabilities{MaxRate: rate}})
			data, start := make([]byte, 251*250), time.Now()
			echo(data)
			if got := float64(2*len(data)) / time.Since(start).Seconds(); got < 0.995*ceiling || got > 1.005*ceiling {
				t.Errorf("%v: %.0f octets a second on the fake clock, want %.0f", rate, got, ceiling)
			}
		})
	}
}

func BenchmarkEcho(b *testing.B) {
	for _, size := range []int{32, 32768} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			echo, data := echoLink(b, field.Options{}), make([]byte, size)
			b.SetBytes(2 * int64(size))
			b.ReportAllocs()
			for b.Loop() {
				echo(data)
			}
		})
	}
}
