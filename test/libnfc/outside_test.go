//go:build libnfc

package libnfc_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// onlyDevice returns an environment in which libnfc's tools see chip, and look for no other reader.
func onlyDevice(chip *pn532.Chip) []string {
	return append(os.Environ(), "LIBNFC_DEVICE="+chip.Connstring(), "LIBNFC_AUTO_SCAN=false", "LIBNFC_INTRUSIVE_SCAN=false")
}

func TestNfcListSeesTheModelAndACardOnIt(t *testing.T) {
	t.Parallel()
	field := rig.FreeUDP(t)
	chip := startChip(t, field)
	presentCard(t, field)
	cmd := exec.Command("nfc-list")
	cmd.Env = onlyDevice(chip)
	out := strings.Join(strings.Fields(rig.Output(t, cmd)), " ")
	for _, want := range []string{"opened", "ATQA (SENS_RES): 00 44", "UID (NFCID1): 04 11 22 33 44 55 66", "SAK (SEL_RES): 20"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in: %s", want, out)
		}
	}
}
