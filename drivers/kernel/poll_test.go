package kernel

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// A model stands in for the kernel where nfcsim cannot: with cards, and with
// drivers that fail. A test overrides commands through on.
type model struct {
	events  chan report
	on      map[uint8]func() error
	polling bool
	targets []report
	count   map[uint8]int
}

func newModel() (*model, *poller) {
	m := &model{events: make(chan report, 32), on: map[uint8]func() error{}, count: map[uint8]int{}}
	return m, &poller{commander: m, device: Info{Name: "nfc0", Module: "pn533_usb", protocols: 0xfe}}
}

func (m *model) do(_ context.Context, r request) ([]report, error) {
	m.count[r.command]++
	if override := m.on[r.command]; override != nil {
		return nil, override()
	}
	switch r.command {
	case unix.NFC_CMD_START_POLL:
		m.polling = true
	case unix.NFC_CMD_STOP_POLL:
		if !m.polling {
			return nil, unix.EINVAL
		}
		m.polling = false
	case unix.NFC_CMD_GET_TARGET:
		return m.targets, nil
	case unix.NFC_CMD_DEP_LINK_UP:
		m.events <- report{command: r.command, target: r.target}
	}
	return nil, nil
}

// finds makes each poll find targets with the given protocols at once.
func (m *model) finds(protocols ...uint32) {
	m.targets = nil
	for i, p := range protocols {
		m.targets = append(m.targets, report{target: uint32(10 + i), protocols: p})
	}
	m.on[unix.NFC_CMD_START_POLL] = func() error {
		m.events <- report{command: unix.NFC_EVENT_TARGETS_FOUND}
		return nil
	}
}

func (m *model) wait(p *poller, limit time.Duration) (peer, error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return p.wait(ctx, drivers.Initiator, maxMIU, m.events)
}

func TestCardsAreReportedAndTheNextPeerLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newModel()
		start := time.Now()
		cards := []uint32{unix.NFC_PROTO_ISO14443_MASK, unix.NFC_PROTO_ISO14443_B_MASK, unix.NFC_PROTO_MIFARE_MASK}
		for _, card := range cards {
			m.finds(card)
			if _, err := m.wait(p, time.Minute); !errors.Is(err, drivers.ErrNotDEP) {
				t.Fatalf("protocols %#x: got %v", card, err)
			}
		}
		if n := m.count[unix.NFC_CMD_ACTIVATE_TARGET] + m.count[unix.NFC_CMD_DEP_LINK_UP]; n != 0 {
			t.Errorf("a card was activated %d times", n)
		}
		m.finds(unix.NFC_PROTO_MIFARE_MASK, unix.NFC_PROTO_ISO14443_MASK|unix.NFC_PROTO_NFC_DEP_MASK)
		if got, err := m.wait(p, time.Minute); err != nil || got != (peer{drivers.Initiator, 11}) {
			t.Fatalf("a peer beside a card: got %+v, %v", got, err)
		}
		if took := time.Since(start); took != time.Duration(len(cards))*cardPause {
			t.Errorf("took %v, want a pause after each card", took)
		}
	})
}

func TestTargetThatNeverLinksIsDeactivated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newModel()
		m.finds(unix.NFC_PROTO_NFC_DEP_MASK)
		m.on[unix.NFC_CMD_DEP_LINK_UP] = func() error { return nil }
		if _, err := m.wait(p, time.Minute); !errors.Is(err, drivers.ErrTimeout) {
			t.Fatalf("got %v", err)
		}
		if err := p.idle(t.Context()); err != nil || m.count[unix.NFC_CMD_DEACTIVATE_TARGET] != 1 {
			t.Fatalf("got %v, after the commands %v", err, m.count)
		}
	})
}

func TestDriverThatLinksByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newModel()
		m.finds(unix.NFC_PROTO_NFC_DEP_MASK)
		m.on[unix.NFC_CMD_DEP_LINK_UP] = func() error {
			m.events <- report{command: unix.NFC_CMD_DEP_LINK_UP, target: 10}
			return unix.EALREADY
		}
		if got, err := m.wait(p, time.Minute); err != nil || got != (peer{drivers.Initiator, 10}) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestPollThatStopsInSilenceIsBegunAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, p := newModel()
		const idle = 24 * time.Hour
		start := time.Now()
		m.on[unix.NFC_CMD_START_POLL] = func() error { // each is taken, and none runs
			if time.Since(start) >= idle {
				m.events <- report{command: unix.NFC_CMD_DEP_LINK_UP, rfMode: unix.NFC_RF_TARGET}
			}
			return nil
		}
		if got, err := m.wait(p, idle+renewal+time.Second); err != nil || got.role != drivers.Target {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestFailingDriverIsAFault(t *testing.T) {
	for name, spoil := range map[string]func(*model){
		"it reports a failure": func(m *model) { m.finds() },
		"it refuses to poll":   func(m *model) { m.on[unix.NFC_CMD_START_POLL] = func() error { return unix.EBUSY } },
		"it times out":         func(m *model) { m.on[unix.NFC_CMD_START_POLL] = func() error { return unix.ETIMEDOUT } },
		"it hangs":             func(m *model) { m.on[unix.NFC_CMD_STOP_POLL] = func() error { return errStuck } },
	} {
		synctest.Test(t, func(t *testing.T) {
			m, p := newModel()
			spoil(m)
			_, err := m.wait(p, 30*time.Second)
			f, _ := errors.AsType[*drivers.Fault](explain(p.device, err))
			if errors.Is(err, context.DeadlineExceeded) || !strings.Contains(f.Remedy, "modprobe -r pn533_usb") {
				t.Errorf("%s: got %v, with the remedy %q", name, f, f.Remedy)
			}
		})
	}
}

// FuzzPoller has the kernel answer each command with any error and any event.
// A wait must end in a link, a link error or a fault with a remedy, and not spin.
func FuzzPoller(f *testing.F) {
	f.Add([]byte{0x00, 0x09, 0x04})
	f.Add([]byte{0x00, 0x10, 0x20, 0x20, 0x10, 0x2e, 0x05, 0x04})
	f.Add([]byte{0x40})
	errs := []error{nil, unix.EBUSY, unix.EINVAL, unix.ENODEV, unix.EINPROGRESS, unix.EALREADY, unix.EPERM, errStuck}
	f.Fuzz(func(t *testing.T, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			m, p := newModel()
			m.targets = []report{{protocols: unix.NFC_PROTO_NFC_DEP_MASK}}
			commands := 0
			for _, command := range []uint8{unix.NFC_CMD_LLC_SET_PARAMS, unix.NFC_CMD_START_POLL, unix.NFC_CMD_STOP_POLL, unix.NFC_CMD_DEP_LINK_UP} {
				m.on[command] = func() error {
					if commands++; commands > len(script) {
						return nil
					}
					step := script[commands-1]
					m.events <- report{command: step & 0x0f, rfMode: step >> 7}
					return errs[step>>4&7]
				}
			}
			got, err := m.wait(p, time.Minute)
			if commands > 30 {
				t.Fatalf("%d commands in a minute", commands)
			}
			if err == nil && got.role != drivers.Initiator && got.role != drivers.Target {
				t.Fatalf("linked as %v", got.role)
			}
			if fault, ok := errors.AsType[*drivers.Fault](explain(p.device, err)); err != nil && (!ok || fault.Remedy == "") {
				t.Fatalf("%v has no remedy", err)
			}
		})
	})
}
