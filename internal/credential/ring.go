package credential

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/sec"
)

// A RingFile is a key ring together with the way it is written. The zero value
// is an empty ring in the plain style.
type RingFile struct {
	Entries []RingEntry
	// Warnings say where the ring may not mean what it seems to, or that it is empty.
	Warnings []string

	lines  []string // each with its line end, but perhaps the last
	format textfile.Format
	layout layout
}

// A RingEntry is one key of a [RingFile].
type RingEntry struct {
	sec.NamedKey
	Line int // counted from 1

	span    int    // lines, more than one if a quoted cell has line breaks
	between string // what stands between name and key, outside a table
	written string // the key as it is written
}

// ReadRing loads the keys of a Sender's peers. A ring may be empty, so that
// removing the last badge takes effect like any other removal.
func ReadRing(path string) (*RingFile, error) {
	data, err := readSecret(path, maxRing)
	if err != nil {
		return nil, err
	}
	file, err := parseRing(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, warning := range file.Warnings {
		file.Warnings[i] = path + ": " + warning
	}
	return file, nil
}

func parseRing(data []byte) (*RingFile, error) {
	text, format, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	f := &RingFile{format: format, lines: slices.Collect(strings.Lines(text))}
	var next int
	if f.layout, next, err = findHeader(f.lines); err != nil {
		return nil, err
	}
	if f.layout.limit != "" {
		f.warnf(next, "the column %q is ignored, so it shuts nobody out: delete a peer's row to do that", f.layout.limit)
	}
	if err := f.readRows(next); err != nil {
		// What was taken for a header such as "#,Name,Key" may be a comment after all.
		f = &RingFile{format: format, lines: f.lines}
		if next == 0 || !isBlank(f.lines[next-1]) || f.readRows(next) != nil {
			return nil, err
		}
	}
	if len(f.Entries) == 0 {
		f.Warnings = append(f.Warnings, `the ring holds no key, so it admits nobody: "nfcsec psk add NAME" enters one`)
	}
	return f, nil
}

// readRows reads the entries from the line at index next on.
func (f *RingFile) readRows(next int) error {
	taken := ringIndex{map[string]int{}, map[[sha256.Size]byte]int{}}
	var hashed []int
	for next < len(f.lines) {
		if isBlank(f.lines[next]) {
			if f.layout.delimiter != 0 && startsWithHash(f.lines[next]) {
				hashed = append(hashed, next)
			}
			next++
			continue
		}
		entry, err := f.layout.parse(f.lines[next:])
		if entry.Line = next + 1; err == nil {
			err = taken.add(entry)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", entry.Line, err)
		}
		f.Entries = append(f.Entries, entry)
		next += entry.span
	}
	// These come last, so that one which repeats a name or a key is the comment.
	numbered := slices.ContainsFunc(f.Entries, func(e RingEntry) bool { return bareNumber.MatchString(e.Name) })
	for _, i := range hashed {
		f.readHashRow(i, taken, numbered)
	}
	slices.SortFunc(f.Entries, func(a, b RingEntry) int { return a.Line - b.Line })
	return nil
}

// A ringIndex gives the line of each name and key. Keys are indexed by their
// hashes, so that no comparison runs over a secret.
type ringIndex struct {
	names map[string]int
	keys  map[[sha256.Size]byte]int
}

func (x ringIndex) add(entry RingEntry) error {
	sum := sha256.Sum256(entry.Key)
	if first := x.names[entry.Name]; first != 0 {
		return fmt.Errorf("the name %s is already on line %d: remove the row that is out of date, or give each peer a name of its own", typed.Quote(entry.Name), first)
	}
	if first := x.keys[sum]; first != 0 {
		return fmt.Errorf("the same key is already on line %d: each peer needs a key of its own", first)
	}
	x.names[entry.Name], x.keys[sum] = entry.Line, entry.Line
	return nil
}

// maxRingWarnings keeps a table in which every row is in doubt from flooding a log.
const maxRingWarnings = 10

func (f *RingFile) warnf(line int, format string, args ...any) {
	switch {
	case len(f.Warnings) < maxRingWarnings:
		f.Warnings = append(f.Warnings, fmt.Sprintf("line %d: ", line)+fmt.Sprintf(format, args...))
	case len(f.Warnings) == maxRingWarnings:
		f.Warnings = append(f.Warnings, fmt.Sprintf("more lines start with #, from line %d on", line))
	}
}

// Keys returns the names and keys, and is never nil.
func (f *RingFile) Keys() sec.KeyRing {
	ring := make(sec.KeyRing, len(f.Entries))
	for i, entry := range f.Entries {
		ring[i] = entry.NamedKey
	}
	return ring
}

// Find returns the entry of a name that [CleanName] gave.
func (f *RingFile) Find(name string) (RingEntry, bool) {
	for _, entry := range f.Entries {
		if entry.Name == name {
			return entry, true
		}
	}
	return RingEntry{}, false
}

// With returns the file's content with key added at its end, in the style of its last entry.
func (f *RingFile) With(key sec.NamedKey) ([]byte, error) {
	var model RingEntry
	if len(f.Entries) > 0 {
		model = f.Entries[len(f.Entries)-1]
	}
	text := strings.Join(f.lines, "")
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	return f.encode(text+f.layout.format(key.Name, hexLike(model.written, key.Key), model.between)+"\n", len(f.Entries)+1)
}

// Without returns the file's content less one of its entries.
func (f *RingFile) Without(entry RingEntry) ([]byte, error) {
	lines := slices.Delete(slices.Clone(f.lines), entry.Line-1, entry.Line-1+entry.span)
	return f.encode(strings.Join(lines, ""), len(f.Entries)-1)
}

// encode reads an edit back, so that no ring is written that a daemon would refuse.
func (f *RingFile) encode(text string, want int) ([]byte, error) {
	data := f.format.Encode(text)
	if len(data) > maxRing {
		return nil, fmt.Errorf("the ring would be larger than the limit of %d octets", maxRing)
	}
	edited, err := parseRing(data)
	if err != nil {
		return nil, fmt.Errorf("the edited ring would not load: %w", err)
	}
	if len(edited.Entries) != want {
		return nil, fmt.Errorf("the edited ring would hold %d keys instead of %d: look for a stray quotation mark, or delete the rows that start with #", len(edited.Entries), want)
	}
	return data, nil
}

// hexLike writes key with the letter case, colons and prefix of model.
func hexLike(model string, key []byte) string {
	digits := hex.EncodeToString(key)
	if strings.Contains(model, ":") {
		digits = strings.ReplaceAll(fmt.Sprintf("% x", key), " ", ":")
	}
	if strings.ContainsAny(model, "ABCDEF") {
		digits = strings.ToUpper(digits)
	}
	if strings.HasPrefix(model, "0x") {
		return "0x" + digits
	}
	return digits
}
