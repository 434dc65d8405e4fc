package typed

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Hidden stands in a message for text that may be a secret.
const Hidden = "[not shown: it may be a secret]"

var (
	// PEM or other text of several lines, a PIN in a URI, a password in a URL.
	secretMark = regexp.MustCompile(`(?i)-----(BEGIN|END)|\S\s*\n\s*\S|\bpin(-?value)?=|:.+@`)
	// Twelve octets are most of the shortest key.
	hexRun    = regexp.MustCompile(`(?i)((0x)?[0-9a-f]{2}[-:, ]{0,2}){12}`)
	base64Run = regexp.MustCompile(`[A-Za-z0-9+/]{22,}={0,2}`)
)

// Secret reports whether text has the look of a key, or holds a PIN or a
// password. A passphrase has no look of its own, so a message must not quote
// what stands where one is likely: see [ShowPath].
func Secret(text string) bool {
	return secretMark.MatchString(text) || hexRun.MatchString(text) || slices.ContainsFunc(base64Run.FindAllString(text, -1), isBase64)
}

// isBase64 tells random text from a run of words and slashes, by its share of capitals.
func isBase64(run string) bool {
	capitals := 0
	for _, r := range run {
		if 'A' <= r && r <= 'Z' {
			capitals++
		}
	}
	return strings.HasSuffix(run, "=") || capitals > len(run)/6 && run != strings.ToUpper(run)
}

// Quote returns text in quotes for a message, or [Hidden] if it has the look of a secret.
func Quote(text string) string {
	if Secret(text) {
		return Hidden
	}
	return strconv.Quote(text)
}
