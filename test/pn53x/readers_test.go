//go:build libnfc || interop

package pn53x_test

import (
	"fmt"
	"os"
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
func (h host) eachRole(t *testing.T, test func(t *testing.T, chip *pn532.Chip, start func() door)) {
	for _, modes := range [][2]string{{"initiator", "target"}, {"target", "initiator"}} {
		t.Run(modes[0], func(t *testing.T) {
			t.Parallel()
			field := rig.FreeUDP(t)
			chip := h.startChip(t, field)
			test(t, chip, func() door {
				return door{t: t, Pair: conformance.Start(t, conformance.Setup{
					Ends: conformance.Ends{A: h.device(chip), B: "udp:" + field}, Tags: h.tags,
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
	eachDriver(t, func(t *testing.T, h host) {
		h.eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
			chip.Unplug()
			d := start()
			d.awaitDown(chip.Path() + " is absent")
			check(t, chip.Plug())
			d.tap()
		})
	})
}

func TestRepluggedReaderIsFoundAtItsNewAddress(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		h.eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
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
	})
}

func TestFailingReaderEndsItsChannelAndTheDaemonStillStops(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		for _, f := range failures {
			t.Run(f.name, func(t *testing.T) {
				t.Parallel()
				h.eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
					d := start()
					c := d.Open()
					f.strike(chip)
					c.AwaitEnd(c.A, client.EndLinkLost)
					c.AwaitEnd(c.B, client.EndLinkLost)
					d.awaitDown(" at /")
					d.A.CheckComingsAndGoings(t, "a")
					if status := d.A.Stop(); status != 0 {
						t.Errorf("exit status %d", status)
					}
				})
			})
		}
	})
}

func TestFailingReaderIsRetriedSlowlyAndLoggedOnce(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		chip := h.startChip(t, rig.FreeUDP(t))
		chip.Set(pn532.Empty)
		began := time.Now()
		d := conformance.StartEnd(t, rig.Reader("a", h.device(chip), "initiator", "llcp", false)+
			rig.NewSite(t).Service("door", "sender", "psk", ""), h.tags...)
		const tries = 6
		d.Until("several tries", func() bool { return chip.Commands()[pn532.SAMConfiguration] >= tries })
		// A busy machine can only make this longer.
		if took := time.Since(began); took < 2*time.Second {
			t.Errorf("%d tries within %v", tries, took)
		}
		if log := d.Log(); strings.Count(log, h.emptyAtOpen()) != 1 || strings.Contains(log, "libnfc.") {
			t.Errorf("the log should name the failure once:\n%s", log)
		}
	})
}

func TestStalledReaderIsReopened(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		h.eachRole(t, func(t *testing.T, chip *pn532.Chip, start func() door) {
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
	})
}

func TestShortRepliesAreSurvivedWithNoLifting(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		h.eachRole(t, func(_ *testing.T, chip *pn532.Chip, start func() door) {
			d := start()
			conditions := []pn532.Condition{pn532.Empty, pn532.Halved, pn532.Cut}
			if h.name == "libnfc" {
				conditions = append(conditions, pn532.BadStatus)
			}
			for _, condition := range conditions {
				c := d.Open()
				chip.Set(condition)
				c.AwaitEnd(c.A, client.EndLinkLost)
				chip.Set(pn532.Healthy)
				c.AwaitEnd(c.B, client.EndLinkLost)
			}
			d.tap()
		})
	})
}

func TestReadersOfOneDaemonAreIndependent(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		site := rig.NewSite(t)
		var readers string
		chips, badges := map[string]*pn532.Chip{}, map[string]*conformance.End{}
		for _, name := range []string{"busy", "quiet", "broken"} {
			field := rig.FreeUDP(t)
			chips[name] = h.startChip(t, field)
			readers += rig.Reader(name, h.device(chips[name]), "initiator", "llcp", true)
			badges[name] = conformance.StartEnd(t, rig.Reader("coil", "udp:"+field, "target", "llcp", false)+
				site.Service("door", "recipient", "psk", ""), h.tags...)
			chips[name].Lift()
		}
		d := conformance.StartEnd(t, readers+site.Service("door", "sender", "psk", ""), h.tags...)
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
	})
}

func TestCardIsReportedOnceAndPollingGoesOn(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		field, site := rig.FreeUDP(t), rig.NewSite(t)
		chip := h.startChip(t, field)
		d := conformance.StartEnd(t, rig.Reader("a", h.device(chip), "initiator", "llcp", false)+site.Service("door", "sender", "psk", ""), h.tags...)
		remove := presentCard(t, field)
		d.Until("the card's report", func() bool { return len(d.Events(client.EventUnsuitable)) > 0 })
		polls := chip.Commands()[pn532.InListPassiveTarget]
		d.Until("further polls", func() bool { return chip.Commands()[pn532.InListPassiveTarget] > polls+30 })
		remove()

		badge := conformance.StartEnd(t, rig.Reader("b", "udp:"+field, "target", "llcp", false)+site.Service("door", "recipient", "psk", ""), h.tags...)
		conformance.Open(t, d, badge, "door", nil).Close()
		if events := d.Events(client.EventUnsuitable); len(events) != 1 || !strings.Contains(events[0].Message, "not an NFC-DEP peer") {
			t.Errorf("the card was reported as %+v", events)
		}
	})
}

func TestSecondDaemonIsToldWhoHasTheReader(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		config := rig.Reader("a", h.device(h.startChip(t, rig.FreeUDP(t))), "target", "llcp", false) + rig.NewSite(t).Service("door", "sender", "psk", "")
		first := rig.StartDaemon(t, config, h.tags...)
		first.WaitUp()
		second := rig.StartDaemon(t, config, h.tags...)
		second.WaitStatus("the holder's name", func(s api.Status) bool {
			return strings.Contains(s.Readers[0].Cause, fmt.Sprintf(`"nfcsecd" (process %d)`, first.PID()))
		})
		first.Stop()
		second.WaitUp()
	})
}
