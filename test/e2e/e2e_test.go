package e2e

import (
	"io"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

var (
	carriers = []string{"dep", "llcp", "apdu"}
	suites   = []string{"cert", "psk", "ecdh256", "ecdh192"}
)

// hostileName would clear a terminal, forge a line, reverse what follows and run a command.
const (
	hostileName        = "a\x1b[2J\n\u202e\u009b$(id)"
	hostileNameEscaped = `a\x1b[2J\n\u202e\u009b$(id)`
)

// patientLinger keeps a busy machine from passing for a silent peer.
const patientLinger = "--linger=2m"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// each runs a parallel subtest for each of names.
func each(t *testing.T, names []string, test func(t *testing.T, name string)) {
	t.Parallel()
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name)
		})
	}
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func withInput(cmd *exec.Cmd, input string) *exec.Cmd {
	cmd.Stdin = strings.NewReader(input)
	return cmd
}

// startTyping starts cmd with an input that stays open.
func startTyping(t *testing.T, cmd *exec.Cmd) (*rig.Process, io.WriteCloser) {
	t.Helper()
	input, err := cmd.StdinPipe()
	must(t, err)
	return rig.Start(t, cmd), input
}

// wantExit waits for p, and checks its status and that its standard error has each of texts.
func wantExit(t *testing.T, p *rig.Process, status int, texts ...string) {
	t.Helper()
	if got := p.Wait(); got != status {
		t.Errorf("%s: exit status %d, want %d", p, got, status)
	}
	wantText(t, p.Log(), texts...)
}

func wantText(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%s", text, got)
		}
	}
}

func wantInert(t *testing.T, got string) {
	t.Helper()
	if strings.ContainsAny(got, "\x1b\u202e\u009b") {
		t.Errorf("a control character got through: %q", got)
	}
}

func dial(t *testing.T, d *rig.Daemon) *client.Conn {
	t.Helper()
	conn, err := client.New(d.Socket).Dial(t.Context(), "door", &client.Options{Timeout: rig.Patience})
	must(t, err)
	t.Cleanup(func() { _ = conn.Shutdown(t.Context()) })
	return conn
}

// connect returns the two ends of the pair's next channel.
func connect(t *testing.T, pair *rig.Pair) (door, badge *client.Conn) {
	t.Helper()
	listener, err := client.New(pair.Badge.Socket).Listen(t.Context(), "door", &client.Options{Timeout: rig.Patience})
	must(t, err)
	defer listener.Close()
	door = dial(t, pair.Door)
	badge, err = listener.AcceptConn()
	must(t, err)
	t.Cleanup(func() { _ = badge.Shutdown(t.Context()) })
	return door, badge
}
