package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func TestServeEnvironment(t *testing.T) {
	each(t, []string{"cert", "ecdh256"}, func(t *testing.T, suite string) {
		pair := rig.StartPair(t, rig.Setup{Suite: suite, BadgeName: hostileName})
		cmd := pair.Door.Nfcsec("serve", "door", "--once", "-v", "--", "env")
		cmd.Env = append(cmd.Env, "NFCSEC_PEER=inherited", "NFCSEC_PEER_CERTIFICATE=inherited")
		serve := rig.Start(t, cmd)
		badge := dial(t, pair.Badge)
		output, err := io.ReadAll(badge)
		must(t, err)
		wantExit(t, serve, 0, "served")

		env := string(output)
		wantText(t, env, fmt.Sprintf("NFCSEC_BINDING=%x\n", badge.Binding()), "NFCSEC_SUITE="+suite+"\n",
			"NFCSEC_SERVICE=door\n", "NFCSEC_READER=front\n", "NFCSEC_CARRIER=llcp\n", "NFCSEC_TTP=false\n")
		if suite == "cert" {
			wantText(t, env, "NFCSEC_PEER="+hostileNameEscaped+"\n", "NFCSEC_PEER_AUTHENTICATED=true\n", "NFCSEC_PEER_CERTIFICATE=-----BEGIN")
		} else {
			wantText(t, env, "NFCSEC_PEER=\n", "NFCSEC_PEER_AUTHENTICATED=false\n", "NFCSEC_PEER_CERTIFICATE=\n")
		}
		wantInert(t, serve.Log())
	})
}

func TestServeSurvivesRestarts(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	serve := rig.Start(t, pair.Door.Nfcsec("serve", "door", "--", "sh", "-c", `echo "hello, $NFCSEC_PEER"; exit 3`))
	tap := func() {
		t.Helper()
		wantText(t, rig.Output(t, pair.Badge.Nfcsec("open", "door", patientLinger)), "hello, badge-1\n")
	}
	for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		tap()
		pair.Door.WaitApps(1)
		pair.Door.Signal(signal)
		pair.Door.Wait()
		pair.Door.Restart()
	}
	tap()
	serve.Signal(syscall.SIGTERM)
	wantExit(t, serve, 0, "exit status 3", "waiting for the daemon", "the daemon is back")
}

func TestServeKeepsTheChannelForACommandThatOnlyReads(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	file, want := filepath.Join(t.TempDir(), "received"), noise(100_000)
	serve := rig.Start(t, pair.Door.Nfcsec("serve", "door", "--once", "--", "sh", "-c", `exec cat >"$0"`, file))
	rig.Output(t, withInput(pair.Badge.Nfcsec("open", "door", "--linger=0"), want))
	wantExit(t, serve, 0)
	if got, err := os.ReadFile(file); string(got) != want {
		t.Errorf("got %d octets, %v", len(got), err)
	}
}

func TestServeLetsACommandFinishAfterItsChannel(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	serve := rig.Start(t, pair.Door.Nfcsec("serve", "door", "--once", "--", "sh", "-c", `cat; echo late; echo locked again >&2`))
	must(t, dial(t, pair.Badge).Close())
	wantExit(t, serve, 1, "locked again", "5 octets of output came after the channel's end (peer-closed)")
}

// startSleeper serves a command that leaves the waiting to a child of its own, and taps it.
func startSleeper(t *testing.T, pair *rig.Pair, flags ...string) (serve *rig.Process, badge *client.Conn, pid int) {
	t.Helper()
	args := append(append([]string{"serve", "door"}, flags...), "--", "sh", "-c", `sleep 600 & echo $!; wait`)
	serve = rig.Start(t, pair.Door.Nfcsec(args...))
	badge = dial(t, pair.Badge)
	_, err := fmt.Fscanln(bufio.NewReader(badge), &pid)
	must(t, err)
	return serve, badge, pid
}

func waitGone(t *testing.T, pid int) {
	t.Helper()
	rig.Eventually(t, "the command's child to end", func() bool {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
}

func TestServeStopsACommand(t *testing.T) {
	each(t, []string{"outliving its channel", "not reading", "on SIGTERM"}, func(t *testing.T, when string) {
		pair := rig.StartPair(t, rig.Setup{})
		serve, badge, pid := startSleeper(t, pair, "--grace=200ms")
		switch when {
		case "outliving its channel":
			must(t, badge.Close())
			serve.WaitFor("stopped, 200ms after its channel ended")
		case "not reading":
			_, _ = io.WriteString(badge, noise(200_000)) // the end may cut it short
			serve.WaitFor("left its input unread")
		}
		serve.Signal(syscall.SIGTERM)
		wantExit(t, serve, 0)
		waitGone(t, pid)
		<-badge.Done()
		if reason := badge.EndReason(); reason != client.EndClosed && reason != client.EndPeerClosed {
			t.Errorf("the channel ended as %s", reason)
		}
	})
}

func TestServeBoundsItsCommands(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	_, badge, pid := startSleeper(t, pair, "--max-commands=1")
	must(t, badge.Close())
	_, err := client.New(pair.Badge.Socket).Dial(t.Context(), "door", &client.Options{Timeout: 500 * time.Millisecond})
	if !errors.Is(err, client.ErrNoPeer) {
		t.Fatalf("while the only command runs: %v", err)
	}
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	_, err = dial(t, pair.Badge).ReadMessage()
	must(t, err)
}
