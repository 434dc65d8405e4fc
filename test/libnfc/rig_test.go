//go:build libnfc

// These tests run the real libnfc against the model of the PN532.
package libnfc_test

import (
	"context"
	"encoding/hex"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	t.Cleanup(cancel)
	return ctx
}

func startChip(t testing.TB, field string) *pn532.Chip {
	t.Helper()
	return startChipAt(t, field, 0)
}

func startChipAt(t testing.TB, field string, baud int) *pn532.Chip {
	t.Helper()
	chip, err := pn532.Start(pn532.Options{Path: filepath.Join(rig.Dir(t), "tty"), Field: field, Baud: baud})
	check(t, err)
	t.Cleanup(chip.Unplug)
	return chip
}

func openRadio(t testing.TB, chip *pn532.Chip, mode drivers.Mode) drivers.Radio {
	t.Helper()
	radio, err := libnfc.Open(chip.Connstring(), mode)
	check(t, err)
	t.Cleanup(func() { radio.Close() })
	return radio
}

func commandsOf(chip *pn532.Chip) (total int) {
	for _, n := range chip.Commands() {
		total += n
	}
	return total
}

// presentCard lays a bank card with a seven-octet identifier on the field. Like a real one,
// once selected it ignores polls until the field has dropped. remove takes it away.
func presentCard(t testing.TB, field string) (remove func()) {
	t.Helper()
	socket, err := net.ListenPacket("udp", field)
	check(t, err)
	answers := map[string]string{
		"106A 26":   "4400",
		"106A 9320": "88041122bf", "106A 937088041122bf": "24",
		"106A 9520": "3344556644", "106A 95703344556644": "20",
	}
	go func() {
		selected := false
		for buffer := make([]byte, 1024); ; {
			n, from, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			}
			heard := string(buffer[:n])
			selected = selected && heard != "RFOFF"
			if answer, ok := answers[heard]; ok && !selected {
				selected = answer == "20"
				_, _ = socket.WriteTo([]byte("106A "+answer), from)
			}
		}
	}()
	t.Cleanup(func() { socket.Close() })
	return func() { socket.Close() }
}

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	check(t, err)
	return b
}
