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

// No frame may make the Lua fail, which dissect checks, or put a peer's control characters on show.
func TestDamagedFrames(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	var frames []drivers.Frame
	for range 20 {
		for _, name := range []string{"taps.pcapng", "rough.pcapng"} {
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
