package bench

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// patience bounds each step that should take milliseconds.
const patience = time.Minute

// A process is a program that the benchmark has started. It logs to a file.
type process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// findProgram prefers the program that was built or installed together with this one.
func findProgram(name string) (string, error) {
	var places []string
	if self, err := os.Executable(); err == nil {
		places = append(places, filepath.Join(filepath.Dir(self), name), filepath.Join(filepath.Dir(self), "../sbin", name))
	}
	for _, place := range append(places, name) {
		if path, err := exec.LookPath(place); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is neither beside nfcsec nor on PATH: install it, or in a checkout run make and then bin/nfcsec bench", name)
}

// start runs one of the project's programs.
func (s *site) start(program string, args ...string) (*process, error) {
	path, err := findProgram(program)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path, args...)
	cmd.Env = []string{} // it is no part of any systemd unit that this process is in
	return s.launch(cmd)
}

func (s *site) launch(cmd *exec.Cmd) (*process, error) {
	s.processes++
	log, err := os.Create(s.path(fmt.Sprint(s.processes, ".log")))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, log: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // an early exit is reported by whoever needed the process
		close(p.exited)
	}()
	return p, nil
}

// await asks until the process is ready.
func (p *process) await(ctx context.Context, ready func() bool) error {
	for giveUp := time.Now().Add(patience); !ready(); {
		select {
		case <-p.exited:
			return p.failure("exited")
		case <-ctx.Done():
			return ctx.Err()
		case now := <-time.After(5 * time.Millisecond):
			if now.After(giveUp) {
				return p.failure("did not come up")
			}
		}
	}
	return nil
}

func (p *process) failure(what string) error {
	log, _ := os.ReadFile(p.log) // with no log, the rest still says something
	return fmt.Errorf("%s %s; its log ends:\n%s", p.cmd.Path, what, bytes.TrimSpace(log[max(0, len(log)-1000):]))
}

// stop may be called on nil. The process holds nothing that is worth a clean exit.
func (p *process) stop() {
	if p != nil {
		_ = p.cmd.Process.Kill() // fails only if it has exited
		<-p.exited
	}
}

// cpuClock returns the ID of the clock that counts the process's time on a core.
func (p *process) cpuClock() int32 {
	const scheduled = 2 // as in clock_getcpuclockid(3)
	return ^int32(p.cmd.Process.Pid)<<3 | scheduled
}

func readClock(id int32) (time.Duration, error) {
	var t unix.Timespec
	if err := unix.ClockGettime(id, &t); err != nil {
		return 0, fmt.Errorf("reading CPU time: %w", err)
	}
	return time.Duration(t.Nano()), nil
}

// resident returns the process's resident set, in MB.
func (p *process) resident() (float64, error) {
	text, err := procField(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), "VmRSS")
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, err = fmt.Sscan(text, &kibibytes)
	return kibibytes * 1024 / 1e6, err
}
