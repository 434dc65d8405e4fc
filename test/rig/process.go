package rig

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A Process is a running program. Call its methods from the test's goroutine.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr buffer
	exited         chan struct{}
}

// Start starts cmd and records the outputs that cmd does not direct elsewhere. When the test
// ends, the process is stopped; a panic or a data race in it fails the test, and a failed
// test shows its standard error.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	cmd.Env = append(cmd.Environ(), "GORACE=atexit_sleep_ms=0")
	cmd.WaitDelay = 5 * time.Second // a grandchild may hold the outputs open
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL // a test that times out runs no clean-up
	check(t, cmd.Start())
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // the status is in ProcessState
	}()
	t.Cleanup(func() {
		defer p.report()
		p.Stop()
	})
	return p
}

// Run starts cmd and waits for it. It returns the process, for its outputs, and the exit status.
func Run(t testing.TB, cmd *exec.Cmd) (*Process, int) {
	t.Helper()
	p := Start(t, cmd)
	return p, p.Wait()
}

// Output runs cmd, which must succeed, and returns its standard output.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	p, status := Run(t, cmd)
	if status != 0 {
		t.Fatalf("%s: exit status %d\n%s", p, status, tail(p.Stdout()))
	}
	return p.Stdout()
}

// String returns the command line.
func (p *Process) String() string {
	return strings.Join(append([]string{filepath.Base(p.cmd.Path)}, p.cmd.Args[1:]...), " ")
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Log returns the standard error so far.
func (p *Process) Log() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Until waits until done returns true. It fails the test at once if the process ends first.
func (p *Process) Until(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, what+" from "+p.String(), func() bool {
		p.t.Helper()
		exited := p.Exited()
		if done() {
			return true
		}
		if exited {
			p.t.Fatalf("%s ended (%s) before %s\n%s", p, p.cmd.ProcessState, what, tail(p.Stdout()))
		}
		return false
	})
}

// WaitFor waits until text appears on either output.
func (p *Process) WaitFor(text string) {
	p.t.Helper()
	p.Until("the text "+text, func() bool { return strings.Contains(p.Log(), text) || strings.Contains(p.Stdout(), text) })
}

// Signal sends sig, unless the process has ended.
func (p *Process) Signal(sig os.Signal) { _ = p.cmd.Process.Signal(sig) }

// Wait waits for the process to end and returns its exit status, which is -1 if a signal killed it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Signal(syscall.SIGQUIT) // a Go program prints its goroutines
		time.AfterFunc(5*time.Second, func() { p.Signal(syscall.SIGKILL) })
		<-p.exited
		p.t.Fatalf("%s did not end", p)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit status.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Signal(syscall.SIGCONT)
	return p.Wait()
}

func (p *Process) report() {
	log := p.Log()
	if strings.Contains(log, "WARNING: DATA RACE") || strings.Contains(log, "\ngoroutine ") {
		p.t.Errorf("%s crashed or raced:\n%s", p, log)
	} else if p.t.Failed() && log != "" {
		p.t.Logf("%s:\n%s", p, tail(log))
	}
}

func tail(s string) string { return s[max(0, len(s)-8<<10):] }

type buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}
