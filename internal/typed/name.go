// Package typed reads what people type: names, lengths of time and paths. It
// also tells when a secret was typed in the place of one, so that no message repeats it.
package typed

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Name returns a name with its accents composed (NFC), no space at either end
// and one plain space between words, so that names that look alike compare alike.
func Name(name string) string { return norm.NFC.String(strings.Join(strings.Fields(name), " ")) }

// Among returns the one of names that name stands for. If there is none, it
// returns name with its accents composed, which is empty only if name is.
func Among(name string, names []string) string {
	name = norm.NFC.String(name)
	if slices.Contains(names, name) {
		return name
	}
	tidy := Name(name)
	if i := slices.IndexFunc(names, func(other string) bool { return Name(other) == tidy }); i >= 0 {
		return names[i]
	}
	return name
}
