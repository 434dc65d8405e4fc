package pki

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

// A site is an HTTP server whose behaviour can be changed.
type site struct {
	url      string
	handler  atomic.Pointer[http.HandlerFunc]
	requests atomic.Int32
}

func serve(t *testing.T, handler http.HandlerFunc) *site {
	s := new(site)
	s.set(handler)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		(*s.handler.Load())(w, r)
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *site) set(handler http.HandlerFunc) { s.handler.Store(&handler) }

func (s *site) expectRequests(t *testing.T, want int32) {
	t.Helper()
	if got := s.requests.Load(); got != want {
		t.Fatalf("%d requests, want %d", got, want)
	}
}

func reply(data []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(data) }
}

// silent holds each request until its client gives up.
func silent(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func endless(w http.ResponseWriter, _ *http.Request) {
	for chunk := make([]byte, 1<<20); ; {
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
}

func TestCRLIsFetchedOnceForManyTaps(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	s := serve(t, reply(ca.CRL(lost)))
	cfg := Config{CRLs: []string{s.url}}
	f := start(t, cfg, ca)
	for range 5 {
		f.expect(good, admitted)
		f.expect(lost, sec.Revoked)
	}
	s.expectRequests(t, 1)

	s.set(silent)
	cfg.Previous, cfg.Timeout = f.Verifier, time.Nanosecond
	start(t, cfg, ca).expect(good, admitted)
}

func TestCRLIsRefreshedInTheBackground(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	older := ca.CRL()
	s := serve(t, reply(older))
	f := start(t, Config{CRLs: []string{s.url}, Refresh: 5 * time.Millisecond}, ca)
	f.expect(badge, admitted)
	s.set(reply(ca.CRL(badge)))
	f.eventually(badge, sec.Revoked)

	for _, handler := range []http.HandlerFunc{reply(older), http.NotFound} {
		s.set(handler)
		for n := s.requests.Load(); s.requests.Load() < n+4; {
			time.Sleep(time.Millisecond)
		}
		f.expect(badge, sec.Revoked)
	}
	if f.logged("older than") != 1 || f.logged("404") != 1 {
		t.Errorf("each fault is to be logged once:\n%s", &f.log)
	}
}

func TestATapFetchesAStaleCRL(t *testing.T) {
	t.Parallel()
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	s := serve(t, reply(ca.CRL()))
	f := start(t, Config{CRLs: []string{s.url}, Refresh: day}, ca)
	f.expect(badge, admitted)
	f.advance(31 * day)
	f.expect(badge, sec.RevocationUnknown, "ran out")
	s.set(reply(ca.CRL(badge)))
	f.eventually(badge, sec.Revoked)
}

func TestBadCRLServers(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	elsewhere := serve(t, reply(ca.CRL()))
	for want, handler := range map[string]http.HandlerFunc{
		"404 Not Found": http.NotFound,
		"larger than":   endless,
		"signature":     reply(testpki.NewCA(t, "ca").CRL()),
		"redirects":     http.RedirectHandler(strings.Replace(elsewhere.url, "127.0.0.1", "localhost", 1), http.StatusFound).ServeHTTP,
	} {
		url := strings.Replace(serve(t, handler).url, "//", "//user:hunter2@", 1)
		f := start(t, Config{CRLs: []string{url}}, ca)
		f.expect(badge, sec.RevocationUnknown, want)
		if _, err := f.verdict(badge); strings.Contains(err.Error()+f.CRLs()[0].Source, "hunter2") || f.logged("hunter2") > 0 {
			t.Errorf("%s: the password is shown", want)
		}
		f.Close()
	}
	elsewhere.expectRequests(t, 0)
}

func TestSilentServers(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	url := serve(t, silent).url
	for want, cfg := range map[string]Config{"not been fetched": {CRLs: []string{url}}, "no answer within": {OCSP: url}} {
		cfg.Timeout = 10 * time.Millisecond
		start(t, cfg, ca).expect(badge, sec.RevocationUnknown, want)
		cfg.AllowUnknown = true
		start(t, cfg, ca).expect(badge, admitted)

		cfg.Timeout = day
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		f := start(t, cfg, ca)
		mentions(t, f.Verify(ctx, badge.Certificate), string(sec.RevocationUnknown))
		f.Close()
		f.expect(badge, sec.RevocationUnknown)
	}
}
