//go:build libnfc || interop

package pn53x_test

import (
	"fmt"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

var carriers = []string{"llcp", "dep"}

func (h host) driver() conformance.Driver {
	d := conformance.Driver{
		Ends: func(t *testing.T) conformance.Ends {
			field := rig.FreeUDP(t)
			a, b := h.startChip(t, field), h.startChip(t, field)
			return conformance.Ends{A: h.device(a), B: h.device(b), Lift: b.Lift, Present: b.Present}
		},
		Parallel: true,
		Tags:     h.tags,
		Carriers: carriers,
	}
	if h.bus != pn532.Serial { // where each transfer costs the rig a call
		d.Taps, d.Largest = 10, 8000
	}
	return d
}

func TestConformance(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		conformance.Run(t, h.driver())
	})
}

func TestCards(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		conformance.RunCards(t, func(t *testing.T, field string) drivers.Radio {
			return h.openRadio(t, h.startChip(t, field), drivers.Initiator)
		})
	})
}

func TestChannelsBetweenDriversOnEachCarrierAtEachRate(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		for _, ends := range [][2]string{{"chip", "chip"}, {"chip", "udp"}, {"udp", "chip"}} {
			for _, carrier := range carriers {
				for _, rate := range allRates {
					t.Run(fmt.Sprintf("%s polls %s/%s/%v", ends[0], ends[1], carrier, rate), func(t *testing.T) {
						t.Parallel()
						h.channelAt(t, ends, carrier, rate)
					})
				}
			}
		}
	})
}

func (h host) channelAt(t *testing.T, ends [2]string, carrier string, rate drivers.Rate) {
	field := rig.FreeUDP(t)
	var chip *pn532.Chip
	for i, name := range ends {
		if ends[i] = "udp:" + field; name == "chip" {
			chip = h.startChip(t, field)
			ends[i] = h.device(chip)
		}
	}
	c := conformance.Start(t, conformance.Setup{
		Ends: conformance.Ends{A: ends[0], B: ends[1]}, Tags: h.tags, A: "initiator", B: "target",
		Carrier: carrier, Reader: fmt.Sprintf("rate = %d\n", uint16(rate)),
	}).Open()
	const size, frames = 5000, 5000 / 254
	before := chip.Sent()[rate.String()]
	c.Echo(1, size)
	if n := chip.Sent()[rate.String()] - before; n < frames {
		t.Errorf("%d frames went at %v; in all: %v", n, rate, chip.Sent())
	}
	c.Close()
}

// One reader serves a phone, which here is a daemon that poses as a card, and then a Linux badge.
func TestPhonesAndBadgesAtOneReader(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		for _, suite := range []string{"cert", "psk"} {
			field, site := rig.FreeUDP(t), rig.NewSite(t)
			reader := fmt.Sprintf("[[reader]]\nname = 'a'\ndevice = %q\ncarrier = ['llcp', 'apdu']\n", h.device(h.startChip(t, field)))
			door := conformance.StartEnd(t, reader+site.Service("door", "sender", suite, "door-1"), h.tags...)
			for _, carrier := range []string{"apdu", "llcp", "apdu"} {
				badge := conformance.StartEnd(t, rig.Reader("b", "udp:"+field, "target", carrier, false)+
					site.Service("door", "recipient", suite, "badge-1"), h.tags...)
				c := conformance.Open(t, door, badge, "door", nil)
				if got := c.A.Channel(); got.Carrier != carrier || got.Suite != suite || !got.Peer.Authenticated {
					t.Errorf("a badge on %s has the channel %+v", carrier, got)
				}
				c.Echo(1, 229, 247, 251, 2200)
				badge.Signal(syscall.SIGKILL) // as abrupt as lifting it
				badge.Wait()
				c.AwaitEnd(c.A, client.EndLinkLost)
				c.B.Close()
			}
		}
	})
}
