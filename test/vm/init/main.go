// Init is process 1 of the test guest: it carries out the guest's plan.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/vm/guest"
)

func main() {
	if !guest.Inside() || os.Getpid() != 1 {
		log.Fatal("this program is the init of a test guest")
	}
	status, err := run()
	if err != nil {
		log.Fatal(err) // the kernel panics, and the host shows its console
	}
	log.Fatal(guest.Exit(status))
}

func run() (status int, err error) {
	var plan guest.Plan
	data, err := os.ReadFile(guest.PlanFile)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(json.Unmarshal(data, &plan), prepare()); err != nil {
		return 0, err
	}
	for _, module := range plan.AllModules() {
		if err := guest.Load(module); err != nil {
			return 0, err
		}
	}
	for i, share := range plan.Shares {
		const options = "trans=virtio,version=9p2000.L,cache=loose,msize=262144"
		if err := mount(fmt.Sprint("share", i), share.Guest, "9p", unix.MS_RDONLY, options); err != nil {
			return 0, err
		}
	}
	out, err := openOutput()
	if err != nil {
		return 0, err
	}
	env := append([]string{"PATH=/bin:/usr/bin:/usr/sbin", "HOME=/tmp"}, plan.Env...)
	if plan.Exec {
		return 0, unix.Exec(plan.Command[0], plan.Command, env)
	}
	cmd := exec.Command(plan.Command[0], plan.Command[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = env, out, out
	if err := cmd.Run(); cmd.ProcessState == nil {
		return 0, err
	}
	return cmd.ProcessState.ExitCode(), nil
}

// prepare sets up what any program expects.
func prepare() error {
	return errors.Join(
		os.Chmod("/", 0o755),
		mount("dev", "/dev", "devtmpfs", 0, ""),
		mount("proc", "/proc", "proc", 0, ""),
		mount("sys", "/sys", "sysfs", 0, ""),
		mount("debug", "/sys/kernel/debug", "debugfs", 0, ""),
		mount("tmp", "/tmp", "tmpfs", 0, "mode=1777"),
		guest.LoopbackUp(),
		seedRandom(),
	)
}

func mount(source, target, kind string, flags uintptr, options string) error {
	if err := errors.Join(os.MkdirAll(target, 0o755), unix.Mount(source, target, kind, flags, options)); err != nil {
		return fmt.Errorf("mounting %s: %w", target, err)
	}
	return nil
}

// seedRandom keeps getrandom from blocking in a guest with no source of entropy.
// The guest's keys protect nothing.
func seedRandom() error {
	random, err := os.Open("/dev/random")
	if err != nil {
		return err
	}
	defer random.Close()
	return unix.IoctlSetPointerInt(int(random.Fd()), unix.RNDADDTOENTCNT, 256)
}

// openOutput opens the port to the host, which is to pass newlines as they are.
func openOutput() (*os.File, error) {
	port, err := os.OpenFile(guest.OutputDevice, os.O_WRONLY|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	settings, err := unix.IoctlGetTermios(int(port.Fd()), unix.TCGETS)
	if err != nil {
		return nil, err
	}
	settings.Oflag &^= unix.OPOST
	return port, unix.IoctlSetTermios(int(port.Fd()), unix.TCSETS, settings)
}
