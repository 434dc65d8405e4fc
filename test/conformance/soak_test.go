//go:build soak

package conformance

import "testing"

func TestSoakUDP(t *testing.T) {
	d := udp
	d.Taps = SoakTaps
	RunTaps(t, d)
}
