//go:build libnfc

package libnfc_test

import (
	"fmt"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

var (
	tags     = []string{"libnfc"}
	carriers = []string{"llcp", "dep"}
)

func device(chip *pn532.Chip) string { return "libnfc:" + chip.Connstring() }

var driver = conformance.Driver{
	Ends: func(t *testing.T) conformance.Ends {
		field := rig.FreeUDP(t)
		a, b := startChip(t, field), startChip(t, field)
		return conformance.Ends{A: device(a), B: device(b), Lift: b.Lift, Present: b.Present}
	},
	Parallel: true,
	Tags:     tags,
	Carriers: carriers,
}

func TestConformance(t *testing.T) {
	t.Parallel()
	conformance.Run(t, driver)
}

func TestChannelsBetweenDriversOnEachCarrierAtEachRate(t *testing.T) {
	t.Parallel()
	for _, ends := range [][2]string{{"libnfc", "libnfc"}, {"libnfc", "udp"}, {"udp", "libnfc"}} {
		for _, carrier := range carriers {
			for _, rate := range allRates {
				t.Run(fmt.Sprintf("%s polls %s/%s/%v", ends[0], ends[1], carrier, rate), func(t *testing.T) {
					t.Parallel()
					channelAt(t, ends, carrier, rate)
				})
			}
		}
	}
}

func channelAt(t *testing.T, ends [2]string, carrier string, rate drivers.Rate) {
	field := rig.FreeUDP(t)
	var chip *pn532.Chip
	for i, name := range ends {
		if ends[i] = "udp:" + field; name == "libnfc" {
			chip = startChip(t, field)
			ends[i] = device(chip)
		}
	}
	c := conformance.Start(t, conformance.Setup{
		Ends: conformance.Ends{A: ends[0], B: ends[1]}, Tags: tags, A: "initiator", B: "target",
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
