//go:build kernel

package kernel_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/test/vm/guest"
)

var asInitiator = drivers.LinkConfig{Mode: drivers.Initiator}

// within fails if f takes longer than limit on the guest's clock, which the
// host's load does not move.
func within(t *testing.T, limit time.Duration, what string, f func()) {
	t.Helper()
	start := time.Now()
	f()
	if took := time.Since(start); took > limit {
		t.Errorf("%s took %v, want at most %v", what, took, limit)
	}
}

func TestOpenWithoutNFC(t *testing.T) {
	unload(t)
	_, err := kernel.Open("nfc0", drivers.Initiator)
	wantFault(t, err, "no NFC", "modprobe nfc")
	wantIs(t, "Open", err, kernel.ErrNoNFC)

	must(t, guest.Load("nfc"))
	if devices, err := kernel.List(); err != nil || len(devices) != 0 {
		t.Fatalf("List = %v, %v; want none", devices, err)
	}
	_, err = kernel.Open("nfc0", drivers.Initiator)
	wantFault(t, err, `no NFC device "nfc0"`, "attach the reader")

	must(t, guest.Load("nfcsim"))
	_, err = kernel.Open("nfc77", drivers.Initiator)
	wantFault(t, err, `no NFC device "nfc77"`, "kernel:nfc0, kernel:nfc1")
}

func TestOpenInAnotherNetworkNamespace(t *testing.T) {
	a, _ := plug(t)
	_, err := later(func() (*kernel.Device, error) {
		runtime.LockOSThread() // for good: the thread ends with this goroutine
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return nil, err
		}
		return kernel.Open(a, drivers.Initiator)
	})()
	wantFault(t, err, "network namespace", "PrivateNetwork=no")
}

func TestBusyReader(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	name := p.devices[0].Info().Name
	a, b := p.tap(t)
	_, err := kernel.Open(name, drivers.Initiator)
	wantFault(t, err, fmt.Sprint("process ", os.Getpid()), "one daemon")
	wantIs(t, "a second Open", err, kernel.ErrBusy)
	connect(t, a, b) // the link has come to no harm
	a.Close()
	p.devices[1].Close()

	must(t, newCommander(t, name).poll())
	_, err = p.devices[0].Link(bounded(t), asInitiator)
	wantFault(t, err, "another program", "neard")
	p.devices[0].Close()
	_, err = kernel.Open(name, drivers.Initiator)
	wantFault(t, err, "another program", "neard")
}

func TestServiceNameTaken(t *testing.T) {
	a, _ := plug(t)
	fd, err := unix.Socket(unix.AF_NFC, unix.SOCK_STREAM, unix.NFC_SOCKPROTO_LLCP)
	must(t, err)
	defer unix.Close(fd)
	must(t, unix.Bind(fd, &unix.SockaddrNFCLLCP{ServiceName: service}))
	must(t, unix.Listen(fd, 1))
	_, err = open(t, a, drivers.Target).Link(bounded(t), drivers.LinkConfig{Mode: drivers.Target, Listen: []string{service}})
	wantFault(t, err, service, "lsof")
}

func TestRFKill(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	name := p.devices[0].Info().Name
	block := func(state string) {
		files, _ := filepath.Glob(filepath.Join("/sys/class/nfc", name, "rfkill*/soft"))
		must(t, os.WriteFile(files[0], []byte(state), 0))
	}
	a, b := p.tap(t)
	block("1")
	within(t, 2*time.Second, "ending the link", func() { <-a.Done() })
	wantFault(t, a.Err(), "rfkill", "rfkill unblock nfc")
	a.Close()
	b.Close()
	block("0")

	polled := later(func() (drivers.Link, error) { return p.devices[0].Link(bounded(t), asInitiator) })
	time.Sleep(200 * time.Millisecond)
	block("1")
	_, err := polled()
	wantFault(t, err, "rfkill", "rfkill unblock nfc")
	p.devices[0].Close()
	_, err = kernel.Open(name, drivers.Initiator)
	wantFault(t, err, "rfkill", "rfkill unblock nfc")

	block("0")
	p.devices[0] = open(t, name, drivers.Initiator)
	p.tap(t)
}

func TestReplug(t *testing.T) {
	p := newPair(t, drivers.Initiator, drivers.Target)
	names := [2]string{p.devices[0].Info().Name, p.devices[1].Info().Name}
	reopen := func() {
		p.devices[0].Close()
		p.devices[1].Close()
		must(t, guest.Load("nfcsim"))
		p.devices = [2]*kernel.Device{open(t, names[0], drivers.Initiator), open(t, names[1], drivers.Target)}
	}

	a, b := p.tap(t)
	_, err := a.Dial(bounded(t), "urn:nfc:sn:snep") // a refusal leaks the device's number
	wantIs(t, "Dial", err, drivers.ErrNoService)
	from, to := connect(t, a, b)
	within(t, 2*time.Second, "ending the connections", func() {
		unplug(t)
		for _, c := range []drivers.Conn{from, to} {
			_, err := rest(t, c)
			wantFault(t, err, "removed", "plug the reader in")
		}
	})
	wantFault(t, a.Err(), "removed", "plug the reader in")
	reopen()
	if p.devices[0].Info().Name == names[0] {
		t.Error("the reader kept its number, so this test does not show that its name follows it")
	}

	polled := later(func() (drivers.Link, error) { return p.devices[0].Link(bounded(t), asInitiator) })
	time.Sleep(200 * time.Millisecond)
	within(t, 2*time.Second, "ending the poll", func() {
		unplug(t)
		_, err = polled()
	})
	wantFault(t, err, "removed", "plug the reader in")
	_, err = p.devices[1].Link(bounded(t), p.configs[1]) // this one was idle
	wantFault(t, err, "removed", "plug the reader in")
	reopen()

	a, b = p.tap(t)
	from, to = connect(t, a, b)
	transfer(t, from, to, []byte("hello"))
}

func TestCloseAndCancelWakeAPoll(t *testing.T) {
	a, _ := plug(t)
	d := open(t, a, drivers.Both)
	ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second) // through several renewals
	defer cancel()
	_, err := d.Link(ctx, drivers.LinkConfig{Mode: drivers.Both})
	wantIs(t, "Link", err, context.DeadlineExceeded)

	polled := later(func() (drivers.Link, error) { return d.Link(bounded(t), asInitiator) })
	time.Sleep(200 * time.Millisecond)
	within(t, time.Second, "Close", func() { d.Close() })
	_, err = polled()
	wantFault(t, err, "closed", "open")
	_, err = d.Link(bounded(t), asInitiator)
	wantFault(t, err, "closed", "open")
}
