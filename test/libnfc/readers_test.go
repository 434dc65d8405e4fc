//go:build libnfc

package libnfc_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// A door is a daemon on the model, and a badge on the udp driver that lies on it.
type door struct {
	*conformance.Pair
	t *testing.T
}

// eachRole runs a test with the model as the initiator and as the target.
func eachRole(t *testing.T, test func(t *testing.T, chip *pn532.Chip, start func() door)) {
	t.Parallel()
	for _, modes := range [][2]string{{"initiator", "target"}, {"target", "initiator"}} {
		t.Run(modes[0], func(t *testing.T) {
			t.Parallel()
			field := rig.FreeUDP(t)
			chip := startChip(t, field)
			test(t, chip, func() door {
				return door{t: t, Pair: conformance.Start(t, conformance.Setup{
					Ends: conformance.Ends{A: device(chip), B: "udp:" + field}, Tags: tags,
					A: modes[0], B: modes[1], Carrier: "llcp", Repeat: true,
				})}
			})
		})
	}
}

func (d door) tap() {
	d.t.Helper()
	c := d.Open()
	c.Echo(300)
	c.Close()
}

func (d door) awaitDown(cause string) {
	d.t.Helper()
	r := d.A.WaitStatus("the reader being down as "+cause, func(s api.Status) bool {
		return !s.Readers[0].Up && strings.Contains(s.Readers[0].Cause, cause)
	}).Readers[0]
	if r.Name != "a" || r.Remedy == "" || r.PeerPresent {
		d.t.Errorf("the reader's status is %+v", r)
	}
}

func TestReaderThatIsAbsentAtStartIsAttachedWhenItComes(t *testing.T) {
	eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
		chip.Unplug()
		d := start()
		d.awaitDown(chip.Path() + " is absent")
		check(t, chip.Plug())
		d.tap()
	})
}

func TestRepluggedReaderIsFoundAtItsNewAddress(t *testing.T) {
	eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
		d := start()
		d.tap()
		// An open terminal keeps its number, so the chip must come back under another.
		old, err := os.OpenFile(chip.Path(), os.O_RDONLY|syscall.O_NOCTTY, 0)
		check(t, err)
		defer old.Close()
		chip.Unplug()
		d.awaitDown("is absent")
		check(t, chip.Plug())
		d.tap()
		d.A.WaitUp()
	})
}

func TestFailingReaderEndsItsChannelAndTheDaemonStillStops(t *testing.T) {
	t.Parallel()
	for _, f := range failures {
		t.Run(f.name, func(t *testing.T) {
			eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
				d := start()
				c := d.Open()
				f.strike(chip)
				c.AwaitEnd(c.A, client.EndLinkLost)
				c.AwaitEnd(c.B, client.EndLinkLost)
				d.awaitDown("reader at")
				d.A.CheckComingsAndGoings(t, "a")
				if status := d.A.Stop(); status != 0 {
					t.Errorf("exit status %d", status)
				}
			})
		})
	}
}

func TestFailingReaderIsRetriedSlowlyAndLoggedOnce(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	chip.Set(pn532.Empty)
	began := time.Now()
	d := conformance.StartEnd(t, rig.Reader("a", device(chip), "initiator", "llcp", false)+
		rig.NewSite(t).Service("door", "sender", "psk", ""), tags...)
	const tries = 6
	d.Until("several tries", func() bool { return chip.Commands()[pn532.Diagnose] >= tries })
	// A busy machine can only make this longer.
	if took := time.Since(began); took < 2*time.Second {
		t.Errorf("%d tries within %v", tries, took)
	}
	if log := d.Log(); strings.Count(log, "does not answer") != 1 || strings.Contains(log, "libnfc.") {
		t.Errorf("the log should name the failure once:\n%s", log)
	}
}

func TestStalledReaderIsReopened(t *testing.T) {
	eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
		d := start()
		d.tap()
		// With nobody near, only the daemon's own checks can show the stall.
		d.B.Stop()
		d.A.WaitStatus("an idle reader", func(s api.Status) bool { return s.Readers[0].Up && !s.Readers[0].PeerPresent })
		opens := chip.Commands()[pn532.SAMConfiguration]
		chip.Set(pn532.Stalled)
		d.A.Until("the reopening", func() bool { return chip.Commands()[pn532.SAMConfiguration] > opens })
		d.B.Restart()
		d.tap()
		if len(d.A.Events(client.EventReaderDown)) == 0 {
			t.Error("the stall was not reported")
		}
	})
}

func TestShortRepliesAreSurvivedWithNoLifting(t *testing.T) {
	eachRole(t, func(_ *testing.T, chip *pn532.Chip, start func() door) {
		d := start()
		for _, condition := range []pn532.Condition{pn532.Empty, pn532.Halved, pn532.Cut, pn532.BadStatus} {
			c := d.Open()
			chip.Set(condition)
			c.AwaitEnd(c.A, client.EndLinkLost)
			chip.Set(pn532.Healthy)
			c.AwaitEnd(c.B, client.EndLinkLost)
		}
		d.tap()
	})
}

func TestReaderThatCannotBeATargetIsRefusedAtStart(t *testing.T) {
	t.Parallel()
	dir := rig.Dir(t)
	path := filepath.Join(dir, "nfcsecd.toml")
	config := fmt.Sprintf("socket = %q\n", filepath.Join(dir, "d.sock")) +
		rig.Reader("kiosk", "libnfc:acr122_usb:99-9", "target", "llcp", false) + rig.NewSite(t).Service("door", "sender", "psk", "")
	check(t, os.WriteFile(path, []byte(config), 0o600))
	p, status := rig.Run(t, exec.Command(filepath.Join(rig.Build(t, tags...), "nfcsecd"), "--config", path))
	if log := p.Log(); status != 2 || !strings.Contains(log, "target") || !strings.Contains(log, "initiator") {
		t.Errorf("exit status %d: %s", status, log)
	}
}

func TestReadersOfOneDaemonAreIndependent(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	var readers string
	chips, badges := map[string]*pn532.Chip{}, map[string]*conformance.End{}
	for _, name := range []string{"busy", "quiet", "broken"} {
		field := rig.FreeUDP(t)
		chips[name] = startChip(t, field)
		readers += rig.Reader(name, device(chips[name]), "initiator", "llcp", true)
		badges[name] = conformance.StartEnd(t, rig.Reader("coil", "udp:"+field, "target", "llcp", false)+
			site.Service("door", "recipient", "psk", ""), tags...)
		chips[name].Lift()
	}
	d := conformance.StartEnd(t, readers+site.Service("door", "sender", "psk", ""), tags...)
	open := func(name string) conformance.Channel {
		t.Helper()
		chips[name].Present()
		return conformance.Open(t, d, badges[name], "door", &client.Options{Reader: name})
	}

	quiet := open("quiet")
	chips["broken"].Set(pn532.Silent)
	for i := range 20 {
		c := open("busy")
		if i < 10 {
			quiet.Echo(300)
		} else if i == 10 {
			chips["quiet"].Lift()
		}
		c.Echo(32)
		c.Close()
	}
	quiet.AwaitEnd(quiet.A, client.EndLinkLost)
	chips["busy"].Lift()
	d.Until("a departure for each arrival", func() bool {
		arrivals := d.CheckComingsAndGoings(t, "busy") + d.CheckComingsAndGoings(t, "quiet")
		return arrivals > 20 && arrivals == len(d.Events(client.EventLeft))
	})
	d.Until("the broken reader going down", func() bool { return len(d.Events(client.EventReaderDown)) > 0 })
	for _, event := range d.Events(client.EventReaderDown) {
		if event.Reader != "broken" {
			t.Errorf("%s went down too: %s", event.Reader, event.Message)
		}
	}
}

func TestCardIsReportedOnceAndPollingGoesOn(t *testing.T) {
	t.Parallel()
	field, site := rig.FreeUDP(t), rig.NewSite(t)
	chip := startChip(t, field)
	d := conformance.StartEnd(t, rig.Reader("a", device(chip), "initiator", "llcp", false)+site.Service("door", "sender", "psk", ""), tags...)
	remove := presentCard(t, field)
	d.Until("the card's report", func() bool { return len(d.Events(client.EventUnsuitable)) > 0 })
	polls := chip.Commands()[pn532.InListPassiveTarget]
	d.Until("further polls", func() bool { return chip.Commands()[pn532.InListPassiveTarget] > polls+30 })
	remove()

	badge := conformance.StartEnd(t, rig.Reader("b", "udp:"+field, "target", "llcp", false)+site.Service("door", "recipient", "psk", ""), tags...)
	conformance.Open(t, d, badge, "door", nil).Close()
	if events := d.Events(client.EventUnsuitable); len(events) != 1 || !strings.Contains(events[0].Message, "not an NFC-DEP peer") {
		t.Errorf("the card was reported as %+v", events)
	}
}

func TestSecondDaemonIsToldWhoHasTheReader(t *testing.T) {
	t.Parallel()
	config := rig.Reader("a", device(startChip(t, rig.FreeUDP(t))), "target", "llcp", false) + rig.NewSite(t).Service("door", "sender", "psk", "")
	first := rig.StartDaemon(t, config, tags...)
	first.WaitUp()
	second := rig.StartDaemon(t, config, tags...)
	second.WaitStatus("the holder's name", func(s api.Status) bool {
		return strings.Contains(s.Readers[0].Cause, fmt.Sprintf(`"nfcsecd" (process %d)`, first.PID()))
	})
	first.Stop()
	second.WaitUp()
}

func TestLibrarysOwnSettingsOpenNoOtherReader(t *testing.T) {
	named, other := startChip(t, rig.FreeUDP(t)), startChip(t, rig.FreeUDP(t))
	t.Setenv("LIBNFC_DEVICE", other.Connstring())
	t.Setenv("LIBNFC_DEFAULT_DEVICE", other.Connstring())
	rig.StartDaemon(t, rig.Reader("a", device(named), "initiator", "llcp", false)+rig.NewSite(t).Service("door", "sender", "psk", ""), tags...).WaitUp()
	if commandsOf(named) == 0 || commandsOf(other) != 0 {
		t.Errorf("the named reader got %d commands, and the other %d", commandsOf(named), commandsOf(other))
	}
}

func TestAbortFromOutsideStillEndsTheDaemon(t *testing.T) {
	t.Parallel()
	chip := startChip(t, rig.FreeUDP(t))
	d := rig.StartDaemon(t, rig.Reader("a", device(chip), "target", "llcp", false)+rig.NewSite(t).Service("door", "sender", "psk", ""), tags...)
	d.Stop()
	// The dump that follows is wanted here, so it is kept from the rig.
	var dump bytes.Buffer
	cmd := exec.Command(filepath.Join(rig.Build(t, tags...), "nfcsecd"), "--config", d.Config)
	cmd.Stderr = &dump
	listens := chip.Commands()[pn532.TgInitAsTarget]
	p := rig.Start(t, cmd)
	p.Until("listening", func() bool { return chip.Commands()[pn532.TgInitAsTarget] > listens+1 })
	p.Signal(syscall.SIGABRT)
	if status := p.Wait(); status == 0 || !strings.Contains(dump.String(), "SIGABRT") {
		t.Errorf("exit status %d: %s", status, &dump)
	}
}
