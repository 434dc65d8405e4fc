//go:build kernel

package kernel_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
)

const service = "urn:nfc:xsn:nfcsec:door"

// bounded returns a context that ends after a minute on the guest's clock.
func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func open(t testing.TB, name string, mode drivers.Mode) *kernel.Device {
	t.Helper()
	d, err := kernel.Open(name, mode)
	must(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

// A pair is both of nfcsim's readers, open, each listening on service.
type pair struct {
	devices   [2]*kernel.Device
	configs   [2]drivers.LinkConfig
	stillborn int // links that died in their first exchange
}

func newPair(t testing.TB, modeA, modeB drivers.Mode) *pair {
	t.Helper()
	a, b := plug(t)
	return &pair{
		devices: [2]*kernel.Device{open(t, a, modeA), open(t, b, modeB)},
		configs: [2]drivers.LinkConfig{{Mode: modeA, Listen: []string{service}}, {Mode: modeB, Listen: []string{service}}},
	}
}

// tap links the two readers.
//
// Now and then one of nfcsim's links dies in its first exchange: a wake-up left
// over from discovery makes a receive fail. So the ends try again, as a daemon
// does, until a link has carried something.
func (p *pair) tap(t testing.TB) (a, b drivers.Link) {
	t.Helper()
	ctx := bounded(t)
	proved := make(chan struct{})
	other := later(func() (drivers.Link, error) { return linkUntil(ctx, proved, p.devices[1], p.configs[1]) })
	for {
		a, err := link(ctx, p.devices[0], p.configs[0])
		must(t, err)
		if _, err = a.Dial(ctx, "urn:nfc:sn:snep"); errors.Is(err, drivers.ErrNoService) {
			close(proved)
			b, err := other()
			must(t, err)
			return a, b
		}
		wantIs(t, "the first exchange", err, drivers.ErrLost)
		a.Close()
		p.stillborn++
	}
}

// linkUntil returns the link that is up when proved is closed.
func linkUntil(ctx context.Context, proved <-chan struct{}, d *kernel.Device, cfg drivers.LinkConfig) (drivers.Link, error) {
	for {
		l, err := link(ctx, d, cfg)
		if err != nil {
			return nil, err
		}
		select {
		case <-proved:
			return l, nil
		case <-l.Done():
			l.Close()
		}
	}
}

// link waits for a link, through peers that came but did not link.
func link(ctx context.Context, d *kernel.Device, cfg drivers.LinkConfig) (drivers.Link, error) {
	for {
		l, err := d.Link(ctx, cfg)
		if !errors.Is(err, drivers.ErrTimeout) && !errors.Is(err, drivers.ErrLost) {
			return l, err
		}
	}
}

// later starts f, and returns a function that waits for its result.
func later[T any](f func() (T, error)) func() (T, error) {
	var value T
	var err error
	done := make(chan struct{})
	go func() { value, err = f(); close(done) }()
	return func() (T, error) { <-done; return value, err }
}

func connect(t testing.TB, from, to drivers.Link) (dialled, accepted drivers.Conn) {
	t.Helper()
	dialled, err := from.Dial(bounded(t), service)
	must(t, err)
	accepted, err = to.Accept(bounded(t), service)
	must(t, err)
	return dialled, accepted
}

// transfer checks that data crosses a connection, and returns the longest PDU that it took.
func transfer(t testing.TB, from, to drivers.Conn, data []byte) (longest int) {
	t.Helper()
	ctx := bounded(t)
	sent := later(func() (any, error) { return nil, from.Send(ctx, data) })
	var got []byte
	for len(got) < len(data) {
		p, err := to.Receive(ctx)
		must(t, err)
		got, longest = append(got, p...), max(longest, len(p))
	}
	if _, err := sent(); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("sent %d octets (%v), and received %d that differ", len(data), err, len(got))
	}
	return longest
}

// rest returns all that a connection still delivers, and why it ends.
func rest(t testing.TB, c drivers.Conn) (data []byte, err error) {
	ctx := bounded(t)
	for err == nil {
		var p []byte
		p, err = c.Receive(ctx)
		data = append(data, p...)
	}
	return data, err
}

// noise returns n octets that depend on n and the seed.
func noise(n int, seed byte) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed, byte(n), byte(n >> 8)}).Read(p)
	return p
}

func wantIs(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func wantFault(t testing.TB, err error, cause, remedy string) {
	t.Helper()
	f, ok := errors.AsType[*drivers.Fault](err)
	if !ok || !strings.Contains(f.Cause, cause) || !strings.Contains(f.Remedy, remedy) {
		t.Fatalf("got %v (%#v); want a fault with %q in its cause and %q in its remedy", err, f, cause, remedy)
	}
}
