//go:build interop

package manual

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
)

func TestGuide(t *testing.T) {
	pages, err := Guide(filepath.Join(rig.Root(t), "docs/guide"))
	check(t, err)
	for _, page := range pages {
		if !page.NeedsSystemd() {
			t.Run(page.Name, func(t *testing.T) {
				t.Parallel()
				newTerminal(t, page).follow(page)
			})
		}
	}
}

// A terminal is one shell, into which a reader types block after block.
type terminal struct {
	t     *testing.T
	shell *rig.Process
	keys  io.Writer
}

// newTerminal starts a shell in an empty folder. It has a network of its own, so that each page
// can use the default ports, and processes of its own, which all end with it.
func newTerminal(t *testing.T, page *Page) *terminal {
	script, keys, err := os.Pipe()
	check(t, err)
	defer script.Close()
	t.Cleanup(func() { keys.Close() })

	cmd := exec.Command("bash", "-euo", "pipefail", "/dev/fd/3")
	cmd.ExtraFiles = []*os.File{script}
	cmd.Dir = rig.Dir(t)
	cmd.Env = append(os.Environ(), environment(t, page)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	// The guide leaves "npm install ws" and "pip install websockets" to the reader, and we to make.
	check(t, os.Symlink(filepath.Join(rig.Root(t), "examples/kiosk/node_modules"), filepath.Join(cmd.Dir, "node_modules")))

	term := &terminal{t, rig.Start(t, cmd), keys}
	t.Cleanup(func() {
		term.shell.Signal(syscall.SIGKILL) // a namespace's first process ignores SIGTERM
		if t.Failed() {
			t.Logf("the terminal:\n%s", term.shell.Stdout())
		}
	})
	term.run(Step{Script: "exec 2>&1; PATH=$PATH:/usr/sbin ip link set lo up"})
	return term
}

// environment has the programs on the PATH, and makes this checkout the guide's git URL.
func environment(t *testing.T, page *Page) []string {
	env := []string{
		"GIT_CONFIG_COUNT=2",
		"GIT_CONFIG_KEY_0=url.file://" + rig.Root(t) + ".insteadOf", "GIT_CONFIG_VALUE_0=https://git.example/nfcsec.git",
		"GIT_CONFIG_KEY_1=url.file://" + rig.Root(t) + ".insteadOf", "GIT_CONFIG_VALUE_1=https://git.example/nfcsec",
		"MAKEFLAGS=",
	}
	if !page.Uses("git clone") {
		env = append(env, "PATH="+rig.Build(t)+":"+os.Getenv("PATH"))
	}
	if page.Uses("go get") {
		// What the page fetches stays out of the user's cache, which serves it the dependencies.
		cache := strings.TrimSpace(rig.Output(t, exec.Command("go", "env", "GOMODCACHE")))
		env = append(env, "GOMODCACHE="+t.TempDir(), "GOPROXY=file://"+cache+"/cache/download", "GOSUMDB=off", "GOFLAGS=-modcacherw")
	}
	return env
}

func (term *terminal) follow(page *Page) {
	if page.Follows != nil {
		term.follow(page.Follows)
	}
	for _, step := range page.Steps {
		term.run(step)
	}
}

// run types a block, and waits for the prompt and for the lines that the page shows.
func (term *terminal) run(step Step) {
	const prompt = "[the block is done]"
	start := len(term.shell.Stdout())
	_, err := fmt.Fprintf(term.keys, "%s\necho '%s'\n", step.Script, prompt)
	check(term.t, err)
	term.shell.Until(fmt.Sprintf("the end of\n%s\nand the lines %q", step.Script, step.Prints), func() bool {
		output := term.shell.Stdout()[start:]
		return strings.Contains(output, prompt) && len(step.Missing(output)) == 0
	})
}
