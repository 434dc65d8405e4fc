package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
)

// demo returns a command that has an empty folder as its only place to write, and checks that it stays so.
func demo(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	dir := filepath.Join(rig.Dir(t), `a 'b"`)
	must(t, os.Mkdir(dir, 0o700))
	t.Cleanup(func() {
		if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
			t.Errorf("left behind: %v, %v", left, err)
		}
	})
	cmd := rig.Command(t, "nfcsec", append([]string{"demo"}, args...)...)
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir, "HOME=" + dir}
	return cmd
}

func TestDemo(t *testing.T) {
	t.Parallel()
	anonymous := []string{"not authenticated", "authenticates nobody"}
	for flag, want := range map[string][]string{
		"--suite=cert":    {`authenticated "badge-1"`, `authenticated "door-1"`, `received "welcome, badge-1"`, "untrusted", "rejected-by-peer"},
		"--suite=psk":     {`authenticated "badge-1"`, `received "welcome, badge-1"`, "unknown-key"},
		"--suite=ecdh256": anonymous,
		"--suite=ecdh192": anonymous,
		"--ttp":           {`"badge-1" is valid`, `"badge-1" is revoked`, `refused "badge-1": revoked`, "untrusted"},
	} {
		for _, carrier := range carriers {
			t.Run(flag[2:]+"/"+carrier, func(t *testing.T) {
				t.Parallel()
				out := rig.Output(t, demo(t, flag, "--carrier="+carrier))
				wantText(t, out, want...)
				wantText(t, out, `received "open, please"`, " ms ")
				wantInert(t, out)
				if strings.Contains(flag, "ecdh") {
					// Both ends' bindings, for each of two taps.
					bindings := regexp.MustCompile(`[0-9a-f]{64}`).FindAllString(out, -1)
					if len(bindings) != 4 || len(slices.Compact(bindings)) != 2 {
						t.Errorf("wrong bindings in:\n%s", out)
					}
				}
			})
		}
	}
}

func TestDemoCleansUpWhenCutShort(t *testing.T) {
	t.Parallel()
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGHUP} {
		for _, after := range []string{"Set up", "The badge taps"} {
			p := rig.Start(t, demo(t, "--ttp"))
			p.WaitFor(after)
			p.Signal(signal)
			if status := p.Wait(); status == 1 {
				wantText(t, p.Log(), "interrupted")
			} else if !strings.Contains(p.Stdout(), "Stopped the daemons") { // it may have been quicker than the signal
				t.Errorf("exit status %d after %s", status, signal)
			}
		}
	}

	r, w, err := os.Pipe()
	must(t, err)
	r.Close()
	defer w.Close()
	cmd := demo(t)
	cmd.Stdout = w
	wantExit(t, rig.Start(t, cmd), 1)
}
