//go:build (libnfc || interop) && soak

package pn53x_test

import (
	"testing"

	"example.com/nfcsec/test/conformance"
)

func TestSoak(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		d := h.driver()
		d.Taps = conformance.SoakTaps
		conformance.RunTaps(t, d)
	})
}
