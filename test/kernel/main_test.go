//go:build kernel

// Package kernel_test runs the kernel driver, and daemons on it, against Debian's
// kernel and its simulator nfcsim. The tests run in a QEMU guest, which TestMain boots.
package kernel_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/test/usb"
	"example.com/nfcsec/test/vm"
	"example.com/nfcsec/test/vm/guest"
)

func TestMain(m *testing.M) {
	if !guest.Inside() {
		os.Exit(vm.RunTests(vm.Tests{
			Tags:     buildTags,
			Modules:  []string{"nfcsim", "pn533_usb", usb.Module},
			Programs: []string{"example.com/nfcsec/cmd/nfcsecd"},
		}))
	}
	if err := yieldToTheKernel(); err != nil {
		log.Fatal(err)
	}
	status := m.Run()
	// An oops stops the guest. A warning only taints the kernel.
	const taintWarning = 1 << 9
	text, err := os.ReadFile("/proc/sys/kernel/tainted")
	if taint, _ := strconv.Atoi(strings.TrimSpace(string(text))); err != nil || taint&taintWarning != 0 {
		fmt.Println("FAIL: the kernel logged a warning", err)
		status = 1
	}
	os.Exit(status)
}

// yieldToTheKernel puts this process and its children behind the kernel's workers,
// which stand in for the radio. If a program gets ahead of one, nfcsim's frames
// and wake-ups fall out of step, and the link dies a few exchanges later.
func yieldToTheKernel() error {
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		err = errors.Join(err, unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0))
	}
	return err
}

// plug gives a test two fresh readers that face each other, and returns their names.
func plug(t testing.TB) (a, b string) {
	t.Helper()
	unload(t)
	must(t, guest.Load("nfcsim"))
	return readers(t)
}

func unplug(t testing.TB) {
	t.Helper()
	must(t, guest.Unload("nfcsim"))
}

// unload leaves the kernel with no NFC at all. That also restarts the numbering of devices.
func unload(t testing.TB) {
	t.Helper()
	for _, module := range []string{"pn533_usb", "pn533", "nfcsim", "nfc_digital", "nfc"} {
		must(t, guest.Unload(module))
	}
}

func readers(t testing.TB) (a, b string) {
	t.Helper()
	devices, err := kernel.List()
	if err != nil || len(devices) != 2 {
		t.Fatalf("List = %+v, %v; want nfcsim's two devices", devices, err)
	}
	return devices[0].Name, devices[1].Name
}

// lift makes a reader's next frame go missing, which ends its link as a removal would.
func lift(t testing.TB, reader string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join("/sys/kernel/debug/nfcsim", reader, "dropframe"), []byte("1"), 0))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
