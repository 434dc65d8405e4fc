package credential

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/sec"
)

// Ring loads the keys of a Sender's peers. A ring may be empty, so that
// removing the last badge takes effect like any other removal.
func Ring(path string) (sec.KeyRing, error) {
	file, err := ReadRing(path)
	if err != nil {
		return nil, err
	}
	ring := make(sec.KeyRing, len(file.Entries))
	for i, entry := range file.Entries {
		ring[i] = entry.NamedKey
	}
	return ring, nil
}

// A RingFile is a key ring together with the way it is written. The zero value
// is an empty ring in the plain style.
type RingFile struct {
	Entries []RingEntry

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

// ReadRing loads a key ring for listing or editing.
func ReadRing(path string) (*RingFile, error) {
	data, err := readSecret(path, maxRing)
	if err != nil {
		return nil, err
	}
	file, err := parseRing(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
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
	// Keys are indexed by their hashes, so that no comparison runs over a secret.
	names, keys := map[string]int{}, map[[sha256.Size]byte]int{}
	for next < len(f.lines) {
		line := next + 1
		if isBlank(f.lines[next]) {
			next++
			continue
		}
		entry, err := f.layout.parse(f.lines[next:])
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		sum := sha256.Sum256(entry.Key)
		if first := names[entry.Name]; first != 0 {
			return nil, fmt.Errorf("line %d: the name %q is already on line %d: rename or remove one of them", line, entry.Name, first)
		}
		if first := keys[sum]; first != 0 {
			return nil, fmt.Errorf("line %d: the same key is already on line %d: each peer needs a key of its own", line, first)
		}
		names[entry.Name], keys[sum], entry.Line = line, line, line
		f.Entries = append(f.Entries, entry)
		next += entry.span
	}
	return f, nil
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
		return nil, fmt.Errorf("the edited ring would hold %d keys instead of %d: look for a stray quotation mark", len(edited.Entries), want)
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
