package isodep_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/isodep"
)

// activated starts a script with a card that takes frames of 16 octets.
const activated = "> e080; < 03 20 80; "

func lines(script string) []string { return strings.Split(script, "; ") }

func octets(n int) string { return strings.Repeat("ab", n) }

func TestEveryFormOfATS(t *testing.T) {
	const ms = time.Millisecond
	type learnt struct {
		frameSize   int
		guard, wait time.Duration
	}
	for ats, want := range map[string]learnt{
		"01":                  {32, 0, 4 * ms},
		"02 00":               {16, 0, 4 * ms},
		"03 15 77":            {64, 0, 4 * ms},
		"03 28 80":            {256, 0, 77 * ms},
		"03 47 02":            {128, 0, 4 * ms},
		"04 36 77 74":         {96, 4 * ms, 38 * ms},
		"04 53 77 02":         {40, 0, 4 * ms},
		"04 64 a0 02":         {48, 0, 309 * ms},
		"06 75 77 81 02 80":   {64, 0, 77 * ms}, // a DESFire's
		"06 01 80 73 c0 21":   {24, 0, 4 * ms},  // historical octets alone
		"05 7c 80 ff 02":      {256, 0, 4 * ms}, // frames of 4096, and reserved times
		"05 ff 80 0e 02":      {256, time.Second, 0},
		"fe 08" + octets(252): {256, 0, 4 * ms},
	} {
		synctest.Test(t, func(t *testing.T) {
			var got learnt
			start, sent := time.Now(), 0
			r, err := isodep.Activate(t.Context(), &puppet{peer: func(block []byte) []byte {
				switch sent++; sent {
				case 1:
					return unhex(ats)
				case 2:
					got.frameSize, got.guard = len(block)+2, time.Since(start).Truncate(ms)
					start = time.Now()
				case 3:
					got.wait = (time.Since(start) - 25*ms).Truncate(ms) // less the longest block's air time
				}
				return nil
			}}, isodep.Config{})
			if err != nil {
				t.Fatalf("%s: %v", ats, err)
			}
			if _, err := r.Transmit(t.Context(), make([]byte, 300)); got != want || !errors.Is(err, drivers.ErrLost) {
				t.Errorf("%.20s: got %+v and %v, want %+v", ats, got, err, want)
			}
		})
	}
}

func TestAFailedActivationReleasesTheRadio(t *testing.T) {
	for ats, want := range map[string]error{"": drivers.ErrLost, "00": drivers.ErrProtocol, "06 78807002": drivers.ErrProtocol, "04 78 80 70": drivers.ErrProtocol} {
		synctest.Test(t, func(t *testing.T) {
			radio := script(t, ">", lines(strings.Repeat("> e080; < "+ats+"; ", 4))[:8]...)
			if _, err := isodep.Activate(t.Context(), radio, isodep.Config{}); !errors.Is(err, want) || !radio.released {
				t.Errorf("%q: got %v, released %v", ats, err, radio.released)
			}
		})
	}
	for _, first := range []string{"", "e0", "e08f", "e08000", "02aa"} {
		radio := new(puppet)
		if _, err := isodep.Accept(t.Context(), radio, unhex(first), isodep.Config{}); !errors.Is(err, drivers.ErrProtocol) || !radio.released {
			t.Errorf("%q: got %v, released %v", first, err, radio.released)
		}
	}
	for want, cfg := range map[string]isodep.Config{"frames of 254": {FrameSize: 254}, "FWI 15": {FWI: 15}, "negative": {MaxAPDU: -1}} {
		radio := new(puppet)
		if _, err := isodep.Activate(t.Context(), radio, cfg); !strings.Contains(fmt.Sprint(err), want) || !radio.released {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReaderScripts(t *testing.T) {
	long := octets(14)
	for name, c := range map[string]struct{ command, script, want string }{
		"a lost command":           {"aa", "> 02aa; <; > b2; < a3; > 02aa; < 02bb", "bb"},
		"a lost response":          {"aa", "> 02aa; <; > b2; <; > b2; < 02bb", "bb"},
		"a lost grant":             {"aa", "> 02aa; < f2 c1; > f2 01; <; > b2; < f2 01; > f2 01; < 02bb", "bb"},
		"a lost ACK":               {long, "> 12" + octets(13) + "; <; > b2; < a2; > 03ab; < 03bb", "bb"},
		"a lost chained block":     {"aa", "> 02aa; < 12bb; > a3; <; > a3; < 03cc", "bbcc"},
		"a late presence answer":   {"aa", "> 02aa; < a3; > b2; < 02bb", "bb"},
		"a late ATS":               {"aa", "> 02aa; < 032080; > b2; < 02bb", "bb"},
		"blocks that are not ours": {"aa", "> 02aa; < 0a00bb; > b2; < 0600bb; > b2; < f2 00; > b2; < f2 3c; > b2; < 42; > b2; < 03cc; > b2; < 02bb", "bb"},
		"an early answer":          {long, "> 12" + octets(13) + "; < 02bb", "before the end of a chain"},
		"an ACK for a response":    {"aa", "> 02aa; < a2", "in place of its response"},
		"an ACK inside a chain":    {"aa", "> 02aa; < 12bb; > a3; < a3", "in place of its response"},
		"a NAK":                    {"aa", "> 02aa; < b2", "only a reader"},
		"a DESELECT":               {"aa", "> 02aa; < c2", "only a reader"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				radio := script(t, ">", lines(activated+c.script+"; > c2; <; > c2; < c2")...)
				r, err := isodep.Activate(t.Context(), radio, isodep.Config{})
				if err != nil {
					t.Fatal(err)
				}
				response, err := r.Transmit(t.Context(), unhex(c.command))
				if fmt.Sprintf("%x", response) != c.want && (!errors.Is(err, drivers.ErrProtocol) || !strings.Contains(err.Error(), c.want)) {
					t.Errorf("got %x, %v; want %s", response, err, c.want)
				}
				if err := errors.Join(r.Close(), r.Close()); err != nil || !radio.released {
					t.Errorf("Close: %v, released %v", err, radio.released)
				}
				if _, err := r.Transmit(t.Context(), nil); !errors.Is(err, drivers.ErrLost) {
					t.Errorf("after Close: %v", err)
				}
			})
		})
	}
}

// Each card echoes commands, and asks for time before it answers ee.
func TestCardScripts(t *testing.T) {
	for name, c := range map[string]struct{ rats, script, want string }{
		"a repeated RATS":         {"e080", "> e080; < 0578808002; > 02aa; < 02aa; > e080; <", "new activation"},
		"PPS":                     {"e080", "> d01105; <; > d01100; < d0; > 02aa; < 02aa; > d01100; <; > c2; < c2", "deselected"},
		"presence checks":         {"e080", "> b2; < a3; > b3; <; > 02aa; < 02aa; > b3; < a2; > b2; < 02aa; > a2; < 02aa; > a3; <; >", "no progress for 5s"},
		"a repeated command":      {"e080", "> 02aa; < 02aa; > 02bb; < 02aa; > 03cc; < 03cc; > c2; < c2", "deselected"},
		"a CID":                   {"e083", "> 02aa; <; > 0a02aa; <; > d301; < d3; > 0a03aa; < 0a03aa; > bb03; < aa03; > ca03; < ca03", "deselected"},
		"CID 0, with and without": {"e080", "> 0a00aa; < 0a00aa; > 03bb; < 03bb; > c2; < c2", "deselected"},
		"blocks that are not its": {"e080", "> 0600aa; <; > f201; <; > 42; <; > 02" + octets(254) + "; <; > a200; <; > c2; < c2", "deselected"},
		"a lost request for time": {"e080", "> 02ee; < f202; > b2; < f202; > f202; < 02ee; > f202; <; > c2; < c2", "deselected"},
		"chains":                  {"e000", "> 12" + octets(13) + "; < a2; > b2; < a2; > 03ab; < 13" + octets(13) + "; > a3; < 13" + octets(13) + "; > 02aa; <; > a2; < 02ab; > c2; < c2", "deselected"},
		"empty blocks for ever":   {"e080", strings.Repeat("> 12; < a2; > 13; < a3; ", 4) + "> 12; <", "8 empty blocks"},
		"a command with no end":   {"e080", "> 12" + octets(200) + "; < a2; > 13" + octets(200) + "; <", "longer than 300"},
		"nonsense for ever":       {"e080", strings.Repeat("> 42; <; ", 127) + "> 42", "no known type"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, radio := t.Context(), script(t, "<", lines("< 0578808002; "+strings.TrimSuffix(c.script, "; <"))...)
				card, err := isodep.Accept(ctx, radio, unhex(c.rats), isodep.Config{MaxAPDU: 300})
				if err != nil {
					t.Fatal(err)
				}
				defer card.Close()
				if _, err := card.Extend(ctx, time.Second); card.Send(ctx, nil) == nil || err == nil {
					t.Error("the card spoke out of turn")
				}
				if err := echo(t, card); !strings.Contains(err.Error(), c.want) {
					t.Errorf("got %v, want %s", err, c.want)
				}
			})
		})
	}
}

func echo(t *testing.T, card *isodep.Card) error {
	for {
		command, err := card.Receive(t.Context())
		if err == nil && string(command) == "\xee" {
			_, err = card.Extend(t.Context(), 2*card.MaxHold())
		}
		if err == nil {
			err = card.Send(t.Context(), command)
		}
		if err != nil {
			return err
		}
	}
}
