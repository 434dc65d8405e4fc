//go:build interop

package examples

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func python(t *testing.T) string {
	t.Helper()
	path := os.Getenv("NFCSEC_PYTHON")
	if path == "" {
		t.Fatal("NFCSEC_PYTHON must name a Python that has requirements.txt; make test-examples sets it")
	}
	return path
}

// app returns a command that finds d through its environment.
func app(d *rig.Daemon, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "NFCSEC_SOCKET="+d.Socket)
	return cmd
}

// swapBadge restarts the pair's badge with another certificate.
func swapBadge(pair *rig.Pair, id *testpki.Identity) {
	pair.Badge.Stop()
	pair.Badge.Configure(rig.Reader("coil", pair.Device, "target", "llcp", true) +
		"[[service]]\nname = 'door'\nrole = 'recipient'\nsuites = ['cert']\n" + pair.Credentials(id))
	pair.Badge.Restart()
}

// buildOutside builds copies of the Go examples in a module of their own, as a user would.
func buildOutside(t *testing.T) (bin string) {
	t.Helper()
	root, dir := rig.Root(t), t.TempDir()
	for _, name := range []string{"door", "badge"} {
		must(t, os.CopyFS(filepath.Join(dir, name), os.DirFS(filepath.Join(root, "examples", name))))
	}
	sums, err := os.ReadFile(filepath.Join(root, "go.sum"))
	must(t, err)
	testpki.WriteFile(t, filepath.Join(dir, "go.sum"), sums)
	testpki.WriteFile(t, filepath.Join(dir, "go.mod"), fmt.Appendf(nil,
		"module integrator.example/app\n\ngo 1.26.0\n\nrequire example.com/nfcsec v0.0.0\n\nreplace example.com/nfcsec => %q\n", root))
	build := exec.Command("go", "build", "-mod=mod", "-buildvcs=false", "-o", "bin/", "./...")
	build.Dir = dir
	rig.Output(t, build)
	return filepath.Join(dir, "bin")
}

func TestDoors(t *testing.T) {
	bin := buildOutside(t)
	for name, command := range map[string][]string{
		"go":     {filepath.Join(bin, "door")},
		"python": {python(t), filepath.Join(rig.Root(t), "examples/door-python/door.py")},
	} {
		t.Run(name, func(t *testing.T) { testDoor(t, command, filepath.Join(bin, "badge")) })
	}
	t.Run("nfcsec door", func(t *testing.T) {
		pair := rig.StartPair(t, rig.Setup{})
		rig.Start(t, pair.Door.Nfcsec("door", "door", "--members", testpki.WriteFile(t, t.TempDir()+"/members.csv", []byte("badge,name\nbadge-1,Ann\n"))))
		if got := rig.Output(t, app(pair.Badge, filepath.Join(bin, "badge"))); got != `"door-1" says "Welcome, Ann"`+"\n" {
			t.Errorf("the badge printed %s", got)
		}
	})
}

func testDoor(t *testing.T, command []string, badge string) {
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	dir := t.TempDir()
	unlocks, jammed := filepath.Join(dir, "unlocks"), filepath.Join(dir, "jammed")
	door := rig.Start(t, app(pair.Door, command[0], append(command[1:], "badge-0,badge-1",
		"sh", "-c", `[ ! -e "$1" ] && printf x >>"$0"`, unlocks, jammed)...))

	tap := func(want string, wantStatus, wantUnlocks int) {
		t.Helper()
		p, status := rig.Run(t, app(pair.Badge, badge))
		marks, _ := os.ReadFile(unlocks)
		if got := p.Stdout() + p.Log(); !strings.Contains(got, want) || status != wantStatus || len(marks) != wantUnlocks {
			t.Fatalf("the badge exited with %d after %d unlocks: %s\nwant %d after %d: %s", status, len(marks), got, wantStatus, wantUnlocks, want)
		}
	}
	tap(`"door-1" says "welcome"`, 0, 1)

	pair.Door.WaitApps(1)
	pair.Door.Signal(syscall.SIGKILL)
	pair.Door.Wait()
	pair.Door.Restart()
	tap(`"door-1" says "welcome"`, 0, 2)

	must(t, os.WriteFile(jammed, nil, 0o600))
	tap(`says "out of order"`, 1, 2)
	must(t, os.Remove(jammed))

	swapBadge(pair, pair.CA.Leaf("badge-1\x1b[2J"))
	tap(`says "denied"`, 1, 2)
	door.WaitFor(`badge-1\x1b[2J`)

	swapBadge(pair, testpki.NewCA(t, "other CA").Leaf("badge-1"))
	tap("rejected-by-peer", 1, 2)
	door.WaitFor("untrusted")
	if strings.Contains(door.Log(), "\x1b") {
		t.Errorf("an escape reached the door's log: %q", door.Log())
	}
}
