package conformance

import (
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/rig"
)

var udp = Driver{
	Ends: func(t *testing.T) Ends {
		device := "udp:" + rig.FreeUDP(t)
		return Ends{A: device, B: device}
	},
	Parallel: true,
	Carriers: []string{"llcp", "dep"},
}

func TestUDP(t *testing.T) { Run(t, udp) }

func TestUDPReadsCards(t *testing.T) {
	RunCards(t, func(t *testing.T, address string) drivers.Radio { return openField(t, address, drivers.Initiator) })
}
