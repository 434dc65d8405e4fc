package mac

import (
	"encoding/hex"
	"testing"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

func counting(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i)
	}
	return b
}

// check also splits the message at every octet, which must make no difference.
func check(t *testing.T, m *MAC, message []byte, want string) {
	t.Helper()
	for i := range len(message) + 1 {
		if got := m.Sum(message[:i], nil, message[i:]); got != Block(unhex(want)) {
			t.Fatalf("%d octets split at %d: got %x, want %s", len(message), i, got, want)
		}
	}
}

// RFC 3566, 4.6.
func TestXCBC(t *testing.T) {
	m := XCBC(Block(counting(Size)))
	check(t, m, nil, "75f0251d528ac01c4573dfd584d79f29")
	check(t, m, counting(3), "5b376580ae2f19afe7219ceef172756f")
	check(t, m, counting(16), "d2a246fa349b68a79998a4394ff7a263")
	check(t, m, counting(20), "47f51b4564966215b8985c63055ed308")
	check(t, m, counting(32), "f54f0ec8d2b9f3d36807734bd5283fd4")
	check(t, m, counting(34), "becbb3bccdb518a30677d5481fb6b4d8")
	check(t, m, make([]byte, 1000), "f0dafee895db30253761103b5d84528f")
}

// RFC 4434, 2.1. NFC-SEC has no keys of other lengths, so the test pads the short
// one and condenses the long one as that RFC says.
func TestXCBCPRF(t *testing.T) {
	var short Block
	copy(short[:], counting(10))
	check(t, XCBC(short), counting(20), "0fa087af7d866e7653434e602fdde835")
	long := XCBC(Block{}).Sum(counting(16), []byte{0xed, 0xcb})
	check(t, XCBC(long), counting(20), "8cd3c93ae598a9803006ffb67c40e9e4")
}

// RFC 4493, 4.
func TestCMAC(t *testing.T) {
	message := unhex("6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51" +
		"30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710")
	key := Block(unhex("2b7e151628aed2a6abf7158809cf4f3c"))
	reused := XCBC(Block{1})
	reused.Sum(message)
	reused.ResetCMAC(key)
	for _, m := range []*MAC{CMAC(key), reused} {
		check(t, m, nil, "bb1d6929e95937287fa37d129b756746")
		check(t, m, message[:16], "070a16b46b4d4144f79bdd9dd04a287c")
		check(t, m, message[:40], "dfa66747de9ae63030ca32611497c827")
		check(t, m, message, "51f0bebf7e3b9d92fc49741779363cfe")
	}
}
