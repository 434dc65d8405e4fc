package ladder

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/trace"
)

var update = flag.Bool("update", false, "rewrite the expected ladders, and each trace that has a script")

func TestMain(m *testing.M) {
	time.Local = time.UTC
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func testdata(name string) []byte { return must(os.ReadFile(filepath.Join("testdata", name))) }

func rowsOf(file []byte, opts Options) (rows []Row, err error) {
	err = Decode(bytes.NewReader(file), opts, func(r Row) error {
		rows = append(rows, r)
		return nil
	})
	return rows, err
}

func wantLadder(t *testing.T, file []byte, name string) {
	t.Helper()
	var got bytes.Buffer
	if err := Decode(bytes.NewReader(file), Options{}, Drawer(&got)); err != nil {
		t.Fatal(err)
	}
	if *update {
		must(0, os.WriteFile(filepath.Join("testdata", name), got.Bytes(), 0o644))
	}
	if diff := cmp.Diff(string(testdata(name)), got.String()); diff != "" {
		t.Errorf("%s (-want +got):\n%s", name, diff)
	}
}

// taps.pcapng is from real daemons. Never remake it: users keep their traces,
// and it shows that those stay readable.
func TestAKeptTraceStillDecodes(t *testing.T) { wantLadder(t, testdata("taps.pcapng"), "taps.txt") }

// play records a script, a line each millisecond. A line is a layer, who sent the
// frame, and its octets in hex or as Go strings; or it is "gap" or "pause".
func play(t *testing.T, script string) (file []byte) {
	path := filepath.Join(t.TempDir(), "played.pcapng")
	synctest.Test(t, func(*testing.T) {
		w := must(trace.Create(path, "front"))
		for line := range strings.Lines(script) {
			line, _, _ = strings.Cut(line, "#")
			switch words := strings.Fields(line); {
			case len(words) == 0:
				continue
			case words[0] == "gap":
				w.Observe(drivers.Frame{Data: make([]byte, 1<<20)}) // too large to record
			case words[0] == "pause":
				time.Sleep(time.Minute)
			default:
				layer := drivers.Layer(slices.Index([]string{layerDEP, layerLLCP, layerISODEP, layerAPDU}, words[0]))
				w.Observe(drivers.Frame{Layer: layer, Role: drivers.Initiator, Sent: words[1] == "I", Data: octets(words[2:])})
			}
			time.Sleep(time.Millisecond)
		}
		must(0, w.Close())
	})
	return must(os.ReadFile(path))
}

func octets(words []string) (b []byte) {
	for _, word := range words {
		var text string
		if _, err := fmt.Sscanf(word, "%q", &text); err == nil {
			b = append(b, text...)
		} else {
			b = append(b, must(hex.DecodeString(word))...)
		}
	}
	return b
}

func TestARoughField(t *testing.T) {
	for _, name := range []string{"rough", "cards"} {
		file := play(t, string(testdata(name+".script")))
		if *update {
			must(0, os.WriteFile("testdata/"+name+".pcapng", file, 0o644))
		}
		wantLadder(t, file, name+".txt")
		wantLadder(t, testdata(name+".pcapng"), name+".txt") // which tshark is tested on
	}
}

// The recordings are of nfcpy as the reader, and of a card that is not ours.
func TestRecordedCardsDecodeAsBlocksAndAsAPDUs(t *testing.T) {
	var recordings []struct{ APDUs, Frames []string }
	must(0, json.Unmarshal(must(os.ReadFile("../../../isodep/testdata/taps.json")), &recordings))
	for i, suite := range []string{"cert", "psk"} {
		const discovery = 6
		for layer, lines := range map[string][]string{layerISODEP: recordings[i].Frames[discovery:], layerAPDU: recordings[i].APDUs} {
			var got []string
			frames := 0
			for _, row := range must(rowsOf(play(t, strings.NewReplacer(">", layer+" I", "<", layer+" T").Replace(strings.Join(lines, "\n"))), Options{})) {
				if frames += row.Frames; row.Layer == layerNFCSEC && row.Message != "idle" {
					got = append(got, row.Service, row.Message)
				}
				if row.Message == "ACT_REQ" && !strings.HasPrefix(row.Detail, suite) || strings.Contains(row.Message+row.Detail, "malformed") {
					t.Errorf("%s as %s: %+v", suite, layer, row)
				}
			}
			if want := "door ACT_REQ door ACT_RES door VFY_REQ door VFY_RES door ENC door TMN"; strings.Join(got, " ") != want || frames != len(lines) {
				t.Errorf("%s as %s: %d of %d frames gave %v", suite, layer, frames, len(lines), got)
			}
		}
	}
}

func TestEveryFrameAndMomentIsInOneRow(t *testing.T) {
	file, want := testdata("taps.pcapng"), 0
	for r := trace.NewReader(bytes.NewReader(file)); ; want++ {
		if _, err := r.Next(); err != nil {
			break
		}
	}
	for _, all := range []bool{false, true} {
		frames, took := 0, map[int]float64{}
		for _, row := range must(rowsOf(file, Options{All: all})) {
			frames += row.Frames
			if took[row.Tap] += row.Took; took[row.Tap] < row.At-0.05 || took[row.Tap] > row.At+0.05 {
				t.Errorf("the rows up to %+v took %v", row, took[row.Tap])
			}
			if all && row.Message == "idle" {
				t.Errorf("%+v is folded", row)
			}
		}
		if frames != want {
			t.Errorf("the rows have %d of %d frames", frames, want)
		}
	}
}

func TestACutTraceDecodesAsFarAsItGoes(t *testing.T) {
	file := testdata("taps.pcapng")
	whole := must(rowsOf(file, Options{}))
	for n := 1001; n < len(file); n += 148 {
		rows, err := rowsOf(file[:n], Options{})
		sure := max(0, len(rows)-3) // the rest may be an idle run, a record and a chain, all unfinished
		if !errors.Is(err, trace.ErrCut) || len(rows) == 0 || !cmp.Equal(rows[:sure], whole[:sure]) {
			t.Fatalf("cut at %d: %d rows, then %v", n, len(rows), err)
		}
	}
}

func TestAFailedOutputStopsTheDecoding(t *testing.T) {
	calls, full := 0, errors.New("full")
	err := Decode(bytes.NewReader(testdata("taps.pcapng")), Options{}, func(Row) error {
		calls++
		return full
	})
	if calls != 1 || !errors.Is(err, full) {
		t.Errorf("%d calls, then %v", calls, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(testdata("rough.pcapng"), false)
	f.Add(testdata("cards.pcapng"), false)
	f.Add(testdata("taps.pcapng")[:2500], true)
	f.Fuzz(func(t *testing.T, file []byte, all bool) {
		var out strings.Builder
		draw := Drawer(&out)
		_ = Decode(bytes.NewReader(file), Options{All: all}, func(row Row) error {
			must(json.Marshal(row))
			if strings.Contains(row.Reader+row.Service+row.Detail, "\n") {
				t.Errorf("%+v forges a line", row)
			}
			return draw(row)
		})
		if text := strings.ReplaceAll(out.String(), "\n", ""); printable.Text(text) != text {
			t.Errorf("the ladder is not printable: %q", text)
		}
	})
}
