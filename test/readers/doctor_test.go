package readers

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
)

// wantExit runs cmd and returns both its outputs.
func wantExit(t *testing.T, cmd *exec.Cmd, want int, words ...string) string {
	t.Helper()
	p, status := rig.Run(t, cmd)
	if status != want {
		t.Fatalf("%s: exit status %d, want %d:\n%s%s", p, status, want, p.Stdout(), p.Log())
	}
	for _, word := range words {
		if !strings.Contains(p.Stdout()+p.Log(), word) {
			t.Errorf("%s: no %q in:\n%s%s", p, word, p.Stdout(), p.Log())
		}
	}
	return p.Stdout()
}

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return v
}

// withoutDaemon returns the doctor's command, with a socket that nobody has.
func withoutDaemon(t *testing.T, tags []string, args ...string) *exec.Cmd {
	args = append([]string{"doctor", "--socket", filepath.Join(rig.Dir(t), "none")}, args...)
	return exec.Command(filepath.Join(rig.Build(t, tags...), "nfcsec"), args...)
}

func TestDoctorBesideADaemonThatWorksAndThenDies(t *testing.T) {
	pair := rig.StartPair(t, rig.Setup{})
	pair.Door.WaitUp()
	if report := decode[struct{ OK bool }](t, wantExit(t, pair.Door.Nfcsec("doctor", "--json"), 0)); !report.OK {
		t.Errorf("%+v", report)
	}
	wantExit(t, pair.Door.Nfcsec("doctor", "--self-test", pair.Device, pair.Device), 1, `the running daemon's reader "front"`)

	pair.Door.Signal(syscall.SIGKILL)
	pair.Door.Wait()
	wantExit(t, pair.Door.Nfcsec("doctor"), 1, "is stale", pair.Door.Socket)
}

func TestALibnfcDeviceInABuildWithoutItSaysHowToGetOne(t *testing.T) {
	d := rig.StartDaemon(t, rig.Reader("front", "libnfc:pn532_uart:"+filepath.Join(rig.Dir(t), "tty"), "initiator", "llcp", false))
	wantExit(t, rig.Command(t, "nfcsecd", "--config", d.Config, "--check"), 0, `warning: reader "front"`, "-tags libnfc")
	wantExit(t, d.Nfcsec("doctor"), 1, `"front" is down`, "-tags libnfc")
}

func TestSelfTestCommand(t *testing.T) {
	air := "udp:" + rig.FreeUDP(t)
	wantExit(t, withoutDaemon(t, nil, "--self-test", air, air), 0, "carrier dep", "32768 octets out at", "passed")
	wantExit(t, withoutDaemon(t, nil, "--self-test", "--timeout", "50ms", air, "udp:"+rig.FreeUDP(t)), 1, "no channel within 50ms")
	for word, args := range map[string][]string{
		"no driver":    {"usb"},
		"name two":     {"--self-test", air},
		"same reader":  {"--self-test", "kernel:none", "kernel:none"},
		"from 1 to":    {"--self-test", "--size", "0", air, air},
		"belong to --": {"--size", "1"},
	} {
		wantExit(t, withoutDaemon(t, nil, args...), 2, word)
	}
}
