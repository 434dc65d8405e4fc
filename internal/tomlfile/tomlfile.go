// Package tomlfile reads a TOML file so that every complaint about it can name its line.
//
// A caller asks a [Table] for each key that it knows. Whatever is wrong, and
// whatever was never asked for, gathers in the [File].
package tomlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
)

const (
	maxSize       = 1 << 20
	maxComplaints = 20
)

// A Place is a line of a file. Line 0 is the file as a whole.
type Place struct {
	Path string
	Line int
}

// An Error is a complaint about one place.
type Error struct {
	Place
	Err error
}

// Errorf returns a complaint about p.
func (p Place) Errorf(format string, args ...any) error {
	return &Error{p, fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %v", e.Path, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.Path, e.Line, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// A File is a parsed file and the complaints about it so far.
type File struct {
	Root *Table

	path       string
	lines      map[string]int // by dotted path, such as reader.0.name
	tables     []*Table
	complaints []*Error
}

// Read parses a file.
func Read(path string) (*File, error) {
	text, err := textfile.Read(path, maxSize)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse parses the text of the file at path.
func Parse(path, text string) (*File, error) {
	var values map[string]any
	lines, repeated := index(path, []byte(text))
	if repeated != nil {
		return nil, repeated
	}
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		return nil, syntaxError(path, text, err)
	}
	f := &File{path: path, lines: lines}
	f.Root = f.table("", "", values)
	return f, nil
}

// syntaxError quotes neither the line, which may hold a PIN, nor the decoder, which quotes the line.
func syntaxError(path, text string, err error) error {
	place, fix := Place{Path: path}, `write each line as key = "text", with lists in [brackets]`
	if strings.Contains(err.Error(), " already ") {
		fix = "a key or a section is defined twice, or in two ways: write it once"
	}
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		place.Line, _ = decode.Position()
		if lines := strings.Split(text, "\n"); place.Line >= 1 && place.Line <= len(lines) {
			switch line := lines[place.Line-1]; {
			case strings.HasPrefix(line, "```"):
				fix = "delete the lines of backticks, which were copied with the text"
			case strings.Contains(line, "-----BEGIN"):
				fix = "put PEM text in a file of its own, and write that file's path here"
			case strings.ContainsAny(line, "“”„‘’"):
				fix = `replace the curly quotes with straight ones (")`
			case strings.ContainsAny(line, "\u00a0\u202f\u200b\u3000\ufeff"):
				fix = "the line has a no-break or invisible space: type it again with plain ones"
			case strings.Contains(line, `\`):
				fix = `write a backslash as \\, or put the text in 'single quotes'`
			}
		}
	}
	return place.Errorf("this is not valid TOML: %s", fix)
}

// Empty reports whether the file has no key at all.
func (f *File) Empty() bool { return len(f.Root.values) == 0 }

// Err returns the complaints in the order of their lines. Unknown keys come
// alone, since a misspelt key is usually the cause of the rest.
func (f *File) Err() error {
	complaints := f.unknownKeys()
	if len(complaints) == 0 {
		complaints = f.complaints
	}
	slices.SortStableFunc(complaints, func(a, b *Error) int { return a.Line - b.Line })
	var errs []error
	for _, complaint := range complaints[:min(len(complaints), maxComplaints)] {
		errs = append(errs, complaint)
	}
	return errors.Join(errs...)
}

func (f *File) unknownKeys() (complaints []*Error) {
	for _, t := range f.tables {
		for key := range t.values {
			if !slices.Contains(t.known, key) {
				complaints = append(complaints, &Error{t.At(key), fmt.Errorf("unknown key %s: %s", typed.Quote(t.written[key]), f.suggest(t, key))})
			}
		}
	}
	return complaints
}

func (f *File) suggest(t *Table, key string) string {
	for _, other := range f.tables {
		switch {
		case !slices.Contains(other.known, key):
		case other == f.Root:
			return "move it above the first [[section]], where it belongs"
		default:
			return fmt.Sprintf("move it under [[%s]], where it belongs", other.section)
		}
	}
	if t.Explain != nil && t.Explain(key) != "" {
		return t.Explain(key)
	}
	if nearest := Nearest(key, t.known); nearest != "" {
		return fmt.Sprintf("the nearest known key is %q", nearest)
	}
	return "the keys here are " + strings.Join(slices.Compact(slices.Sorted(slices.Values(t.known))), ", ")
}

// Nearest returns the candidate of which word may be a slip of the finger or
// an abbreviation, or "". One that is further off may mean something else altogether.
func Nearest(word string, candidates []string) (nearest string) {
	word = strings.ToLower(word[:min(len(word), 64)])
	best := max(1, len(word)/3) + 1
	for _, candidate := range candidates {
		edits := distance(word, strings.ToLower(candidate))
		if len(word) >= 3 && strings.HasPrefix(candidate, word) {
			edits = min(edits, 1)
		}
		if edits < best {
			nearest, best = candidate, edits
		}
	}
	return nearest
}

// distance is the Levenshtein distance.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
