package credential

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/sec"
)

// PSK loads a device's own pre-shared key.
func PSK(path string) ([]byte, error) {
	data, err := readSecret(path, maxSecret)
	if err != nil {
		return nil, err
	}
	key, err := parsePSK(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

func parsePSK(data []byte) ([]byte, error) {
	text, _, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w; a key is written in hex, as xxd -p gives it", err)
	}
	var digits strings.Builder
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		digits.WriteString(line + " ")
	}
	key, err := parseKey(digits.String())
	if err == nil {
		return key, nil
	}
	if ring, ringErr := parseRing(data); ringErr == nil && len(ring.Entries) > 0 {
		return nil, errors.New("this looks like a key ring, or more than one key: a key file holds one key in hex, and no name")
	}
	return nil, fmt.Errorf(`%w; "nfcsec psk add NAME" makes a key`, err)
}

var errNotHex = errors.New("the key is not hex: it may hold only the digits 0 to 9 and a to f")

// parseKey reads a key in hex: in one piece or in even groups, with or without 0x.
func parseKey(s string) ([]byte, error) {
	groups := strings.FieldsFunc(strings.Trim(strings.TrimSpace(s), `"'`), func(r rune) bool {
		return r == ':' || r == '-' || r == ',' || unicode.IsSpace(r)
	})
	if len(groups) == 0 {
		return nil, errors.New("there is no key")
	}
	for i, group := range groups {
		groups[i] = strings.TrimPrefix(strings.ToLower(group), "0x")
	}
	digits := strings.Join(groups, "")
	key, err := hex.DecodeString(digits)
	switch {
	case err != nil && strings.Contains(digits, "e+"):
		return nil, errors.New("a spreadsheet has turned the key into a number: format its column as text, and enter it again")
	case err != nil && printable.Text(digits) != digits:
		return nil, errors.New("the key holds an invisible character, such as a terminal's colour code: copy it again as plain text")
	case errors.Is(err, hex.ErrLength):
		return nil, fmt.Errorf("the key has an odd number of hex digits (%d): one is missing, perhaps a leading zero", len(digits))
	case err != nil:
		return nil, errNotHex
	case !evenGroups(groups):
		return nil, errors.New("there is more than one key, or the digits are in uneven groups: write one key in one piece")
	case len(key) < sec.MinPSK || len(key) > sec.MaxPSK:
		return nil, fmt.Errorf("the key has %d hex digits, and needs %d to %d (%d to %d octets)",
			len(digits), 2*sec.MinPSK, 2*sec.MaxPSK, sec.MinPSK, sec.MaxPSK)
	}
	return key, nil
}

// evenGroups tells one key in groups from a word before a key, or from two keys.
func evenGroups(groups []string) bool {
	const xxdLine = 60
	size, last := len(groups[0]), len(groups)-1
	if last == 0 {
		return true
	}
	for _, group := range groups[:last] {
		if len(group) != size {
			return false
		}
	}
	if size == xxdLine {
		return len(groups[last]) < size
	}
	return size%2 == 0 && size < 2*sec.MinPSK && len(groups[last]) <= size
}

func isKey(s string) bool {
	if len(s) < 2*sec.MinPSK {
		return false
	}
	_, err := parseKey(s)
	return err == nil
}
