package conformance

import (
	"testing"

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
