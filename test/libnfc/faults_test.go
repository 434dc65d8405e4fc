//go:build libnfc

package libnfc_test

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

func wantFault(t testing.TB, err error, cause string) {
	t.Helper()
	if fault, ok := errors.AsType[*drivers.Fault](err); !ok || !strings.Contains(fault.Cause, cause) {
		t.Fatalf("got the error %v, want a fault with %q", err, cause)
	}
}

// A failure breaks a chip, and names the cause that the driver should give.
type failure struct {
	name, cause string
	strike      func(*pn532.Chip)
}

func falls(condition pn532.Condition) func(*pn532.Chip) {
	return func(c *pn532.Chip) { c.Set(condition) }
}

var failures = []failure{
	{"unplugged", "reader at", (*pn532.Chip).Unplug}, // the line may break before the node goes
	{"silent", "does not answer", falls(pn532.Silent)},
	{"empty", "empty or cut reply", falls(pn532.Empty)},
	{"cut", "does not answer", falls(pn532.Cut)},
}

// An activity is a call that a radio may be in when its chip fails.
type activity struct {
	name    string
	prepare func(*pair) (*pn532.Chip, drivers.Radio, func() error)
}

var activities = []activity{
	{"poll", func(p *pair) (*pn532.Chip, drivers.Radio, func() error) {
		return p.initiatorChip, p.initiator, func() error { _, err := p.initiator.Poll(p.ctx, drivers.Rate106); return err }
	}},
	{"listen", func(p *pair) (*pn532.Chip, drivers.Radio, func() error) {
		return p.targetChip, p.target, func() error { _, _, err := p.target.Listen(p.ctx, time.Hour); return err }
	}},
	{"exchange", func(p *pair) (*pn532.Chip, drivers.Radio, func() error) {
		p.activate(drivers.Rate424)
		return p.initiatorChip, p.initiator, func() error {
			_, err := p.initiator.Exchange(p.ctx, []byte{0xD4, 0x06, 0x80}, 150*time.Millisecond)
			return err
		}
	}},
	{"receive", func(p *pair) (*pn532.Chip, drivers.Radio, func() error) {
		p.activate(drivers.Rate424)
		return p.targetChip, p.target, func() error { _, err := p.target.Receive(p.ctx, time.Hour); return err }
	}},
}

// untilError keeps a radio in call, from before it returns, and delivers the first error but a timeout.
func untilError(t testing.TB, chip *pn532.Chip, call func() error) <-chan error {
	before, result := commandsOf(chip), make(chan error, 1)
	go func() {
		err := call()
		for errors.Is(err, drivers.ErrTimeout) {
			err = call()
		}
		result <- err
	}()
	rig.Eventually(t, "the call's command", func() bool { return commandsOf(chip) > before })
	return result
}

func TestFailedReaderGivesAFaultAndCanBeReopened(t *testing.T) {
	t.Parallel()
	for _, f := range failures {
		for _, a := range activities {
			t.Run(f.name+"/"+a.name, func(t *testing.T) {
				t.Parallel()
				chip, radio, call := a.prepare(newPair(t, 0))
				result := untilError(t, chip, call)
				f.strike(chip)
				wantFault(t, <-result, f.cause)
				wantFault(t, call(), f.cause)
				check(t, radio.Close())

				chip.Set(pn532.Healthy)
				check(t, chip.Plug())
				openRadio(t, chip, drivers.Both)
			})
		}
	}
}

func TestStatusOnWhichTheLibraryAbortsIsOnlyAFault(t *testing.T) {
	t.Parallel()
	p := newPair(t, 0)
	p.activate(drivers.Rate106)
	p.initiatorChip.Set(pn532.BadStatus)
	p.targetChip.Set(pn532.BadStatus)
	_, err := p.initiator.Exchange(p.ctx, unhex(t, "d40680"), time.Millisecond)
	wantFault(t, err, "status")
	_, err = p.target.Receive(p.ctx, answerWait)
	wantFault(t, err, "status")
	p.initiator.Close()
	p.target.Close()

	p.initiatorChip.Set(pn532.Healthy)
	p.targetChip.Set(pn532.Healthy)
	p.initiator, p.target = openRadio(t, p.initiatorChip, drivers.Initiator), openRadio(t, p.targetChip, drivers.Target)
	p.activate(drivers.Rate106)
}

func TestCloseEndsABlockedCall(t *testing.T) {
	t.Parallel()
	for _, a := range activities {
		t.Run(a.name, func(t *testing.T) {
			t.Parallel()
			chip, radio, call := a.prepare(newPair(t, 0))
			result := untilError(t, chip, call)
			check(t, radio.Close())
			wantFault(t, <-result, "is closed")
			wantFault(t, call(), "is closed")
			check(t, radio.Close())
			openRadio(t, chip, drivers.Both)
		})
	}
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	open := func() error { _, err := libnfc.Open(chip.Connstring(), drivers.Initiator); return err }

	chip.Set(pn532.Silent)
	wantFault(t, open(), "does not answer")
	chip.Set(pn532.Empty)
	wantFault(t, open(), "does not answer")
	chip.Unplug()
	wantError(t, open(), fs.ErrNotExist)
	wantFault(t, open(), chip.Path()+" is absent")
}

func TestReaderIsNeverOpenedTwice(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	radio := openRadio(t, chip, drivers.Initiator)
	alias := filepath.Join(t.TempDir(), "pci-0000:00:14.0-usb-0:1:1.0-port0")
	check(t, os.Symlink(chip.Path(), alias))

	before := commandsOf(chip)
	_, err := libnfc.Open("pn532_uart:"+alias, drivers.Initiator)
	wantError(t, err, syscall.EBUSY)
	wantFault(t, err, "held by this process")
	if commandsOf(chip) != before {
		t.Error("the second open talked to the chip")
	}

	radio.Close()
	radio, err = libnfc.Open("pn532_uart:"+alias+":115200", drivers.Initiator)
	check(t, err)
	radio.Close()
}

func TestOtherUserOfLibnfcIsNamedAndLeftAlone(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	cmd := exec.Command("nfc-emulate-forum-tag2")
	cmd.Env = onlyDevice(chip)
	holder := rig.Start(t, cmd)
	holder.Until("listening", func() bool { return chip.Commands()[pn532.TgInitAsTarget] > 0 })

	before := commandsOf(chip)
	_, err := libnfc.Open(chip.Connstring(), drivers.Initiator)
	wantError(t, err, syscall.EBUSY)
	wantFault(t, err, "nfc-emulate")
	if commandsOf(chip) != before {
		t.Error("the refused open talked to the chip")
	}

	holder.Signal(syscall.SIGKILL)
	holder.Wait()
	openRadio(t, chip, drivers.Initiator)
}

func TestMarkOfAKilledProgramDoesNotBarThePort(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	fd, err := unix.Open(chip.Path(), unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	check(t, err)
	defer unix.Close(fd)
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	check(t, err)
	settings.Iflag |= 1 << 31
	check(t, unix.IoctlSetTermios(fd, unix.TCSETS, settings))
	openRadio(t, chip, drivers.Initiator)
}

func TestChildDoesNotInheritTheReader(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	node, err := os.Readlink(chip.Path())
	check(t, err)
	openRadio(t, chip, drivers.Initiator)
	if out := rig.Output(t, exec.Command("ls", "-l", "/proc/self/fd/")); strings.Contains(out, node+"\n") {
		t.Errorf("the child has %s:\n%s", node, out)
	}
}

// The tests below count or use up the process's descriptors, so they run alone.

func TestOpeningAndClosingLeaksNoDescriptor(t *testing.T) {
	chip := startChip(t, rig.FreeUDP(t))
	cycle := func() {
		radio := openRadio(t, chip, drivers.Both)
		_, _, err := radio.Listen(patient(t), time.Millisecond)
		wantError(t, err, drivers.ErrTimeout)
		radio.Close()
	}
	count := func() int {
		fds, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return len(fds)
	}
	cycle()
	before := count()
	for range 8 {
		cycle()
	}
	rig.Eventually(t, "the descriptors to be closed", func() bool { return count() <= before })
}

func TestReaderReopensWhenAllLowDescriptorsAreTaken(t *testing.T) {
	chip := startChip(t, rig.FreeUDP(t))
	openRadio(t, chip, drivers.Initiator).Close()
	for range 3 {
		for fd := 0; fd < 1024; {
			var err error
			fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
			check(t, err)
			defer unix.Close(fd)
		}
		radio := openRadio(t, chip, drivers.Initiator)
		_, err := radio.Poll(patient(t), drivers.Rate106)
		wantError(t, err, drivers.ErrTimeout)
		radio.Close()
	}
}
