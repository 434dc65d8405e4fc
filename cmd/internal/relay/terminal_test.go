package relay

import (
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func show(pieces ...string) string {
	var screen strings.Builder
	t := &terminal{w: &screen}
	for _, piece := range pieces {
		_, _ = t.Write([]byte(piece))
	}
	t.flush()
	return screen.String()
}

// However a peer cuts its text into messages, a terminal gets the same, and nothing that acts on it.
func FuzzTerminal(f *testing.F) {
	for _, seed := range []string{"Zoë\tok\r\n", "\x1b]0;title\a", "\u009b2J\u202e", "\xf0\x9f\x94", "a\r\r\nb\r"} {
		for cut := range len(seed) {
			f.Add(seed[:cut], seed[cut:])
		}
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		got := show(first, second)
		if whole := show(first + second); got != whole {
			t.Errorf("in two pieces %q, in one %q", got, whole)
		}
		acts := func(r rune) bool { return !strconv.IsGraphic(r) && r != '\n' && r != '\t' }
		if !utf8.ValidString(got) || strings.ContainsFunc(got, acts) {
			t.Errorf("the terminal got %q", got)
		}
	})
}
