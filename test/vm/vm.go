// Package vm boots Debian's kernel under QEMU, for tests that need a kernel of
// their own. It needs qemu-system-x86_64, apt and no privilege. The guest has no
// network device, and nothing is loaded into the host's kernel.
//
// [RunTests] runs a package's tests in a guest. For anything else, put a
// [Machine] together from [FetchKernel] and an [Initramfs].
package vm

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"example.com/nfcsec/test/vm/guest"
)

// A Machine is one boot of a guest.
type Machine struct {
	Kernel *Kernel
	// Root holds the guest's files. Run adds /init and the modules that Plan needs.
	Root *Initramfs
	// Plan says what the guest does.
	Plan guest.Plan
	// VirtualTime drives the guest's clock by the instructions that it runs, 500
	// million to the second, and skips the time in which it idles. Its waits are then
	// free, and its time limits hold however busy the host is. It does not suit
	// shares: the clock races while the guest waits for the host.
	VirtualTime bool
	// Output receives what the guest writes to [guest.OutputDevice], which is the
	// command's standard output and error.
	Output io.Writer
}

// Run boots the machine and waits for it to power off. It returns the status
// given to [guest.Exit], which is the command's, and the kernel's console.
func (m Machine) Run(ctx context.Context) (status int, console string, err error) {
	dir, err := os.MkdirTemp("", "vm")
	if err != nil {
		return 0, "", err
	}
	defer os.RemoveAll(dir)
	if err := m.writeRoot(ctx, filepath.Join(dir, "initramfs")); err != nil {
		return 0, "", err
	}
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", m.arguments()...)
	var stderr strings.Builder
	qemu.Dir, qemu.Stdout, qemu.Stderr = dir, m.Output, &stderr
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err = qemu.Run()
	log, _ := os.ReadFile(filepath.Join(dir, "console"))
	if err != nil {
		return 0, string(log), fmt.Errorf("running QEMU: %w\n%s", errors.Join(err, ctx.Err()), &stderr)
	}
	verdict, _ := os.ReadFile(filepath.Join(dir, "status"))
	if status, err = strconv.Atoi(strings.TrimSpace(string(verdict))); err != nil {
		err = errors.New("the guest stopped without an exit status")
	}
	return status, string(log), err
}

func (m Machine) writeRoot(ctx context.Context, file string) error {
	plan, err := json.Marshal(m.Plan)
	if err != nil {
		return err
	}
	m.Root.AddFile(guest.PlanFile, 0o644, plan)
	if err := m.Root.AddModules(ctx, m.Kernel, m.Plan.AllModules()...); err != nil {
		return err
	}
	if err := m.Root.AddProgram(ctx, "/init", "build", "example.com/nfcsec/test/vm/init"); err != nil {
		return err
	}
	return os.WriteFile(file, m.Root.bytes(), 0o644)
}

func (m Machine) arguments() []string {
	args := []string{
		"-accel", "tcg", "-nic", "none", "-nodefaults", "-display", "none", "-no-reboot", "-m", "1024",
		"-kernel", m.Kernel.image, "-initrd", "initramfs",
		"-append", "console=ttyS0 loglevel=5 panic=-1 oops=panic mitigations=off cryptomgr.notests no_timer_check",
		"-serial", "file:console", "-serial", "stdio", "-serial", "file:status",
	}
	if m.VirtualTime {
		args = append(args, "-icount", "shift=1,sleep=off", "-rtc", "clock=vm")
	}
	for i, share := range m.Plan.Shares {
		path := strings.ReplaceAll(share.Host, ",", ",,")
		args = append(args, "-virtfs", fmt.Sprintf("local,path=%s,mount_tag=share%d,security_model=none,readonly=on,multidevs=remap", path, i))
	}
	return args
}
