//go:build systemd

package packaging

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

func TestExposure(t *testing.T) {
	root := unpack(t)
	for _, name := range []string{"nfcsecd", "nfcsec-ttp", "nfcsec-crl", "nfcsec-door@"} {
		// The threshold is in tenths, and a service above it makes the command fail.
		out := run(t, root, "systemd-analyze", "security", "--offline=true", "--threshold=20", "usr/lib/systemd/system/"+name+".service")
		t.Log(matches(t, `(Overall exposure level for \S+ [\d.]+)`, out)[0])
	}
}

// verify has systemd read the units under prefix, and find their programs and manual pages.
func verify(t *testing.T, prefix string) {
	t.Helper()
	units, _ := filepath.Glob(filepath.Join(prefix, "lib/systemd/system/*"))
	if len(units) != 7 {
		t.Fatalf("the units are %q", units)
	}
	command := append([]string{"env", "MANPATH=" + prefix + "/share/man", "systemd-analyze", "verify", "--recursive-errors=no"}, units...)
	if out := run(t, prefix, command...); out != "" {
		t.Errorf("systemd-analyze verify says:\n%s", out)
	}
}

func TestRulesCoverTheDriversReaders(t *testing.T) {
	root := rig.Root(t)
	known := matches(t, `"([0-9a-f]{4}:[0-9a-f]{4})":`, read(t, root, "drivers/libnfc/usb.go"))
	rules := read(t, root, "systemd/94-nfcsec.rules")
	for _, id := range slices.Sorted(slices.Values(known)) {
		vendor, product, _ := strings.Cut(id, ":")
		contains(t, "94-nfcsec.rules", rules, fmt.Sprintf(`ATTR{idVendor}==%q, ATTR{idProduct}==%q, GROUP="nfcsec"`, vendor, product))
	}
}
