package llcp

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

const echo = "urn:nfc:sn:echo"

// A wire is one end of an in-memory exchange.
type wire struct {
	in, out chan []byte
	hold    time.Duration
	air     time.Duration // for each frame
	tap     func([]byte)
}

func wires() (a, b *wire) {
	ab, ba := make(chan []byte, 1), make(chan []byte, 1)
	return &wire{in: ba, out: ab, hold: time.Second}, &wire{in: ab, out: ba, hold: time.Second}
}

func (w *wire) MaxHold() time.Duration { return w.hold }

func (w *wire) Send(ctx context.Context, pdu []byte) error {
	if w.tap != nil {
		w.tap(pdu)
	}
	time.Sleep(w.air)
	select {
	case w.out <- bytes.Clone(pdu):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *wire) Receive(ctx context.Context) ([]byte, error) {
	select {
	case pdu := <-w.in:
		return pdu, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A pair is two links joined by a wire, with a record of the frames between them.
type pair struct {
	initiator, target *Link

	mu     sync.Mutex
	frames []string
}

func newPair(t testing.TB, initiator, target Config, tune ...func(*wire)) *pair {
	t.Helper()
	p := new(pair)
	a, b := wires()
	for _, w := range []*wire{a, b} {
		w.air = 500 * time.Microsecond
		w.tap = func(pdu []byte) {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.frames = append(p.frames, describe(pdu))
		}
		for _, f := range tune {
			f(w)
		}
	}
	p.initiator = must(Start(a, drivers.Initiator, target.GeneralBytes(), initiator))
	p.target = must(Start(b, drivers.Target, initiator.GeneralBytes(), target))
	t.Cleanup(func() {
		p.initiator.Close()
		p.target.Close()
	})
	return p
}

// connect dials from the initiator.
func (p *pair) connect(t testing.TB, service string) (dialled, accepted drivers.Conn) {
	return must(p.initiator.Dial(t.Context(), service)), must(p.target.Accept(t.Context(), service))
}

// seen returns the frames since the last call.
func (p *pair) seen() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	frames := p.frames
	p.frames = nil
	return frames
}

func describe(b []byte) string {
	names := strings.Fields("SYMM PAX AGF UI CONNECT DISC CC DM FRMR SNL ? ? I RR RNR ?")
	p := must(parsePDU(b))
	if p.typ != typeAGF {
		return names[p.typ]
	}
	var parts []string
	for rest := p.info; len(rest) > 0; {
		b, rest, _ = nextAggregated(rest)
		parts = append(parts, describe(b))
	}
	return strings.Join(parts, "+")
}

// A script plays the initiator, octet by octet, against a Link that is the target.
type script struct {
	*testing.T
	link *Link
	peer *wire
}

// The general bytes of peers.
const (
	plainPeer = "46666d 010111 070103"                   // MIU 128, 100 ms
	largePeer = "46666d 010111 020207ff 070103"          // MIU 2175
	linuxPeer = "46666d 010111 040196 03020001 020207ff" // in Linux's order, with no OPT
)

func runScript(t *testing.T, general string, cfg Config, play func(*script)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		a, b := wires()
		s := &script{t, must(Start(b, drivers.Target, unhex(general), cfg)), a}
		defer s.link.Close()
		play(s)
	})
}

// exchange sends a frame, once every user has done what it can, and returns the answer.
func (s *script) exchange(frame []byte) []byte {
	synctest.Wait()
	s.peer.out <- frame
	return <-s.peer.in
}

func (s *script) expect(send, want string) {
	s.Helper()
	if got := s.exchange(unhex(send)); !bytes.Equal(got, unhex(want)) {
		s.Fatalf("sent %.80s\n got %x\nwant %x", send, got, unhex(want))
	}
}

// accept connects from address 32 to the first service, with the given parameters.
func (s *script) accept(params string) drivers.Conn {
	s.Helper()
	if got := describe(s.exchange(unhex("4120" + params))); got != "CC" {
		s.Fatalf("CONNECT was answered with %s", got)
	}
	return must(s.link.Accept(s.Context(), echo))
}

// async runs f beside the script, and returns a function that waits for its result.
func async[T any](f func() (T, error)) func() (T, error) {
	var v T
	var err error
	var wg sync.WaitGroup
	wg.Go(func() { v, err = f() })
	return func() (T, error) {
		wg.Wait()
		return v, err
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

// agf aggregates PDUs that are given in hex.
func agf(pdus ...string) string {
	s := "0080"
	for _, p := range pdus {
		s += fmt.Sprintf("%04x%s", len(unhex(p)), p)
	}
	return s
}

func noise(seed uint64, n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte(binary.BigEndian.AppendUint64(make([]byte, 24), seed))).Read(b))
	return b
}

func record(n int) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(n)), noise(uint64(n), n)...)
}

// read returns at least n octets.
func read(ctx context.Context, c drivers.Conn, n int) ([]byte, error) {
	var all []byte
	for len(all) < n {
		p, err := c.Receive(ctx)
		if err != nil {
			return all, err
		}
		all = append(all, p...)
	}
	return all, nil
}
