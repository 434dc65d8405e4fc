package ttp

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/testpki"
)

func watched(cfg ServerConfig) (ServerConfig, <-chan Event) {
	events := make(chan Event, 1000)
	cfg.Observe = func(e Event) { events <- e }
	return cfg, events
}

func TestVerdicts(t *testing.T) {
	s := newSite(t)
	lost := s.ca.Leaf("lost")
	cfg, events := watched(unlimited)
	a := s.authority()
	_, address := serve(t, a, cfg)
	c := dial(t, "127.0.0.1", address)
	s.ca.WriteCRL(s.crl, lost)

	for id, want := range map[*testpki.Identity]sec.Reason{
		lost:                                sec.Revoked,
		s.ca.Leaf("old", testpki.Expired()): sec.Expired,
		testpki.NewCA(t, "other").Leaf("foreign"): sec.Untrusted,
	} {
		for i, req := range []request{newRequest(id, s.badge), newRequest(s.door, id)} {
			flags, e := c.ask(req, a), <-events
			if flags[i] != flagNegative || flags[1-i] != flagPositive || e.Verdicts[i].Refusal.Reason != want || e.Verdicts[1-i].Refusal != nil {
				t.Errorf("%s as certificate %d: flags %v, %+v", want, i, flags, e)
			}
		}
	}
	for id, want := range map[*testpki.Identity]byte{s.door: flagPositive, lost: flagNegative} {
		if flags := c.ask(newRequest(id, id), a); flags != [2]byte{want, want} {
			t.Errorf("a probe about %s: flags %v", id.Certificate.Subject, flags)
		}
	}
}

// The responder says nothing until it has been asked about both.
func TestWaitsForRevocationDoNotAddUp(t *testing.T) {
	s := newSite(t)
	var asked atomic.Int32
	both := make(chan struct{})
	responder := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		if asked.Add(1) == 2 {
			close(both)
		}
		select {
		case <-both:
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(responder.Close)
	a := s.authority()
	a.Verifier = verifier(t, pki.Config{CAs: testpki.Certificates(s.ca), OCSP: responder.URL, Timeout: time.Hour})
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, verdicts, err := a.answer(ctx, s.request())
	check(t, errors.Join(err, ctx.Err()))
	for _, v := range verdicts {
		mentions(t, v.Refusal, "its answer is unusable")
	}
}

func TestMalformedDatagramsGetNoAnswer(t *testing.T) {
	s := newSite(t)
	cfg, events := watched(unlimited)
	a := s.authority()
	_, address := serve(t, a, cfg)
	c := dial(t, "127.0.0.1", address)

	req := s.request()
	good := packet(codeRequest, 1, req.payload())
	with := func(i int, octet byte) []byte { return slices.Replace(bytes.Clone(good), i, i+1, octet) }
	about := func(cert []byte) []byte {
		return packet(codeRequest, 1, request{req.nonces, [2][]byte{req.certs[0], cert}}.payload())
	}
	huge := s.ca.Leaf(string(bytes.Repeat([]byte("x"), sec.MaxCertificate)))
	for name, datagram := range map[string][]byte{
		"empty":                   {},
		"a header alone":          {1, 1, 0, 4},
		"a length below a header": {1, 1, 0, 4, 5},
		"cut":                     good[:len(good)-1],
		"a response":              signed(s.ttp, 1, req, flagPositive),
		"a reserved code":         with(0, 3),
		"another type":            with(4, 4),
		"CertB first":             with(headerSize+noncesSize, 1),
		"octets after CertB":      packet(codeRequest, 1, append(req.payload(), 0)),
		"no certificate":          about(nil),
		"not X.509":               about([]byte{0x30, 0}),
		"too long a certificate":  about(huge.Certificate.Raw),
	} {
		c.send(datagram)
		if e := <-events; e.Outcome != Malformed {
			t.Errorf("%s: %s", name, e.Outcome)
		}
	}

	// Octets beyond Length are ignored (A.2.1), and this is the first answer of all.
	c.send(append(with(1, 99), make([]byte, 2*maxPacket)...))
	if identifier, payload, _ := parsePacket(codeResponse, c.receive()); identifier != 99 || !req.answeredBy(payload, a.key()) {
		t.Errorf("got %x", payload)
	}
}

func TestOneSourceCannotStarveAnother(t *testing.T) {
	s := newSite(t)
	cfg, events := watched(ServerConfig{Rate: 0.001, Burst: 3})
	_, address := serve(t, s.authority(), cfg)
	answered := func(from string) (n int) {
		for range 10 {
			dial(t, from, address).send(packet(codeRequest, 1, s.request().payload())) // a new port each time
			if e := <-events; e.Outcome == Answered {
				n++
			} else if e.Outcome != Limited {
				t.Fatal(e.Outcome)
			}
		}
		return n
	}
	// One of the others may share the first one's cell.
	if first, others := answered("127.0.0.1"), answered("127.0.0.2")+answered("127.0.0.3"); first != 3 || others < 3 {
		t.Errorf("%d and %d answers", first, others)
	}
}

func TestLimiter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLimiter(10, 5)
		expect := func(source string, want int) {
			t.Helper()
			got := 0
			for range 100 {
				if l.allow(netip.MustParseAddr(source)) {
					got++
				}
			}
			if got != want {
				t.Errorf("%s: %d allowed, want %d", source, got, want)
			}
		}
		expect("192.0.2.1", 5)
		expect("::ffff:192.0.2.1", 0)
		for i := range 200_000 {
			l.allow(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}))
		}
		expect("192.0.2.1", 0)
		time.Sleep(300 * time.Millisecond)
		expect("192.0.2.1", 3)
		time.Sleep(time.Hour)
		expect("2001:db8::1", 5)
		expect("2001:db8::ffff:2", 0)
	})
}

// A token is a key that can be held up or pulled out.
type token struct {
	crypto.Signer
	hook atomic.Pointer[func() error]
}

func (k *token) set(hook func() error) { k.hook.Store(&hook) }

func (k *token) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	if hook := k.hook.Load(); hook != nil {
		if err := (*hook)(); err != nil {
			return nil, err
		}
	}
	return k.Signer.Sign(random, digest, opts)
}

func TestReloadAndStopFinishWhatTheyFind(t *testing.T) {
	s := newSite(t)
	old, next := s.authority(), s.authorityOf(testpki.SelfSigned(t, "next"))
	key := &token{Signer: old.Signer}
	old.Signer = key
	conn := listen(t)
	server, stop := serveOn(t, conn, old, unlimited)
	c := dial(t, "127.0.0.1", conn.LocalAddr().String())

	mentions(t, server.Reload(s.authorityOf(s.ca.Leaf("ttp"))), "peers' CA")
	c.ask(s.request(), old)

	signing, release := make(chan struct{}), make(chan struct{})
	key.set(func() error {
		close(signing)
		<-release
		return nil
	})
	held := s.request()
	c.send(packet(codeRequest, 1, held.payload()))
	<-signing
	reloaded := make(chan error, 1)
	go func() { reloaded <- server.Reload(next) }()
	eventually(t, "the new authority", func() bool {
		server.mu.Lock()
		defer server.mu.Unlock()
		return server.current.Certificate == next.Certificate
	})
	c.ask(s.request(), next)
	if len(reloaded) > 0 {
		t.Error("Reload returned while the old key was in use")
	}
	time.AfterFunc(20*time.Millisecond, func() { close(release) })
	stop()
	conn.Close()
	if _, payload, _ := parsePacket(codeResponse, c.receive()); !held.answeredBy(payload, old.key()) {
		t.Error("the request in hand was not answered")
	}
	check(t, <-reloaded)
}

func TestHealth(t *testing.T) {
	s := newSite(t)
	a := s.authority()
	key := &token{Signer: a.Signer}
	a.Signer = key
	cfg, events := watched(unlimited)
	conn := listen(t)
	server, stop := serveOn(t, conn, a, cfg)
	check(t, server.Health(t.Context()))

	key.set(func() error { return errors.New("token removed") })
	mentions(t, server.Health(t.Context()), "token removed")
	dial(t, "127.0.0.1", conn.LocalAddr().String()).send(packet(codeRequest, 1, s.request().payload()))
	mentions(t, (<-events).Err, "token removed")

	stop()
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	mentions(t, server.Health(ctx), "no worker")
}
