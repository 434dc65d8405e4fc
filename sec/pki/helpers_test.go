package pki

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

const (
	admitted sec.Reason = ""
	day                 = 24 * time.Hour
	patience            = time.Minute
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a Verifier with a clock that can be moved, and a log.
type fixture struct {
	*Verifier
	t      testing.TB
	offset atomic.Int64

	mu  sync.Mutex
	log strings.Builder
}

func start(t testing.TB, cfg Config, cas ...*testpki.Identity) *fixture {
	t.Helper()
	f := &fixture{t: t}
	cfg.CAs = testpki.Certificates(cas...)
	cfg.Now, cfg.Logger = f.now, slog.New(slog.NewTextHandler(f, nil))
	if cfg.Timeout == 0 {
		cfg.Timeout = patience
	}
	var err error
	f.Verifier, err = New(cfg)
	check(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func (f *fixture) now() time.Time          { return time.Now().Add(time.Duration(f.offset.Load())) }
func (f *fixture) advance(d time.Duration) { f.offset.Add(int64(d)) }

func (f *fixture) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(p)
}

func (f *fixture) logged(text string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Count(f.log.String(), text)
}

func (f *fixture) verdict(id *testpki.Identity) (sec.Reason, error) {
	f.t.Helper()
	err := f.Verify(context.Background(), id.Certificate)
	if err == nil {
		return admitted, nil
	}
	var refusal *sec.Refusal
	if !errors.As(err, &refusal) {
		f.t.Fatalf("%v is no refusal", err)
	}
	return refusal.Reason, err
}

// expect checks the reason, and that the message has each of details.
func (f *fixture) expect(id *testpki.Identity, want sec.Reason, details ...string) {
	f.t.Helper()
	got, err := f.verdict(id)
	if got != want {
		f.t.Fatalf("%s: got %v, want %q", name(id.Certificate), err, want)
	}
	for _, detail := range details {
		mentions(f.t, err, detail)
	}
}

func (f *fixture) eventually(id *testpki.Identity, want sec.Reason) {
	f.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if got, _ := f.verdict(id); got == want {
			return
		}
	}
	f.expect(id, want)
}

// warns checks that there is one warning for each of texts, in that order, and no other.
func (f *fixture) warns(texts ...string) {
	f.t.Helper()
	f.Settle(f.t.Context())
	if got := f.Warnings(); !slices.EqualFunc(got, texts, strings.Contains) {
		f.t.Fatalf("got the warnings\n\t%s\nwant %q", strings.Join(got, "\n\t"), texts)
	}
}

func mentions(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}
