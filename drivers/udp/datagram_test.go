package udp

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
)

var datagrams = map[string]string{ // the text, and the frame in it
	"106A f004d50500":                      "d50500",
	"212F 04d50500":                        "d50500",
	"424F 04D50500\n":                      "d50500",
	"424F ff" + strings.Repeat("ab", 254):  strings.Repeat("ab", 254),
	"106A f0ff" + strings.Repeat("0", 508): strings.Repeat("0", 508),
	"424F 00" + strings.Repeat("ab", 255):  "",
	"424F ff" + strings.Repeat("ab", 300):  "",
	"106A 04d50500":                        "",
	"212F f004d50500":                      "",
	"424F 05d50500":                        "",
	"424F 03d50500":                        "",
	"424F 04d5050":                         "",
	"424F 04d505zz":                        "",
	"424F 01":                              "",
	"106A f0":                              "",
	"106A 26":                              "",
	"106A 9320":                            "",
	"212F 0600ffff0100":                    "00ffff0100",
	"106B 04d50500":                        "",
	"106A":                                 "",
	"RFOFF":                                "",
	"":                                     "",
}

func TestFrameOfDatagram(t *testing.T) {
	for text, want := range datagrams {
		d, _ := parseDatagram([]byte(text), new([maxPayload]byte))
		if frame, ok := d.frame(); hex.EncodeToString(frame) != want || ok != (want != "") || d.off != (text == "RFOFF") {
			t.Errorf("%q: frame %x, %v; field off %v", text, frame, ok, d.off)
		}
	}
}

func FuzzDatagram(f *testing.F) {
	for text := range datagrams {
		f.Add([]byte(text))
	}
	id := newIdentity()
	f.Fuzz(func(t *testing.T, text []byte) {
		d, ok := parseDatagram(text, new([maxPayload]byte))
		answer := id.answer(d, false)
		if d.startsDiscovery() && answer == nil || answer != nil && (!ok || d.is(atrReq) || d.is(depReq)) {
			t.Fatalf("%q was answered with %x", text, answer)
		}
		if d.rate == drivers.Rate(0) {
			return
		}
		again := appendDatagram(nil, d.rate, d.payload)
		if frame, ok := d.frame(); ok {
			again = appendFrame(nil, d.rate, frame)
		}
		if !bytes.EqualFold(again, bytes.TrimSpace(text)) {
			t.Fatalf("%q became %q", text, again)
		}
	})
}
