//go:build libnfc || interop

package pn53x_test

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

	"example.com/nfcsec/drivers"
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
	{"unplugged", " at /", (*pn532.Chip).Unplug}, // the line may break before the node goes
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
	eachHost(t, func(t *testing.T, h host) {
		for _, f := range failures {
			for _, a := range activities {
				t.Run(f.name+"/"+a.name, func(t *testing.T) {
					t.Parallel()
					chip, radio, call := a.prepare(h.newPair(t))
					result := untilError(t, chip, call)
					f.strike(chip)
					wantFault(t, <-result, f.cause)
					wantFault(t, call(), f.cause)
					check(t, radio.Close())

					chip.Set(pn532.Healthy)
					check(t, chip.Plug())
					h.openRadio(t, chip, drivers.Both)
				})
			}
		}
	})
}

func TestCloseEndsABlockedCall(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		for _, a := range activities {
			t.Run(a.name, func(t *testing.T) {
				t.Parallel()
				chip, radio, call := a.prepare(h.newPair(t))
				result := untilError(t, chip, call)
				check(t, radio.Close())
				wantFault(t, <-result, "is closed")
				wantFault(t, call(), "is closed")
				check(t, radio.Close())
				h.openRadio(t, chip, drivers.Both)
			})
		}
	})
}

// emptyAtOpen is the cause given for a chip whose replies are empty from the start. libnfc tells no more than that it failed.
func (h host) emptyAtOpen() string {
	if h.name == "libnfc" {
		return "does not answer"
	}
	return "empty or cut reply"
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		chip := h.startChip(t, rig.FreeUDP(t))
		open := func() error { _, err := h.open(t, chip.Path(), drivers.Initiator); return err }

		chip.Set(pn532.Silent)
		wantFault(t, open(), "does not answer")
		chip.Set(pn532.Empty)
		wantFault(t, open(), h.emptyAtOpen())
		chip.Unplug()
		wantError(t, open(), fs.ErrNotExist)
		wantFault(t, open(), chip.Path()+" is absent")
	})
}

func TestReaderIsNeverOpenedTwice(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		chip := h.startChip(t, rig.FreeUDP(t))
		radio := h.openRadio(t, chip, drivers.Initiator)
		alias := filepath.Join(t.TempDir(), h.bus.String()+"-0000:00:14.0-usb-0:1:1.0-port0")
		check(t, os.Symlink(chip.Path(), alias))

		before := commandsOf(chip)
		_, err := h.open(t, alias, drivers.Initiator)
		wantError(t, err, syscall.EBUSY)
		wantFault(t, err, "held by this process")
		if commandsOf(chip) != before {
			t.Error("the second open talked to the chip")
		}

		radio.Close()
		radio, err = h.open(t, alias+":115200", drivers.Initiator)
		check(t, err)
		radio.Close()
	})
}

func TestChildDoesNotInheritTheReader(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		chip := h.startChip(t, rig.FreeUDP(t))
		node, err := os.Readlink(chip.Path())
		check(t, err)
		h.openRadio(t, chip, drivers.Initiator)
		if out := rig.Output(t, exec.Command("ls", "-l", "/proc/self/fd/")); strings.Contains(out, node+"\n") {
			t.Errorf("the child has %s:\n%s", node, out)
		}
	})
}

// This counts the process's descriptors, so it runs alone.
func TestOpeningAndClosingLeaksNoDescriptor(t *testing.T) {
	for _, h := range hosts {
		chip := h.startChip(t, rig.FreeUDP(t))
		cycle := func() {
			radio := h.openRadio(t, chip, drivers.Both)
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
}
