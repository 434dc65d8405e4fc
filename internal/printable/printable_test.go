package printable

import (
	"math/big"
	"testing"
)

func TestText(t *testing.T) {
	for in, want := range map[string]string{
		"Zoë Müller \"x\"": "Zoë Müller \"x\"",
		"a\nb\r\t":         `a\nb\r\t`,
		"\x1b[2J":          `\x1b[2J`,
		"a\u202eb\u009b":   `a\u202eb\u009b`,
		"\xff\x00":         `\xff\x00`,
	} {
		if got := Text(in); got != want {
			t.Errorf("Text(%q) = %q, want %q", in, got, want)
		}
	}
}

// The spellings are those of "openssl x509 -serial".
func TestSerial(t *testing.T) {
	for n, want := range map[int64]string{0: "00", 1: "01", 255: "FF", 256: "0100", 0x0a1b2c3d: "0A1B2C3D", -1: "-01"} {
		if got := Serial(big.NewInt(n)); got != want {
			t.Errorf("Serial(%d) = %q, want %q", n, got, want)
		}
	}
}
