//go:build interop

// Package pcsc_test runs daemons on the real pcscd. Each test runs twice: with the
// virtual reader vpcd, and in a QEMU guest with libccid and a model of an ACR122U on USB.
package pcsc_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/usb"
	"example.com/nfcsec/test/vm"
	"example.com/nfcsec/test/vm/guest"
)

var only = flag.String("reader", "", "run on `vpcd` or on acr122u alone")

// rootVariable names the folder of pcscd's files, once the tests are in a namespace of their own.
const rootVariable = "NFCSEC_PCSCD_ROOT"

func TestMain(m *testing.M) {
	flag.Parse()
	if guest.Inside() || os.Getenv(rootVariable) != "" {
		if err := prepare(); err != nil {
			log.Fatal(err)
		}
		os.Exit(m.Run())
	}
	// Unpacked, since installing them would start a pcscd whose vpcd listens on every address.
	root, err := vm.FetchPackages(context.Background(), "pcscd", "libccid", "vsmartcard-vpcd")
	if err != nil {
		log.Fatal(err)
	}
	status := 0
	if *only != "acr122u" {
		status |= runInNamespace(root)
	}
	if *only != "vpcd" {
		status |= runInGuest(root)
	}
	os.Exit(status)
}

func runInNamespace(root string) int {
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env = append(os.Environ(), rootVariable+"="+root, "PCSCLITE_CSOCK_NAME=")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
	}
	if err := cmd.Run(); err != nil {
		fmt.Println("FAIL with vpcd, in a user and network namespace:", err)
		return 1
	}
	return 0
}

func runInGuest(root string) int {
	const bundle = "/usr/lib/pcsc/drivers/ifd-ccid.bundle/Contents"
	const unwinder = "/lib/x86_64-linux-gnu/libgcc_s.so.1" // which the C library loads when a thread ends
	return vm.RunTests(vm.Tests{
		Tags:     "interop",
		Modules:  []string{usb.Module, "unix_diag"},
		Programs: []string{"example.com/nfcsec/cmd/nfcsecd", "example.com/nfcsec/cmd/nfcsec"},
		Add: func(ctx context.Context, r *vm.Initramfs) error {
			readers, err := os.ReadFile(root + "/etc/libccid_Info.plist")
			r.AddFile(bundle+"/Info.plist", 0o644, readers)
			r.AddFile("/run/.keep", 0o644, nil)
			return errors.Join(err,
				r.AddHostProgram(ctx, "/usr/sbin/pcscd", root+"/usr/sbin/pcscd"),
				r.AddHostProgram(ctx, bundle+"/Linux/libccid.so", root+bundle+"/Linux/libccid.so"),
				r.AddHostProgram(ctx, unwinder, unwinder),
				r.AddHostProgram(ctx, "/bin/systemd-udevd", "/lib/systemd/systemd-udevd"))
		},
	})
}

// prepare gives pcscd a /run of its own, and either udev's events or no way to this machine's readers.
func prepare() error {
	if err := unix.Mount("run", "/run", "tmpfs", 0, ""); err != nil {
		return err
	}
	if guest.Inside() {
		return errors.Join(guest.Load(usb.Module), guest.Load("unix_diag"), exec.Command("/bin/systemd-udevd", "--daemon", "--resolve-names=never").Run())
	}
	if err := unix.Mount("drivers", "/usr/lib/pcsc", "tmpfs", 0, ""); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return guest.LoopbackUp()
}

func unpacked(path string) string { return filepath.Join(os.Getenv(rootVariable), path) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
