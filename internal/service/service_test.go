package service

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/google/go-cmp/cmp"

	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/testpki"
)

var quiet = slog.New(slog.DiscardHandler)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) expect(t *testing.T, text string, want int) {
	t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if got := strings.Count(b.text.String(), text); got != want {
		t.Fatalf("%q is logged %d times, want %d:\n%s", text, got, want, &b.text)
	}
}

func TestJournalFields(t *testing.T) {
	var got map[string]string
	log := slog.New(&journalHandler{level: slog.LevelInfo, send: func(m string, p journal.Priority, fields map[string]string) error {
		got = fields
		got["MESSAGE"], got["PRIORITY"] = m, string(rune('0'+p))
		delete(got, "SYSLOG_IDENTIFIER")
		return nil
	}})
	log.With("reader", "front").WithGroup("app").Warn("refused\n",
		"peer", "x\nPRIORITY=0\x1b[2J\u202e", slog.Group("id", "user-name", "a reason=b"), slog.Attr{})
	log.Debug("unseen")
	want := map[string]string{
		"MESSAGE":                 `refused\n reader=front app.peer="x\nPRIORITY=0\x1b[2J\u202e" app.id.user-name="a reason=b"`,
		"PRIORITY":                "4",
		"NFCSEC_READER":           "front",
		"NFCSEC_APP_PEER":         `x\nPRIORITY=0\x1b[2J\u202e`,
		"NFCSEC_APP_ID_USER_NAME": "a reason=b",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestJournalFallsBackToItsStream(t *testing.T) {
	var stream bytes.Buffer
	slog.New(&journalHandler{level: slog.LevelInfo, fallback: &stream,
		send: func(string, journal.Priority, map[string]string) error { return syscall.ENOENT },
	}).Error("refused", "peer", "a\n<0>b")
	if want := "<3>refused peer=\"a\\n<0>b\"\n"; stream.String() != want {
		t.Errorf("got %q, want %q", &stream, want)
	}
}

func TestAnInheritedJournalStreamIsNotOurs(t *testing.T) {
	t.Setenv("JOURNAL_STREAM", "1:1")
	if _, text := NewLogger(slog.LevelInfo).Handler().(*slog.TextHandler); !text {
		t.Error("the logger does not write to standard error")
	}
}

func TestReloadNotifies(t *testing.T) {
	dir, err := os.MkdirTemp("", "notify")
	check(t, err)
	defer os.RemoveAll(dir)
	manager, err := net.ListenPacket("unixgram", filepath.Join(dir, "s"))
	check(t, err)
	defer manager.Close()
	check(t, manager.SetDeadline(time.Now().Add(time.Minute)))
	t.Setenv("NOTIFY_SOCKET", manager.LocalAddr().String())

	hangups, results := CatchHangups(), make(chan error, 1)
	go hangups.Run(t.Context(), quiet, func() error { return <-results })
	for result, ready := range map[error]string{
		nil:                          `^READY=1\nSTATUS=$`,
		errors.New("bad\nMAINPID=1"): `^READY=1\nSTATUS=reload failed: bad\\nMAINPID=1$`,
	} {
		results <- result
		check(t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
		for _, want := range []string{`^RELOADING=1\nMONOTONIC_USEC=\d+\n$`, ready} {
			message := make([]byte, 1024)
			n, _, err := manager.ReadFrom(message)
			check(t, err)
			if !regexp.MustCompile(want).Match(message[:n]) {
				t.Errorf("got %q, want %s", message[:n], want)
			}
		}
	}
}

func TestWatchdogFollowsHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log logBuffer
		var stuck atomic.Bool
		var pings atomic.Int32
		go feed(t.Context(), slog.New(slog.NewTextHandler(&log, nil)), 20*time.Second, func(ctx context.Context) error {
			if stuck.Load() {
				<-ctx.Done()
			}
			return ctx.Err()
		}, func() { pings.Add(1) })

		for i, want := range []int32{12, 0, 12} {
			stuck.Store(i == 1)
			time.Sleep(59 * time.Second)
			if got := pings.Swap(0); got != want {
				t.Errorf("phase %d: %d pings, want %d", i, got, want)
			}
		}
		log.expect(t, "unhealthy", 1)
		log.expect(t, "healthy again", 1)
	})
}

func TestAdoptSortsSockets(t *testing.T) {
	stream, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer stream.Close()
	datagram, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer datagram.Close()
	a, err := stream.File()
	check(t, err)
	b, err := datagram.File()
	check(t, err)

	listeners, conns, err := adopt([]*os.File{b, a})
	check(t, err)
	if len(listeners) != 1 || len(conns) != 1 ||
		listeners[0].Addr().String() != stream.Addr().String() || conns[0].LocalAddr().String() != datagram.LocalAddr().String() {
		t.Fatalf("got %v and %v", listeners, conns)
	}
	check(t, errors.Join(listeners[0].Close(), conns[0].Close()))

	plain, err := os.Open(os.DevNull)
	check(t, err)
	if _, _, err := adopt([]*os.File{plain}); !errors.Is(err, syscall.ENOTSOCK) {
		t.Errorf("a plain file gives %v", err)
	}
}

func TestWarningsComeEarlyAndDaily(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log logBuffer
		crl := Expiry{Kind: "crl", Name: "ca.crl", From: time.Now(), To: time.Now().Add(8 * day)}
		go WarnOfExpiry(t.Context(), slog.New(slog.NewTextHandler(&log, nil)), func() []Expiry { return []Expiry{crl, crl} })

		time.Sleep(6*day - time.Hour)
		log.expect(t, "ca.crl", 0)
		time.Sleep(2 * day)
		log.expect(t, "expires soon", 2)
		log.expect(t, "has expired", 0)
		time.Sleep(2 * time.Hour)
		log.expect(t, "has expired", 1)
	})
}

func TestMetrics(t *testing.T) {
	ca := testpki.NewCA(t, "site")
	crl := ca.WriteCRL(filepath.Join(t.TempDir(), "ca.crl"))
	v, err := pki.New(pki.Config{CAs: testpki.Certificates(ca.Reissue(ca, testpki.Expired()), ca), CRLs: []string{crl}})
	check(t, err)
	defer v.Close()
	registry := NewRegistry("test")
	registry.MustRegister(ExpiryCollector("test", func() []Expiry { return append(VerifierExpiries(v), VerifierExpiries(v)...) }))
	server, err := ServeMetrics("127.0.0.1:0", registry, quiet)
	check(t, err)
	defer server.Close()

	resp, err := http.Get("http://" + server.Addr().String() + "/metrics")
	check(t, err)
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	check(t, err)
	for _, want := range []string{
		`test_expiry_seconds{kind="ca",name="CN=site"} \d`,
		`test_expiry_seconds{kind="crl",name=".*ca.crl"} 2\.59\d*e\+06`,
		`test_build_info{version=`, `go_goroutines `,
	} {
		if !regexp.MustCompile(want).Match(page) {
			t.Errorf("no %s in:\n%s", want, page)
		}
	}
	for address, good := range map[string]bool{"127.0.0.1:9743": true, ":9743": true, "9743": false, "host:99999": false} {
		if err := CheckMetricsAddress(address); (err == nil) != good {
			t.Errorf("%s: %v", address, err)
		}
	}
}
