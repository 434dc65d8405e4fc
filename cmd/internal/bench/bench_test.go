package bench

import (
	"math"
	"os"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

func TestBound(t *testing.T) {
	if got := ceiling(); math.Abs(got-42.07) > 0.02 {
		t.Errorf("the ceiling is %.3f kB/s", got)
	}

	// A psk tap on dep: PDUs of 18, 135, 147 and 13 octets, each in one frame.
	const bit106, bit424 = 128 / 13.56e3, 32 / 13.56e3 // in ms
	want := bit106*(9*(1+2+2+5+9+3+20+21+9+7)+2*10) + 5*(0.086+0.5) +
		bit424*(8*(18+135+147+13)+4*(64+8*6)) + 2*0.197 + 0.5
	if got := millis(boundOf(setup{suite: "psk", carrier: "dep"}, 0, 0).total()); math.Abs(got-want) > 0.001 {
		t.Errorf("the bound is %.3f ms, want %.3f", got, want)
	}

	// A psk tap on apdu: frames as long as those of the vectors, which have a CRC from SEL_REQ on.
	want = bit106*(9*(1+2+2+5+9+3+4+7+16+6+42+154+160+18)+2*14) + 7*0.086 + 6*0.5
	if got := millis(phoneBound(setup{suite: "psk"}, 0, 0)); math.Abs(got-want) > 0.001 {
		t.Errorf("the bound on apdu is %.3f ms, want %.3f", got, want)
	}

	// One octet more than a frame holds costs a frame and an ACK.
	extra := chainTime(door, depPayload+1) - chainTime(door, depPayload)
	if want := airTime([]frame{{badge, drivers.Rate424, 3}, {door, drivers.Rate424, 4}}); extra != want {
		t.Errorf("a chain costs %v more, want %v", extra, want)
	}
}

func TestParseFrame(t *testing.T) {
	for text, want := range map[string]frame{
		"106A 9320":             {door, drivers.Rate106, 2 - framing},
		"106A 93700811223308":   {door, drivers.Rate106, 9 - framing},
		"106A f006d404001203":   {door, drivers.Rate106, 5},
		"106A e080":             {door, drivers.Rate106, 4 - framing},
		"106A 0380c2000100":     {door, drivers.Rate106, 8 - framing},
		"424F 04d40600":         {door, drivers.Rate424, 3},
		"212F 0600ffff0000":     {door, drivers.Rate212, 5},
		fieldOff:                {},
		"what the field is not": {},
	} {
		if got, ok := parseFrame(door, []byte(text)); got != want || ok != (want != frame{}) {
			t.Errorf("%q: got %+v, %v", text, got, ok)
		}
	}
}

func TestPercentile(t *testing.T) {
	var s samples
	for i := range 200 {
		s = append(s, time.Duration(200-i))
	}
	if s.median() != 100 || s.percentile(99) != 198 || s[:1].percentile(99) != 200 || s.mean() != 100 {
		t.Errorf("median %d, 99th %d, mean %d", s.median(), s.percentile(99), s.mean())
	}
}

func TestGoalsBoundTheRatioIfThereIsOne(t *testing.T) {
	f := figure("tap", 30, "ms")
	for _, c := range []struct {
		Figure
		want bool
	}{
		{f.atMost(25), false},
		{f.atLeast(25), true},
		{f.against("air", 28).atMost(1.15), true},
		{f.against("air", 20).atMost(1.15), false},
		{f.against("air", 40).atLeast(0.92), false},
	} {
		if *c.Reached != c.want {
			t.Errorf("wrong verdict: %v", c.Figure)
		}
	}
}

// BenchmarkHandshakeCPU is there to be profiled.
func BenchmarkHandshakeCPU(b *testing.B) {
	s, err := newSite(b.Context())
	if err != nil {
		b.Fatal(err)
	}
	defer os.RemoveAll(s.dir)
	for b.Loop() {
		run := &bench{site: s}
		if err := run.handshakeCPU(b.Context()); err != nil {
			b.Fatal(err)
		}
		b.Log(run.section)
	}
}
