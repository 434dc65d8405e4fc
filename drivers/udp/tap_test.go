package udp_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
)

// patience bounds every wait that should end at once, generously.
const patience = 30 * time.Second

var rates = []drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func socket(t testing.TB) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func freeAddress(t testing.TB) string {
	conn := socket(t)
	defer conn.Close()
	return conn.LocalAddr().String()
}

func open(t testing.TB, address string, mode drivers.Mode) *udp.Radio {
	t.Helper()
	r, err := udp.Open(address, mode)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close() })
	return r
}

// background runs f until the test ends.
func background(t testing.TB, f func(context.Context)) {
	var wg sync.WaitGroup
	wg.Go(func() { f(t.Context()) })
	t.Cleanup(wg.Wait)
}

// patient keeps a link from timing out: a test that passes has not relied on that.
var patient = dep.Config{LinkTimeout: 2 * patience}

// echo serves taps until ctx ends. It ends a link itself when it receives "bye".
func echo(ctx context.Context, r drivers.Radio) {
	for {
		contact, first, err := r.Listen(ctx, time.Second)
		if errors.Is(err, drivers.ErrTimeout) {
			continue
		} else if err != nil {
			return
		}
		l, err := dep.Accept(ctx, r, contact, first, patient)
		if err != nil {
			continue
		}
		for {
			data, _, err := l.Receive(ctx)
			if err != nil || string(data) == "bye" || l.Send(ctx, data) != nil {
				break
			}
		}
		l.Close(ctx)
	}
}

func echoTarget(t testing.TB) (address string) {
	address = freeAddress(t)
	target := open(t, address, drivers.Target)
	background(t, func(ctx context.Context) { echo(ctx, target) })
	return address
}

func poll(ctx context.Context, r drivers.Radio, rate drivers.Rate) (drivers.Contact, error) {
	for {
		if contact, err := r.Poll(ctx, rate); !errors.Is(err, drivers.ErrTimeout) {
			return contact, err
		}
		time.Sleep(time.Millisecond)
	}
}

func activate(ctx context.Context, t testing.TB, r drivers.Radio, rate drivers.Rate) *dep.Link {
	t.Helper()
	contact, err := poll(ctx, r, rate)
	if err != nil {
		t.Fatal(err)
	}
	l, err := dep.Activate(ctx, r, contact, patient)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func roundTrip(ctx context.Context, t testing.TB, l *dep.Link, data []byte) {
	if err := l.Send(ctx, data); err != nil {
		t.Fatal(err)
	}
	if got, _, err := l.Receive(ctx); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("sent %d octets, got %d back: %v", len(data), len(got), err)
	}
}

func TestManyTaps(t *testing.T) {
	ctx := testContext(t)
	r := open(t, echoTarget(t), drivers.Initiator)
	seen := map[string]bool{}
	for n := range 1000 {
		l := activate(ctx, t, r, rates[n%3])
		own, peer := l.NFCID3s()
		if seen[string(own)] || seen[string(peer)] || bytes.Equal(own, peer) {
			t.Fatalf("tap %d: the NFCID3s %x and %x are not fresh", n, own, peer)
		}
		seen[string(own)], seen[string(peer)] = true, true
		roundTrip(ctx, t, l, bytes.Repeat([]byte{byte(n)}, n%600))
		if n%2 == 0 {
			if err := l.Send(ctx, []byte("bye")); !errors.Is(err, drivers.ErrLost) {
				t.Fatalf("tap %d: the target left, and Send returned %v", n, err)
			}
		}
		if err := l.Close(ctx); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTwoEndsInModeBothMeet(t *testing.T) {
	address := freeAddress(t)
	a, b := open(t, address, drivers.Both), open(t, address, drivers.Both)
	ctx := testContext(t)
	meet := func(r *udp.Radio) (drivers.Mode, error) {
		for {
			var l *dep.Link
			contact, err := r.Poll(ctx, drivers.Rate106)
			if err == nil {
				if l, err = dep.Activate(ctx, r, contact, patient); err == nil {
					err = l.Send(ctx, nil)
				}
			} else if errors.Is(err, drivers.ErrTimeout) {
				var first []byte
				if contact, first, err = r.Listen(ctx, 30*time.Millisecond); err == nil {
					if l, err = dep.Accept(ctx, r, contact, first, patient); err == nil {
						_, _, _ = l.Receive(ctx) // its error sticks
						err = l.Send(ctx, nil)
					}
				}
			}
			switch {
			case err == nil:
				_, _, _ = l.Receive(ctx)
				return l.Role(), l.Close(ctx)
			case !errors.Is(err, drivers.ErrTimeout) && !errors.Is(err, drivers.ErrLost):
				return 0, err
			}
		}
	}
	for range 10 {
		var (
			wg    sync.WaitGroup
			roles [2]drivers.Mode
			errs  [2]error
		)
		for i, r := range []*udp.Radio{a, b} {
			wg.Go(func() { roles[i], errs[i] = meet(r) })
		}
		if wg.Wait(); roles[0]|roles[1] != drivers.Both || errors.Join(errs[:]...) != nil {
			t.Fatalf("roles %v, errors %v", roles, errs)
		}
	}
}

func TestNoAllocationForEachFrame(t *testing.T) {
	ctx := testContext(t)
	l := activate(ctx, t, open(t, echoTarget(t), drivers.Initiator), drivers.Rate106)
	data := make([]byte, 1000)
	if n := testing.AllocsPerRun(100, func() { roundTrip(ctx, t, l, data) }); n != 0 {
		t.Errorf("%v allocations for each round trip", n)
	}
}

func BenchmarkEcho(b *testing.B) {
	for name, size := range map[string]int{"32": 32, "32768": 32768} {
		b.Run(name, func(b *testing.B) {
			l := activate(b.Context(), b, open(b, echoTarget(b), drivers.Initiator), drivers.Rate106)
			data := make([]byte, size)
			b.SetBytes(2 * int64(size))
			b.ReportAllocs()
			for b.Loop() {
				roundTrip(b.Context(), b, l, data)
			}
		})
	}
}

func BenchmarkTap(b *testing.B) {
	r := open(b, echoTarget(b), drivers.Initiator)
	b.ReportAllocs()
	for b.Loop() {
		activate(b.Context(), b, r, drivers.Rate106).Close(b.Context())
	}
}

func BenchmarkPollWithNobodyThere(b *testing.B) {
	r := open(b, freeAddress(b), drivers.Initiator)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := r.Poll(b.Context(), drivers.Rate106); !errors.Is(err, drivers.ErrTimeout) {
			b.Fatal(err)
		}
	}
}
