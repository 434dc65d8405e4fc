package kernel

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

func TestPN533IsGivenNoPDUThatItManglesOrCuts(t *testing.T) {
	for module, want := range map[string]int{"pn533_usb": 249, "pn533_i2c": 249, "pn532_uart": 249, "port100": maxMIU} {
		if info := (Info{Module: module}); info.sendable(maxMIU) != want || info.sendable(249) != 249 {
			t.Errorf("%s is given %d octets, want %d", module, info.sendable(maxMIU), want)
		}
	}
}

func newNCI() (*model, *poller) {
	m, p := newModel()
	p.device.Module = "nxp_nci_i2c"
	return m, p
}

func TestNCIPollIsRenewedEverySecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newNCI()
		_, _ = m.wait(p, 10*time.Second)
		if n := m.count[unix.NFC_CMD_START_POLL]; n != 10 {
			t.Errorf("%d polls in 10 s", n)
		}
	})
}

func TestNCITakesNoTargetsForCards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newNCI()
		m.finds()
		if _, err := m.wait(p, time.Minute); !errors.Is(err, drivers.ErrNotDEP) {
			t.Errorf("got %v", err)
		}
	})
}

func TestNCIThatRefusesIsDownAtOnceAndUntilAPollStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newNCI()
		m.on[unix.NFC_CMD_START_POLL] = func() error { return unix.EBUSY }
		_, polling := m.wait(p, time.Millisecond)
		for _, err := range []error{polling, p.powerUp(t.Context())} {
			f, _ := errors.AsType[*drivers.Fault](explain(p.device, err))
			if !errors.Is(err, errRefused) || !strings.Contains(f.Remedy, "modprobe -r nxp_nci_i2c") {
				t.Errorf("got %v, with the remedy %q", f, f.Remedy)
			}
		}
		if m.count[unix.NFC_CMD_DEV_DOWN] != 1 {
			t.Error("the reader kept its power, and with it a refusal that could have passed")
		}
		delete(m.on, unix.NFC_CMD_START_POLL)
		if err := p.powerUp(t.Context()); err != nil || m.polling {
			t.Errorf("got %v; still polling: %v", err, m.polling)
		}
	})
}
