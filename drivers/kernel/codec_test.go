package kernel

import (
	"encoding/binary"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/mdlayher/genetlink"
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// attributes decodes hex that is written as a little-endian kernel sends it.
func attributes(t testing.TB, text string) []byte {
	t.Helper()
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("the samples are little-endian")
	}
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// The samples are laid out by hand from linux/nfc.h.
var samples = []struct {
	name, data string
	want       report
	endsLink   bool
}{
	{
		name: "link up as initiator",
		data: "08000100 03000000 08000400 07000000 05000a00 00000000 05000b00 00000000",
		want: report{command: 4, device: 3, hasDevice: true, target: 7, rfMode: 0},
	},
	{
		name: "link up as target",
		data: "08000100 03000000 05000a00 01000000 05000b00 01000000",
		want: report{command: 4, device: 3, hasDevice: true, rfMode: 1},
	},
	{name: "link down", data: "08000100 03000000", want: report{command: 5, device: 3, hasDevice: true, rfMode: 2}, endsLink: true},
	{name: "TM_DEACTIVATED", data: "08000100 03000000", want: report{command: 14, device: 3, hasDevice: true, rfMode: 2}, endsLink: true},
	{
		name: "TARGET_LOST", data: "09000200 6e666333 00000000 08000400 07000000",
		want: report{command: 12, name: "nfc3", target: 7, rfMode: 2}, endsLink: true,
	},
	{
		name: "device added",
		data: "09000200 6e666333 00000000 08000100 03000000 08000300 20000000 05000c00 00000000 05000b00 02000000",
		want: report{command: 10, device: 3, hasDevice: true, name: "nfc3", protocols: 0x20, rfMode: 2},
	},
}

func message(command uint8, data []byte) genetlink.Message {
	return genetlink.Message{Header: genetlink.Header{Command: command}, Data: data}
}

func TestDecode(t *testing.T) {
	for _, s := range samples {
		got, err := decode(message(s.want.command, attributes(t, s.data)))
		if err != nil || got != s.want || got.endsLink() != s.endsLink {
			t.Errorf("%s: got %+v, %v; want %+v", s.name, got, err, s.want)
		}
		if !got.concerns(Info{Name: "nfc3", index: 3}) || got.concerns(Info{Name: "nfc0"}) {
			t.Errorf("%s is not for nfc3 alone", s.name)
		}
	}
	for _, bad := range []string{"08", "08000100 0300", "06000100 03000000", "05000b00 03000000", "02000100"} {
		if got, err := decode(message(4, attributes(t, bad))); err == nil {
			t.Errorf("%s decodes as %+v", bad, got)
		}
	}
}

func TestEncode(t *testing.T) {
	for _, c := range []struct {
		request request
		want    string
	}{
		{request{command: unix.NFC_CMD_GET_DEVICE, all: true}, ""},
		{request{command: unix.NFC_CMD_START_POLL, device: 1, initiator: 0x7e, listener: 0x20}, "08000100 01000000 08000d00 7e000000 08000e00 20000000"},
		{request{command: unix.NFC_CMD_DEP_LINK_UP, device: 1, target: 9}, "08000100 01000000 08000400 09000000 05000a00 01000000"},
		{request{command: unix.NFC_CMD_LLC_SET_PARAMS, device: 1, miu: 2175}, "08000100 01000000 05000f00 32000000 06001100 ff070000"},
	} {
		m, _, err := c.request.encode()
		if err != nil || m.Header.Command != c.request.command || string(m.Data) != string(attributes(t, c.want)) {
			t.Errorf("%+v: got %x, %v; want %s", c.request, m.Data, err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		f.Add(s.want.command, attributes(f, s.data))
	}
	f.Fuzz(func(t *testing.T, command uint8, data []byte) {
		r, err := decode(message(command, data))
		if err != nil {
			if r != (report{}) {
				t.Fatalf("got %+v beside %v", r, err)
			}
			return
		}
		if role := r.peer().role; r.command != command || role != drivers.Initiator && role != drivers.Target {
			t.Fatalf("got %+v", r)
		}
		if r.concerns(Info{Name: "nfc0"}) && r.concerns(Info{Name: "nfc1", index: 1}) {
			t.Fatalf("%+v is for two devices", r)
		}
	})
}
