//go:build systemd

// Package systemd tests the package where it is meant to run: installed by dpkg,
// under systemd and udev, on Debian's kernel with nfcsim. The tests run in a
// guest, one after another, and each starts from a known state.
package systemd

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/test/usb"
	"example.com/nfcsec/test/vm"
	"example.com/nfcsec/test/vm/guest"
)

// Places in the guest.
const (
	testsPath   = "/vm/tests"
	debPath     = "/root/nfcsec_test.deb"
	guidePath   = "/vm/guide"
	nextPath    = "/vm/next.deb" // the package with a later version
	optionsPath = "/vm/options"  // the TTP's, as shipped
)

func TestMain(m *testing.M) {
	flag.Parse()
	if guest.Inside() {
		fmt.Fprintln(os.Stderr, guest.Exit(runInside(m)))
		os.Exit(1)
	}
	status, console, err := boot()
	if err != nil {
		lines := strings.SplitAfter(console, "\n")
		fmt.Fprint(os.Stderr, strings.Join(lines[max(0, len(lines)-60):], ""), err, "\n")
		status = 1
	}
	os.Exit(status)
}

func runInside(m *testing.M) int {
	// The modules go where modprobe looks for them.
	const prepare = `mkdir -p /usr/lib/modules/$(uname -r) && ln ` + guest.ModuleDir + `/*.ko /usr/lib/modules/$(uname -r) && depmod`
	if out, err := exec.Command("sh", "-c", prepare).CombinedOutput(); err != nil {
		fmt.Printf("%s%v\n", out, err)
		return 1
	}
	return m.Run()
}

func boot() (status int, console string, err error) {
	deb := os.Getenv("NFCSEC_DEB")
	switch {
	case deb == "":
		return 0, "", errors.New("NFCSEC_DEB must name the package: run make test-systemd")
	case runtime.GOARCH != "amd64":
		return 0, "", errors.New("the guest is made of this machine's programs, so this machine must be amd64")
	}
	ctx := context.Background()
	if limit := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration); limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	kernel, err := vm.FetchKernel(ctx)
	if err != nil {
		return 0, "", err
	}

	root := newImage()
	root.AddFile("/etc/systemd/system/tests.service", 0o644, []byte(testsUnit()))
	err = errors.Join(
		root.addDebian(),
		root.copy(deb, debPath),
		root.addNextVersion(deb),
		root.addGuide(),
		root.AddModules(ctx, kernel, "nfcsim", "usbserial", "cdc_acm", "i2c_dev", "cp210x", usb.Module),
		root.AddProgram(ctx, testsPath, "test", "-c", "-vet=off", "-tags", "systemd", "."),
	)
	if err != nil {
		return 0, "", err
	}
	// With random addresses, QEMU would translate the libraries afresh for each process.
	const start = "echo 0 >/proc/sys/kernel/randomize_va_space; exec /usr/lib/systemd/systemd --unit=tests.service"
	plan := guest.Plan{Command: []string{"/bin/sh", "-c", start}, Exec: true}
	return vm.Machine{Kernel: kernel, Root: &root.Initramfs, Plan: plan, VirtualTime: true, Output: os.Stdout}.Run(ctx)
}

func (m *image) addGuide() (err error) {
	pages, _ := filepath.Glob("../../docs/guide/*.md")
	for _, page := range pages {
		err = errors.Join(err, m.copy(page, filepath.Join(guidePath, filepath.Base(page))))
	}
	return err
}

// testsUnit runs the tests once the guest has booted, with the flags that select them.
func testsUnit() string {
	command := testsPath + " -test.timeout=30m"
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "test.run" || f.Name == "test.skip" || f.Name == "test.v" || f.Name == "test.failfast" {
			command += fmt.Sprintf(" %q", "-"+f.Name+"="+strings.ReplaceAll(f.Value.String(), "$", "$$"))
		}
	})
	return `[Unit]
Wants=basic.target
FailureAction=poweroff-immediate
[Service]
ExecStart=` + command + `
Environment=HOME=/root
WorkingDirectory=/root
StandardOutput=file:` + guest.OutputDevice + "\n"
}
