//go:build interop

package wireshark

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/trace"
	"example.com/nfcsec/test/rig"
)

func kept(t *testing.T, name string) string {
	return filepath.Join(rig.Root(t), "cmd/internal/ladder/testdata", name)
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// The vectors come from a second implementation, and name each field's value.
func TestFieldsOfTheVectors(t *testing.T) {
	t.Parallel()
	var vectors []struct {
		PID               int
		Values, Handshake map[string]string
	}
	if err := json.Unmarshal(readFile(t, filepath.Join(rig.Root(t), "sec/testdata/handshakes.json")), &vectors); err != nil {
		t.Fatal(err)
	}
	var frames []drivers.Frame
	want := map[string][]string{}
	for _, v := range vectors {
		for i, message := range []string{"ACT_REQ", "ACT_RES", "VFY_REQ", "VFY_RES"} {
			pdu, _ := hex.DecodeString(v.Handshake[message])
			head := []byte{0xd4 + byte(i%2), 6 + byte(i%2), 0x20 + byte(i/2)}
			frames = append(frames, drivers.Frame{Role: drivers.Initiator, Sent: i%2 == 0, Data: append(head, pdu...)})
		}
		order := map[string]string{"na": "NA", "nb": "NB", "key": "QA QB", "tag": "MacTagA MacTagB"}
		switch v.PID {
		case 3:
			order["key"], order["signature"], order["certificate"] = "QB QA", "SigB SigA", "CertA CertB"
			if v.Values["TAEP_REQ"] != "" {
				order["certificate"] += " CertA CertB"
			}
			order["na"], order["nb"] = "NA NA NA", "NB NB"
		case 4:
			order["na"], order["nb"], order["key"] = "NA NA NA", "NB NB", ""
		}
		for field, names := range order {
			for name := range strings.FieldsSeq(names) {
				want["nfcsec."+field] = append(want["nfcsec."+field], v.Values[name])
			}
		}
	}
	seen := dissect(t, record(t, frames), "nfctrace.malformed",
		"nfcsec.na", "nfcsec.nb", "nfcsec.key", "nfcsec.tag", "nfcsec.signature", "nfcsec.certificate")
	seen.want(t, "nfctrace.malformed")
	for field, values := range want {
		seen.want(t, field, values...)
	}
}

func TestLowerLayersOfAKeptTrace(t *testing.T) {
	t.Parallel()
	want := map[string][]string{
		"nfcdep.wt": {"8", "8"}, "nfcdep.lr": {"3", "3", "3", "3"}, "nfcdep.dsi": {"2", "2"},
		"nfcllcp.sn": {"urn:nfc:xsn:nfcsec:door"}, "nfcllcp.miu": slices.Repeat([]string{"2175"}, 4),
		"nfcllcp.lto": {"1000", "1000"}, "nfcllcp.rw": {"15", "15"}, "nfcsec.pid": {"3", "4"}, "nfctrace.malformed": nil,
	}
	var fields []string
	for field := range want {
		fields = append(fields, field)
	}
	seen := dissect(t, kept(t, "taps.pcapng"), fields...)
	for field, values := range want {
		seen.want(t, field, values...)
	}
}

func TestARoughField(t *testing.T) {
	t.Parallel()
	seen := dissect(t, kept(t, "rough.pcapng"), "_ws.col.Info", "nfcsec.text")
	seen.want(t, "nfcsec.text", `no\x1b[2J\x0aentry`)
	got := strings.Join(seen.values("_ws.col.Info"), " | ")
	const want = "ATR_REQ | ATR_REQ | ATR_RES | Chained | ATN | ATN | Chained again | ACK | ACT_REQ psk | RTOX | RTOX | NACK | " +
		"ERROR | INF | INF | Chained | Protected | TMN | Chained | " +
		"ATR_REQ | ATR_RES | INF | DEP_RES, [reserved PFB] | [unknown command] | DSL_REQ | DSL_RES | WUP_REQ | WUP_RES | INF | " +
		`SYMM | SNL | SNL | CONNECT | CC | I | RR | ACT_REQ psk | ERROR, CONNECT a\xe2\x80\xae\x0db\xffc | DM | RNR | ` +
		"I | RR | I | ENC 2 (empty), TMN | TMN | FRMR | [a PDU does not fit its AGF] | DISC | DISC | SYMM"
	if got != want {
		t.Errorf("the Info column:\n got %s\nwant %s", got, want)
	}
}

func TestRoughCards(t *testing.T) {
	t.Parallel()
	got := strings.Join(dissect(t, kept(t, "cards.pcapng"), "_ws.col.Info").values("_ws.col.Info"), " | ")
	const want = "RATS | RATS | ATS | SELECT | Status 6A82 | Presence check | ACK | SELECT | NAK | ACK | I again | WTX | WTX | Status 9000 | " +
		"Chained | ACK | ACT_REQ psk | Chained | Chained again | ACK | ACK again | Status 9000 | Line | Status 6103 | GET RESPONSE | ERROR | " +
		"Piece | Line | Status 9000 | TMN | Status 9000 | DESELECT | DESELECT | " +
		"RATS | ATS | PPS | PPS | SELECT | [reserved PCB] | [cut short] | Chained | " +
		"SELECT | Status 6A82 | SELECT | Status 9000 | Piece | Status 9000 | ACT_REQ psk | Status 6A88 | " +
		"SELECT | [wrong length] | [no PDU] | [wrong length] | Command | Status 6D00 | Piece"
	if got != want {
		t.Errorf("the Info column:\n got %s\nwant %s", got, want)
	}
}

// The recordings are of nfcpy as the reader, and of a card that is not ours.
func TestRecordedCardsAsBlocksAndAsAPDUs(t *testing.T) {
	t.Parallel()
	var recordings []struct{ APDUs, Frames []string }
	if err := json.Unmarshal(readFile(t, filepath.Join(rig.Root(t), "isodep/testdata/taps.json")), &recordings); err != nil {
		t.Fatal(err)
	}
	var frames []drivers.Frame
	add := func(layer drivers.Layer, lines []string) {
		for _, line := range lines {
			data, _ := hex.DecodeString(line[2:])
			frames = append(frames, drivers.Frame{Layer: layer, Role: drivers.Initiator, Sent: line[0] == '>', Data: data})
		}
	}
	for _, r := range recordings {
		add(drivers.LayerISODEP, r.Frames[slices.Index(r.Frames, "> e080"):])
		add(drivers.LayerAPDU, r.APDUs)
	}
	seen := dissect(t, record(t, frames), "nfctrace.malformed", "nfctrace.trouble", "nfcisodep.fsci", "nfcisodep.fwi",
		"nfcsec.msg", "nfcsec.pid", "nfcsec.service", "x509sat.uTF8String")
	seen.want(t, "nfctrace.malformed")
	seen.want(t, "nfctrace.trouble")
	seen.want(t, "nfcisodep.fsci", "8", "5")
	seen.want(t, "nfcisodep.fwi", "7", "7")
	seen.want(t, "nfcsec.pid", "3", "3", "4", "4")
	seen.want(t, "nfcsec.msg", slices.Repeat([]string{"0", "1", "2", "3", "4", "4", "6"}, 4)...)
	seen.want(t, "nfcsec.service", slices.Repeat([]string{"door"}, 28)...)
	seen.want(t, "x509sat.uTF8String", slices.Repeat([]string{"Example site CA", "door-1", "Example site CA", "badge-1"}, 2)...)
}

// No frame may make the Lua fail, which dissect checks, or put a peer's control characters on show.
func TestDamagedFrames(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	var frames []drivers.Frame
	for range 20 {
		for _, name := range []string{"taps.pcapng", "rough.pcapng", "cards.pcapng"} {
			r := trace.NewReader(bytes.NewReader(readFile(t, kept(t, name))))
			for rec, err := r.Next(); err == nil; rec, err = r.Next() {
				if rec.Frame == nil {
					continue
				}
				f := *rec.Frame
				f.Data = bytes.Clone(f.Data)
				switch random.IntN(16) {
				case 0:
					f.Data = f.Data[:random.IntN(min(len(f.Data), 24))]
				case 1:
					f.Data[random.IntN(len(f.Data))] = byte(random.Uint32())
				case 2:
					f.Data[random.IntN(min(len(f.Data), 10))] ^= 1 << random.IntN(8)
				}
				frames = append(frames, f)
			}
		}
	}
	file := record(t, frames)
	seen := dissect(t, file, "_ws.col.Info", "nfctrace.malformed")
	if len(seen) != len(frames) || len(seen.values("nfctrace.malformed")) == 0 {
		t.Errorf("%d of %d frames were dissected, and %d called malformed", len(seen), len(frames), len(seen.values("nfctrace.malformed")))
	}
	for _, info := range seen.values("_ws.col.Info") {
		if printable.Text(info) != info {
			t.Errorf("the Info column shows %q", info)
		}
	}
	decode(t, file)
}
