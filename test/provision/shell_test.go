//go:build interop

// Package provision tests nfcsec init, ca and psk as a user runs them: from a shell.
package provision

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// A shell runs command lines in an empty folder, with the programs on its PATH.
type shell struct {
	t   *testing.T
	dir string
}

func newShell(t *testing.T) shell {
	t.Parallel()
	return shell{t, rig.Dir(t)}
}

func (s shell) command(line string) *exec.Cmd {
	cmd := exec.Command("sh", "-ec", line)
	cmd.Dir = s.dir
	// A program built with -race would otherwise sleep for a second as it exits.
	cmd.Env = append(os.Environ(), "PATH="+rig.Build(s.t)+":"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// run returns the standard output of lines that must succeed.
func (s shell) run(lines ...string) string {
	s.t.Helper()
	return rig.Output(s.t, s.command(strings.Join(lines, "\n")))
}

// expect checks a line's exit status, and that its outputs hold each text.
func (s shell) expect(line string, status int, texts ...string) {
	s.t.Helper()
	p, got := rig.Run(s.t, s.command(line))
	output := p.Stdout() + p.Log()
	if got != status {
		s.t.Errorf("%s: exit status %d, want %d:\n%s", line, got, status, output)
	}
	for _, text := range texts {
		if !strings.Contains(output, text) {
			s.t.Errorf("%s: no %q in:\n%s", line, text, output)
		}
	}
}

type listed struct{ Name, Serial, Status, Reason string }

// list runs a list command with --json.
func (s shell) list(line string) (items []listed) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.run(line+" --json")), &items); err != nil || items == nil {
		s.t.Fatalf("%s: no JSON array: %v", line, err)
	}
	return items
}
