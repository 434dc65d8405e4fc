package printable

import "testing"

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
