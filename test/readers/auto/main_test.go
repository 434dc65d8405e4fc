//go:build kernel

// Package auto_test runs real daemons with device = "auto", and the doctor, in a QEMU
// guest. Its USB readers are made-up folders laid over /sys and /dev, and those that
// "the kernel holds" are the kernel's simulated ones in disguise, so they really tap.
package auto_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/vm"
	"example.com/nfcsec/test/vm/guest"
)

func TestMain(m *testing.M) {
	if !guest.Inside() {
		os.Exit(vm.RunTests(vm.Tests{
			Tags: "kernel", Modules: []string{"nfcsim"}, Programs: []string{"example.com/nfcsec/cmd/nfcsecd", "example.com/nfcsec/cmd/nfcsec"},
		}))
	}
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, content string, mode os.FileMode) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content+"\n"), mode))
}

func link(t *testing.T, path, target string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.Symlink(target, path))
}

// The readers, by vendor and product.
var (
	scl3711 = [2]string{"04e6", "5591"}
	acr122u = [2]string{"072f", "2200"}
)

const usbDevices = "/sys/bus/usb/devices/"

// bareMachine leaves the guest with no reader, and no NFC in its kernel.
func bareMachine(t *testing.T) {
	for _, module := range []string{"nfcsim", "nfc_digital", "nfc"} {
		must(t, guest.Unload(module))
	}
	must(t, os.MkdirAll("/dev/bus", 0o755))
	cover(t, "/sys/bus")
	cover(t, "/dev/bus")
}

func cover(t *testing.T, dir string) {
	must(t, unix.Mount("made-up", dir, "tmpfs", 0, "mode=755"))
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
}

// plugUSB makes up a reader, and returns its node.
func plugUSB(t *testing.T, socket string, id [2]string, address int, holder string) string {
	for name, value := range map[string]string{"idVendor": id[0], "idProduct": id[1], "busnum": "1", "devnum": fmt.Sprint(address)} {
		write(t, usbDevices+socket+"/"+name, value, 0o644)
	}
	node := fmt.Sprintf("/dev/bus/usb/001/%03d", address)
	write(t, node, "", 0o660)
	if holder != "" {
		driver := "/sys/bus/usb/drivers/" + holder
		if _, err := os.Lstat(driver); err != nil {
			link(t, driver+"/module", "/sys/module/"+holder)
		}
		link(t, usbDevices+socket+"/"+socket+":1.0/driver", driver)
		link(t, usbDevices+socket+":1.0", socket+"/"+socket+":1.0")
	}
	return node
}

// A pair is the kernel's two simulated readers, which face each other, passed off as USB readers.
type pair struct {
	t       *testing.T
	address int
}

// newPair hides the kernel's own listing in /sys, so that a reader never shows without its disguise.
func newPair(t *testing.T) *pair {
	bareMachine(t)
	must(t, guest.Load("nfc"))
	cover(t, "/sys/class/nfc")
	return &pair{t: t, address: 2}
}

// plug gives the first reader the first socket. Each time they have new addresses.
func (p *pair) plug(id [2]string, sockets ...string) {
	for i, socket := range sockets {
		plugUSB(p.t, socket, id, p.address, "pn533_usb")
		p.address++
		// The kernel's numbers may have risen, but the two are always one even and one odd.
		for n := i; n < 64; n += 2 {
			link(p.t, fmt.Sprintf("/sys/class/nfc/nfc%d/device", n), usbDevices+socket+":1.0")
		}
	}
	must(p.t, guest.Load("nfcsim"))
}

func (p *pair) unplug() {
	must(p.t, guest.Unload("nfcsim"))
	made, _ := filepath.Glob("/sys/class/nfc/*")
	for _, path := range append(made, "/sys/bus/usb", "/dev/bus/usb") {
		must(p.t, os.RemoveAll(path))
	}
}
