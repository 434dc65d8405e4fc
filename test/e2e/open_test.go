package e2e

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/rig"
)

func TestMebibyteThroughCat(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier})
		serve := rig.Start(t, pair.Badge.Nfcsec("serve", "door", "--", "cat"))
		want := noise(1 << 20)
		open, input := startTyping(t, pair.Door.Nfcsec("open", "door", "--linger=0"))
		go func() { _, _ = io.WriteString(input, want) }()
		open.Until("the whole echo", func() bool { return len(open.Stdout()) >= len(want) })
		input.Close()
		wantExit(t, open, 0)
		if open.Stdout() != want {
			t.Errorf("the echo of %d octets differs", len(open.Stdout()))
		}
		serve.Signal(syscall.SIGTERM)
		wantExit(t, serve, 0)
	})
}

func TestOpenLingersForAnAnswer(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	open := rig.Start(t, withInput(pair.Door.Nfcsec("open", "door", "-v", patientLinger), "question"))
	badge := dial(t, pair.Badge)
	question, err := badge.ReadMessage()
	must(t, err)
	time.Sleep(100 * time.Millisecond) // many turns, so the question is acknowledged
	fmt.Fprintf(badge, "answer to %s", question)
	must(t, badge.Close())
	wantExit(t, open, 0, `"badge-1"`, fmt.Sprintf("%x", badge.Binding()))
	wantText(t, open.Stdout(), "answer to question")
}

func TestOpenDeliversAllInputToASilentPeer(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	want := noise(200_000)
	open := rig.Start(t, withInput(pair.Door.Nfcsec("open", "door", "--linger=1ms"), want))
	if got, err := io.ReadAll(dial(t, pair.Badge)); string(got) != want || err != nil {
		t.Errorf("got %d octets, %v", len(got), err)
	}
	wantExit(t, open, 0)
}

func TestOpenFailures(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault func(*rig.Pair, *rig.Process)
		want  string
	}{
		"peer removed":   {func(p *rig.Pair, _ *rig.Process) { p.Badge.Signal(syscall.SIGKILL) }, "link-lost"},
		"daemon stopped": {func(p *rig.Pair, _ *rig.Process) { p.Door.Stop() }, "shutdown"},
		"daemon killed":  {func(p *rig.Pair, _ *rig.Process) { p.Door.Signal(syscall.SIGKILL) }, "daemon-lost"},
		"interrupted":    {func(_ *rig.Pair, open *rig.Process) { open.Signal(syscall.SIGINT) }, "interrupted"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pair := rig.StartPair(t, rig.Setup{})
			open, _ := startTyping(t, pair.Door.Nfcsec("open", "door"))
			fmt.Fprint(dial(t, pair.Badge), "hello")
			open.WaitFor("hello")
			c.fault(pair, open)
			wantExit(t, open, 1, c.want)
		})
	}
}

func TestOpenWhenThePeerEndsFirst(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	idle, _ := startTyping(t, pair.Door.Nfcsec("open", "door"))
	must(t, dial(t, pair.Badge).Close())
	wantExit(t, idle, 0)

	busy := rig.Start(t, withInput(pair.Door.Nfcsec("open", "door"), noise(32<<20)))
	must(t, dial(t, pair.Badge).Close())
	wantExit(t, busy, 1, "peer-closed")
}

func TestOpenWithAClosedOutput(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	r, w, err := os.Pipe()
	must(t, err)
	r.Close()
	defer w.Close()
	cmd := pair.Door.Nfcsec("open", "door", patientLinger)
	cmd.Stdout = w
	open := rig.Start(t, cmd)
	fmt.Fprint(dial(t, pair.Badge), "hello")
	wantExit(t, open, 1, "writing the output")
}

func TestOpenWaitsThroughRefusals(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true, BadgeName: hostileName, Door: `allow_peers = ["staff-*"]`})
	rig.Start(t, pair.Badge.Nfcsec("serve", "door", "--", "true"))
	wantExit(t, rig.Start(t, pair.Door.Nfcsec("open", "door", "--stop-on-refusal")), 1, "not-allowed")

	open := rig.Start(t, pair.Door.Nfcsec("open", "door"))
	open.WaitFor("not-allowed")
	seen := len(open.Log())
	open.Until("another refusal", func() bool { return len(open.Log()) > seen })
	open.Signal(syscall.SIGINT)
	wantExit(t, open, 1, hostileNameEscaped, "interrupted")
	wantInert(t, open.Log())
}

func TestOpenEscapesControlsOnATerminal(t *testing.T) {
	t.Parallel()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	defer screen.Close()
	must(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	must(t, err)
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)

	pair := rig.StartPair(t, rig.Setup{})
	cmd := pair.Door.Nfcsec("open", "door", patientLinger)
	cmd.Stdout = tty
	open := rig.Start(t, cmd)
	tty.Close()
	badge := dial(t, pair.Badge)
	for _, message := range []string{"Zo\xc3", "\xab\t\x1b[2J\r", "\nover\rwritten\xc3"} {
		must(t, badge.WriteMessage([]byte(message)))
	}
	must(t, badge.Close())
	wantExit(t, open, 0)
	shown, _ := io.ReadAll(screen) // a terminal ends with EIO
	if want := "Zoë\t\\x1b[2J\r\nover\\rwritten\\xc3"; string(shown) != want {
		t.Errorf("the terminal got %q, want %q", shown, want)
	}
}
