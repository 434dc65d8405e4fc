// Package printable keeps text from a peer or a file from acting on whatever shows it.
package printable

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Text returns s with control characters, format characters such as
// bidirectional overrides, and invalid UTF-8 written as Go escapes.
func Text(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteRune(r)
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}

// ShellWord quotes s, if need be, for a command that the user is told to run.
func ShellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+:@"
	if s != "" && strings.Trim(s, plain) == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// Serial spells a serial number as OpenSSL does: whole octets in upper-case hex.
// Every log, list and message uses it, so that one search finds them all.
func Serial(n *big.Int) string {
	switch n.Sign() {
	case 0:
		return "00"
	case -1:
		return fmt.Sprintf("-%X", n.Bytes())
	}
	return fmt.Sprintf("%X", n.Bytes())
}
