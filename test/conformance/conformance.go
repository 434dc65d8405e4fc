// Package conformance is the one suite that every driver must pass. It runs two
// real daemons, and only the device strings differ from driver to driver.
package conformance

import (
	"cmp"
	"fmt"
	"testing"
)

// The numbers of taps in a row.
const (
	Taps     = 40
	SoakTaps = 1000
)

// Ends is two readers that lie on each other. Each must be able to take either role.
type Ends struct {
	// A and B are the readers' device strings.
	A, B string
	// Lift breaks the link, as if B had been taken away, and Present lets the
	// readers meet again. If Lift is nil, B's daemon is frozen instead, which
	// breaks any link that the daemon itself keeps up. Present may be nil.
	Lift, Present func()
}

// A Driver is what the suite needs to know of the driver under test.
type Driver struct {
	// Ends returns the readers for one test, which starts and stops its own daemons.
	Ends func(t *testing.T) Ends
	// Parallel says that each call of Ends gives other readers.
	Parallel bool
	// Tags are the build tags of the daemon.
	Tags []string
	// Carriers are those that the driver has. The default is llcp alone.
	Carriers []string
	// Taps is the number of taps in a row. The default is [Taps].
	Taps int
	// Largest is the length of the largest message sent. The default is the largest there is.
	Largest int
}

// Run runs the whole suite.
func Run(t *testing.T, d Driver) {
	d.each(t, "MessagesCrossWholeAndInOrder", messagesCross)
	d.each(t, "LiftedPeerEndsTheChannelAndTheNextTapWorks", liftedPeer)
	d.each(t, "RestartWithTheDevicesLeftTogether", restartLeftTogether)
	RunTaps(t, d)
	for _, carrier := range d.carriers() {
		s := Setup{Carrier: carrier, A: "initiator", B: "target"}
		d.run(t, "OneTapIsOneChannel/"+carrier, s, oneTapOneChannel)
		d.run(t, "StrangerIsRefused/"+carrier, s, strangerRefused)
		for _, s.Suite = range []string{"cert", "psk", "ecdh256", "ecdh192"} {
			d.run(t, "BothEndsGetTheSameSecret/"+carrier+"/"+s.Suite, s, sameSecret)
		}
		d.run(t, "BothEndsInBothModes/"+carrier, Setup{Carrier: carrier, A: "both", B: "both"}, bothModes)
	}
	d.run(t, "ServicesShareOneLink", Setup{Carrier: "llcp", A: "initiator", B: "target"}, servicesShareLink)
}

// RunTaps runs only the taps in a row, for a soak.
func RunTaps(t *testing.T, d Driver) {
	d.each(t, "TapsInARow", func(t *testing.T, d Driver, s Setup) { tapsInARow(t, d, s, cmp.Or(d.Taps, Taps)) })
}

func (d Driver) carriers() []string {
	if len(d.Carriers) == 0 {
		return []string{"llcp"}
	}
	return d.Carriers
}

// each runs a test on every carrier, with A in each role.
func (d Driver) each(t *testing.T, name string, test func(*testing.T, Driver, Setup)) {
	for _, carrier := range d.carriers() {
		for _, modes := range [][2]string{{"initiator", "target"}, {"target", "initiator"}} {
			d.run(t, fmt.Sprintf("%s/%s/%s", name, carrier, modes[0]), Setup{Carrier: carrier, A: modes[0], B: modes[1]}, test)
		}
	}
}

func (d Driver) run(t *testing.T, name string, s Setup, test func(*testing.T, Driver, Setup)) {
	t.Run(name, func(t *testing.T) {
		if d.Parallel {
			t.Parallel()
		}
		s.Ends, s.Tags = d.Ends(t), d.Tags
		test(t, d, s)
	})
}
