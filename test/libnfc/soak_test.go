//go:build libnfc && soak

package libnfc_test

import (
	"testing"

	"example.com/nfcsec/test/conformance"
)

func TestSoak(t *testing.T) {
	d := driver
	d.Taps = conformance.SoakTaps
	conformance.RunTaps(t, d)
}
