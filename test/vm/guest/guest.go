// Package guest is the part of the virtual machine rig that runs inside it.
// Its functions that could do harm refuse to work anywhere else.
package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Places in the guest.
const (
	PlanFile     = "/vm/plan.json"
	ModuleDir    = "/vm/modules"
	OutputDevice = "/dev/ttyS1" // what is written here reaches the host
	statusDevice = "/dev/ttyS2"
)

// A Plan is what the guest does once /dev, /proc, /sys and the loopback interface are there.
type Plan struct {
	// Modules are loaded first.
	Modules []string
	// Shares are mounted next.
	Shares []Share
	// Command is then run, with Env, and the guest exits with its status.
	Command []string
	Env     []string
	// Exec makes the command process 1, as an init system needs. Something that it
	// starts must then call [Exit].
	Exec bool
}

// A Share is a folder of the host, mounted read-only in the guest over 9p.
type Share struct{ Host, Guest string }

// AllModules returns Modules, and those that Shares take.
func (p Plan) AllModules() []string {
	if len(p.Shares) == 0 {
		return p.Modules
	}
	return slices.Concat(p.Modules, []string{"virtio_pci", "9pnet_virtio", "9p"})
}

var errOutside = errors.New("this is not the test's virtual machine")

// Inside reports whether this process runs in the guest.
func Inside() bool {
	_, err := os.Stat(PlanFile)
	return err == nil
}

// Load loads a module and those that it depends on, unless they are loaded.
func Load(module string) error {
	if !Inside() {
		return errOutside
	}
	base := filepath.Join(ModuleDir, strings.ReplaceAll(module, "-", "_"))
	depends, err := os.ReadFile(base + ".depends")
	if err != nil {
		return err
	}
	for other := range strings.FieldsSeq(string(depends)) {
		if err := Load(other); err != nil {
			return err
		}
	}
	if _, err := os.Stat(filepath.Join("/sys/module", filepath.Base(base), "initstate")); err == nil {
		return nil
	}
	code, err := os.ReadFile(base + ".ko")
	if err != nil {
		return err
	}
	if err := unix.InitModule(code, ""); err != nil {
		return fmt.Errorf("loading %s: %w", module, err)
	}
	return nil
}

// Unload removes a module, if it is loaded.
func Unload(module string) error {
	if !Inside() {
		return errOutside
	}
	if err := unix.DeleteModule(module, unix.O_NONBLOCK); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("unloading %s: %w", module, err)
	}
	return nil
}

// LoopbackUp brings the loopback interface up. It also serves in a new network namespace of the host.
func LoopbackUp() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}

// Exit hands the host a status and powers the guest off. It returns only if it fails.
func Exit(status int) error {
	if !Inside() {
		return errOutside
	}
	if err := errors.Join(drain(OutputDevice, ""), drain(statusDevice, fmt.Sprintln(status))); err != nil {
		return err
	}
	return unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

// drain writes to a serial port, and waits until all has left it.
func drain(device, text string) error {
	port, err := os.OpenFile(device, os.O_WRONLY|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer port.Close()
	if _, err := port.WriteString(text); err != nil {
		return err
	}
	for {
		if err := unix.IoctlSetInt(int(port.Fd()), unix.TCSBRK, 1); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
