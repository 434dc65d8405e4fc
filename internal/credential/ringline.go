package credential

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/sec"
)

func isSeparator(r rune) bool {
	return unicode.IsSpace(r) || r == '=' || strings.ContainsRune(textfile.Delimiters, r)
}

// isBlank reports a comment, a line or row with nothing in it, or Excel's "sep=;".
func isBlank(line string) bool {
	line = strings.TrimLeftFunc(line, isSeparator)
	bare := strings.TrimFunc(line, func(r rune) bool { return r == '"' || isSeparator(r) })
	return strings.HasPrefix(line, "#") || bare == "" || bare == "sep" && strings.Contains(line, "sep=")
}

// A layout is what a header says of the rows below it. The zero value stands
// for a ring with no header.
type layout struct {
	delimiter          rune
	columns, name, key int
	limit              string // the heading of a column that seems to limit who gets in
}

// findHeader looks for a header above the first key, and returns the index of
// the line after it. A title above the header is passed over.
func findHeader(lines []string) (layout, int, error) {
	hashed := -1
	for i, line := range lines {
		if isBlank(line) {
			if l, _ := parseHeader(line); l.delimiter != 0 && !holdsKey(line) {
				hashed = i
			}
			continue
		}
		if _, err := parsePlain(line); err == nil || holdsKey(line) {
			break
		}
		if words := strings.Fields(line); len(words) == 2 && slices.Equal(textfile.Headed(words, nameHeadings), []int{0}) &&
			slices.Equal(textfile.Headed(words, keyHeadings), []int{1}) && !strings.ContainsAny(line, textfile.Delimiters) {
			return layout{}, i + 1, nil
		}
		if l, err := parseHeader(line); err != nil {
			return l, 0, fmt.Errorf("line %d: %w", i+1, err)
		} else if l.delimiter != 0 {
			return l, i + 1, nil
		}
	}
	if hashed >= 0 {
		if l, ok := hashHeader(lines[hashed:]); ok {
			return l, hashed + 1, nil
		}
	}
	return layout{}, 0, nil
}

// parseHeader returns the zero layout for a line that is no header.
func parseHeader(line string) (layout, error) {
	for _, delimiter := range textfile.Delimiters {
		cells, _ := textfile.SplitRow([]string{line}, delimiter)
		keys := textfile.Headed(cells, keyHeadings)
		names := slices.DeleteFunc(textfile.Headed(cells, nameHeadings), func(n int) bool { return slices.Contains(keys, n) })
		switch {
		case len(keys) == 0 || len(names) == 0:
		case len(keys) > 1 || len(names) > 1:
			return layout{}, errors.New(`several columns could hold the name or the key: head exactly one "name" and one "key"`)
		default:
			l := layout{delimiter: delimiter, columns: len(cells), name: names[0], key: keys[0]}
			if limits := textfile.Headed(cells, limitHeadings); limits != nil && limits[0] != l.name && limits[0] != l.key {
				l.limit = cells[limits[0]]
			}
			return l, nil
		}
	}
	return layout{}, nil
}

// The headings that are understood, the most telling first.
var (
	nameHeadings = []string{"name", "badge", "peer", "device", "holder", "user", "label", "id", "nom", "nombre", "nome", "naam"}
	keyHeadings  = []string{"key", "psk", "psak", "hex", "secret", "clé", "schlüssel", "clave", "chiave", "chave", "sleutel"}

	limitHeadings = []string{"status", "active", "enabled", "disabled", "blocked", "revoked", "lost", "expires", "expiry", "until"}
)

// parse reads the entry that starts lines.
func (l layout) parse(lines []string) (RingEntry, error) {
	if l.delimiter == 0 {
		return parsePlain(lines[0])
	}
	cells, span := textfile.SplitRow(lines, l.delimiter)
	switch {
	case span == 0:
		return RingEntry{}, errors.New("a quotation mark is never closed")
	case len(cells) == 1:
		return parsePlain(lines[0]) // a line added to an exported table
	case len(cells) <= max(l.name, l.key):
		return RingEntry{}, fmt.Errorf("the row has %d cells, and the header %d", len(cells), l.columns)
	}
	key, _, commented := strings.Cut(cells[l.key], "#")
	if len(cells) > l.columns && !commented && strings.Join(cells[l.columns:], "") != "" {
		return RingEntry{}, fmt.Errorf("the row has %d cells, and the header %d: put a cell that holds %q in double quotes", len(cells), l.columns, l.delimiter)
	}
	entry, err := newEntry(cells[l.name], key, "")
	entry.span = span
	return entry, err
}

// errNoEntry is a line that holds nothing like a key.
var errNoEntry = errors.New(`a name and then a key of 32 to 128 hex digits are needed; a header needs both a column "name" and a column "key"; start a title with #`)

// parsePlain reads a name and then a key, with no header to go by.
func parsePlain(line string) (RingEntry, error) {
	line = strings.TrimFunc(line, isSeparator)
	if strings.HasPrefix(line, "```") && !holdsKey(line) {
		return RingEntry{}, errors.New("delete the lines of backticks, which were copied with the text")
	}
	name, rest, quoted := cutQuoted(line)
	rest, commented := cutComment(rest)
	rest = strings.TrimRightFunc(rest, isSeparator)

	start := keyStart(rest, quoted)
	before := strings.TrimRightFunc(rest[:start], func(r rune) bool { return r == ':' || isSeparator(r) })
	between := rest[len(before):start]
	if !quoted {
		name = before
	}
	entry, err := newEntry(name, rest[start:], between)
	switch {
	case err != nil && commented && !holdsKey(rest):
		return entry, errors.New(`there is no key before the comment: put a name that holds "#" in double quotes`)
	case start == 0 && !quoted, errors.Is(err, errNotHex) && len(rest)-start < sec.MinPSK && !holdsKey(rest):
		return entry, errNoEntry
	case quoted && before != "", !quoted && extraColumn(name, between), err != nil && holdsKey(before):
		return entry, errors.New(`the line is not just a name and then a key: add a header that calls two columns "name" and "key", or put the name in double quotes`)
	case err != nil && spacedOctets(rest):
		return entry, errors.New("spaces in the key make it unclear where the name ends: remove them, or put the name in double quotes")
	}
	return entry, err
}

// keyStart returns where the key starts: at the last word, unless the end of
// the name is marked and all that follows is one key.
func keyStart(s string, quoted bool) int {
	mark := strings.IndexAny(s, textfile.Delimiters)
	if quoted {
		mark = 0
	}
	if mark >= 0 {
		if tail := strings.TrimLeftFunc(s[mark:], isSeparator); isKey(tail) {
			return len(s) - len(tail)
		}
	}
	return len(strings.TrimRightFunc(s, func(r rune) bool { return !isSeparator(r) }))
}

// extraColumn reports whether the delimiter before the key is in the name too.
func extraColumn(name, between string) bool {
	return strings.ContainsFunc(between, func(r rune) bool {
		return strings.ContainsRune(textfile.Delimiters, r) && strings.ContainsRune(name, r)
	})
}

func spacedOctets(s string) bool {
	words := strings.Fields(s)
	for n := 2; n < min(len(words), 17); n++ {
		if isKey(strings.Join(words[len(words)-n:], " ")) {
			return true
		}
	}
	return false
}

// cutQuoted takes a name in double quotes, in which "" is one, from the start of s.
func cutQuoted(s string) (name, rest string, found bool) {
	if !strings.HasPrefix(s, `"`) {
		return "", s, false
	}
	for i := 1; i < len(s); i++ {
		if strings.HasPrefix(s[i:], `""`) {
			i++
		} else if s[i] == '"' {
			return strings.ReplaceAll(s[1:i], `""`, `"`), s[i+1:], true
		}
	}
	return "", s, false
}

// cutComment drops a "#" that starts a word or follows a key, and the rest.
func cutComment(s string) (before string, found bool) {
	start := 0
	for i, r := range s {
		switch {
		case r == '#' && (strings.TrimLeftFunc(s[start:i], isSeparator) == "" || i-start < maxName && isKey(s[start:i])):
			return s[:i], true
		case isSeparator(r):
			start = i + len(string(r))
		}
	}
	return s, false
}

func newEntry(name, key, between string) (entry RingEntry, err error) {
	entry = RingEntry{span: 1, between: between, written: key}
	if entry.Key, err = parseKey(key); err != nil {
		return entry, err
	}
	entry.Name, err = CleanName(name)
	return entry, err
}

// format returns the line for an entry.
func (l layout) format(name, key, between string) string {
	if strings.ContainsAny(name, textfile.Delimiters+`"#=:`) {
		name = `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	if l.delimiter != 0 {
		cells := make([]string, l.columns)
		cells[l.name], cells[l.key] = name, key
		return strings.Join(cells, string(l.delimiter))
	}
	if strings.Trim(between, " ") == "" {
		between = " " // alignment suits only the name that it was made for
	}
	return name + between + key
}
