//go:build interop

package promises

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.com/nfcsec/test/rig"
)

// releases lists every released commit. None is ever taken out.
var releases = []string{
	"d16efa8f0eb067799a3f997e183ebda4c68b07ce",
}

// A version is a source tree and the programs that were built from it.
type version struct{ name, source, bin string }

var (
	scratch string
	built   = map[string]version{}
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "releases"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

// againstEachRelease runs a test with a release and with this checkout.
func againstEachRelease(t *testing.T, test func(t *testing.T, released, ours version)) {
	ours := version{"ours", rig.Root(t), rig.Build(t)}
	for _, commit := range releases {
		if built[commit].bin == "" {
			built[commit] = buildRelease(t, commit)
		}
		t.Run(commit[:7], func(t *testing.T) { test(t, built[commit], ours) })
	}
}

func buildRelease(t *testing.T, commit string) version {
	root, dir := rig.Root(t), filepath.Join(scratch, commit)
	if p, status := rig.Run(t, command(root, "git", "cat-file", "-e", commit+"^{commit}")); status != 0 {
		t.Fatalf("the released commit %s is not in this checkout's history, as in a shallow clone: "+
			"run `git fetch --unshallow`, or have CI clone the whole history\n%s", commit, p.Log())
	}
	check(t, os.MkdirAll(dir, 0o755))
	rig.Output(t, command(root, "git", "archive", "-o", dir+".tar", commit))
	rig.Output(t, command(dir, "tar", "-xf", dir+".tar"))
	// With -trimpath the build cache serves the next run, though the folder differs.
	compile(t, dir, "go", "build", "-trimpath", "-buildvcs=false", "-o", "bin/", "./cmd/...")
	return version{"released", dir, filepath.Join(dir, "bin")}
}

// compile runs a tool that may need longer than the rig's patience while the build cache is empty.
func compile(t *testing.T, dir, program string, args ...string) {
	t.Helper()
	if out, err := command(dir, program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
}

func command(dir, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	return cmd
}

func (v version) String() string { return v.name }

// command returns a command for one of the version's programs, to run in dir.
func (v version) command(dir, program string, args ...string) *exec.Cmd {
	return command(dir, filepath.Join(v.bin, program), args...)
}

// nfcsec runs a command that needs no daemon and must succeed, and returns its output.
func (v version) nfcsec(t *testing.T, dir string, args ...string) string {
	t.Helper()
	return rig.Output(t, v.command(dir, "nfcsec", args...))
}

// daemon starts the version's nfcsecd on dir/NAME.toml, whose socket is NAME.sock.
func (v version) daemon(t *testing.T, dir, name string) *rig.Daemon {
	t.Helper()
	return rig.StartDaemonAt(t, v.bin, filepath.Join(dir, name+".toml"), filepath.Join(dir, name+".sock"))
}

// configured starts it on a new configuration.
func (v version) configured(t *testing.T, config string) *rig.Daemon {
	t.Helper()
	dir := rig.Dir(t)
	write(t, dir, "d.toml", fmt.Sprintln(`socket = "d.sock"`)+config)
	return v.daemon(t, dir, "d")
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	check(t, err)
	return string(text)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
