package ttp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/test/testpki"
)

// client probes once only, unless cfg says otherwise.
func (s *site) client(cfg ClientConfig, addresses ...string) *Client {
	s.t.Helper()
	cfg.Addresses, cfg.Certificate, cfg.Own = addresses, s.ttp.Certificate, s.door.Certificate
	cfg.Timeout, cfg.ProbeInterval = cmp.Or(cfg.Timeout, patience), cmp.Or(cfg.ProbeInterval, time.Hour)
	c, err := NewClient(cfg)
	check(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

func isProbe(req request) bool { return bytes.Equal(req.certs[0], req.certs[1]) }

// replica answers probes, and leaves other requests to handle.
func (s *site) replica(handle func(identifier byte, req request, send func([]byte))) string {
	return fake(s.t, func(identifier byte, req request, send func([]byte)) {
		if isProbe(req) {
			send(signed(s.ttp, identifier, req, flagNegative))
		} else {
			handle(identifier, req, send)
		}
	})
}

func (s *site) expectFlag(c *Client, want byte) {
	s.t.Helper()
	req := s.request()
	response, err := c.Validate(context.Background(), req.payload())
	check(s.t, err)
	if got := flagsOf(req, response)[1]; got != want {
		s.t.Fatalf("flag %d, want %d", got, want)
	}
}

func TestManyRequestsAtOnce(t *testing.T) {
	s := newSite(t)
	_, address := serve(t, s.authority(), unlimited)
	c := s.client(ClientConfig{}, strings.Replace(address, "127.0.0.1", "localhost", 1))
	eventually(t, "the TTP", c.Available)
	var taps sync.WaitGroup
	for range 64 {
		taps.Go(func() {
			req := s.request()
			if response, err := c.Validate(t.Context(), req.payload()); err != nil || !bytes.HasPrefix(response, req.results([2]byte{})) {
				t.Errorf("got %x, %v", response, err)
			}
		})
	}
	taps.Wait()
}

func TestRetransmits(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var identifiers []byte
	s.expectFlag(s.client(ClientConfig{}, s.replica(func(identifier byte, req request, send func([]byte)) {
		if bytes.IndexByte(identifiers, identifier) >= 0 {
			t.Errorf("identifier %d was used twice", identifier)
		}
		if identifiers = append(identifiers, identifier); len(identifiers) == 3 {
			send(signed(s.ttp, identifiers[0], req, flagPositive)) // a late answer to the first
		}
	})), flagPositive)
}

func TestOnlyTheSignedAnswerCounts(t *testing.T) {
	s := newSite(t)
	impostor := testpki.SelfSigned(t, "ttp")
	s.expectFlag(s.client(ClientConfig{}, s.replica(func(identifier byte, req request, send func([]byte)) {
		genuine := signed(s.ttp, identifier, req, flagNegative)
		flipped := bytes.Clone(genuine)
		flipped[headerSize+39+len(req.certs[0])] = flagPositive
		send(nil)
		send(packet(codeRequest, identifier, req.payload()))
		send(flipped)
		send(signed(impostor, identifier, req, flagPositive))
		send(signed(s.ttp, identifier+128, req, flagPositive))
		send(signed(s.ttp, identifier, s.request(), flagPositive)) // an earlier tap's
		send(signed(s.ttp, identifier, request{req.nonces, [2][]byte{req.certs[0], req.certs[0]}}, flagPositive))
		send(signed(s.ttp, identifier, req, 2))
		send(genuine)
	})), flagNegative)
}

func TestAWrongKeyIsNamed(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	_, address := serve(t, s.authorityOf(testpki.SelfSigned(t, "other")), unlimited)
	c := s.client(ClientConfig{Timeout: 200 * time.Millisecond}, address)
	eventually(t, "the cause", func() bool { return strings.Contains(c.Replicas()[0].Err.Error(), "pinned certificate") })
	if c.Available() {
		t.Error("available")
	}
}

func TestFailsOver(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var dead atomic.Bool
	first := fake(t, func(identifier byte, req request, send func([]byte)) {
		if !dead.Load() {
			send(signed(s.ttp, identifier, req, flagPositive))
		}
	})
	_, second := serve(t, s.authority(), unlimited)
	c := s.client(ClientConfig{}, first, second)
	eventually(t, "both", func() bool { return c.Replicas()[0].Err == nil && c.Replicas()[1].Err == nil })
	preferred := func() string { return c.targets()[0].replica.address }

	dead.Store(true)
	s.expectFlag(c, flagPositive)
	if preferred() != second {
		t.Error("the next tap would wait for the silent replica again")
	}
	dead.Store(false)
	eventually(t, "the first to be preferred again", func() bool { return preferred() == first })
}

func TestAvailabilityFollowsTheServerWithoutATap(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var up atomic.Bool
	c := s.client(ClientConfig{Timeout: 200 * time.Millisecond, ProbeInterval: time.Millisecond},
		fake(t, func(identifier byte, req request, send func([]byte)) {
			if up.Load() {
				send(signed(s.ttp, identifier, req, flagPositive))
			}
		}))
	if c.Available() {
		t.Error("available before any answer")
	}
	for _, want := range []bool{true, false, true} {
		up.Store(want)
		eventually(t, "a change", func() bool { return c.Available() == want })
	}
}

// Otherwise a badge whose request goes unanswered could switch the TTP off for the next.
func TestAnUnansweredRequestIsFollowedByAProbe(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client(ClientConfig{Timeout: 300 * time.Millisecond}, s.replica(func(byte, request, func([]byte)) {}))
	_, err := c.Validate(t.Context(), s.request().payload())
	mentions(t, err, "no answer")
	eventually(t, "the TTP", c.Available)
}

func TestAClosedPortEndsTheWait(t *testing.T) {
	s := newSite(t)
	// A connected socket keeps the port ours, and refuses everyone else.
	closed := dial(t, "127.0.0.1", listen(t).LocalAddr().String())
	c := s.client(ClientConfig{Timeout: time.Hour}, closed.LocalAddr().String())
	_, err := c.Validate(t.Context(), s.request().payload())
	mentions(t, err, "connection refused")
}

func TestCancelAndClose(t *testing.T) {
	s := newSite(t)
	asked := make(chan struct{}, 100)
	c := s.client(ClientConfig{}, s.replica(func(byte, request, func([]byte)) { asked <- struct{}{} }))
	eventually(t, "the TTP", c.Available)
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-asked; cancel() }()
	if _, err := c.Validate(ctx, s.request().payload()); !errors.Is(err, context.Canceled) || !c.Available() {
		t.Errorf("after a cancel: %v, available: %v", err, c.Available())
	}
	go func() { <-asked; c.Close() }()
	if _, err := c.Validate(t.Context(), s.request().payload()); !errors.Is(err, net.ErrClosed) || c.Available() {
		t.Errorf("after Close: %v, available: %v", err, c.Available())
	}
}

func TestSplitAddress(t *testing.T) {
	type result struct {
		host string
		port uint16
	}
	for address, want := range map[string]result{
		"ttp.example": {"ttp.example", Port}, "ttp.example:99": {"ttp.example", 99}, "192.0.2.1": {"192.0.2.1", Port},
		"::1": {"::1", Port}, "[::1]": {"::1", Port}, "[fe80::1%eth0]:99": {"fe80::1%eth0", 99},
		"": {}, ":5111": {}, "a:": {}, "a:0": {}, "a:65536": {}, "a:b:c": {}, "udp://a": {}, "a b": {},
	} {
		if host, port, err := SplitAddress(address); (result{host, port}) != want || (err == nil) != (want.port != 0) {
			t.Errorf("%q: %q, %d, %v", address, host, port, err)
		}
	}
}
