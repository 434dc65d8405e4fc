// Package tomlfile reads a TOML file so that every complaint about it can name its line.
//
// A caller asks a [Table] for each key that it knows. Whatever is wrong, and
// whatever was never asked for, gathers in the [File].
package tomlfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"example.com/nfcsec/internal/textfile"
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

// syntaxError does not quote the line, which may hold a PIN.
func syntaxError(path, text string, err error) error {
	place, fix := Place{Path: path}, `write each line as key = "text", with lists in [brackets]`
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		place.Line, _ = decode.Position()
		if lines := strings.Split(text, "\n"); place.Line >= 1 && place.Line <= len(lines) {
			switch line := lines[place.Line-1]; {
			case strings.ContainsAny(line, "“”„‘’"):
				fix = `replace the curly quotes with straight ones (")`
			case strings.ContainsAny(line, "\u00a0\u202f\u200b\u3000\ufeff"):
				fix = "the line has a no-break or invisible space: type it again with plain ones"
			case strings.Contains(line, `\`):
				fix = `write a backslash as \\, or put the text in 'single quotes'`
			}
		}
	}
	return place.Errorf("this is not valid TOML (%s): %s", strings.TrimPrefix(err.Error(), "toml: "), fix)
}

// index finds the line of each key and header, and the first key that is
// repeated. Keys are the same in either letter case.
func index(path string, text []byte) (map[string]int, error) {
	lines, arrays := map[string]int{}, map[string]int{}
	var parser unstable.Parser
	parser.Reset(text)
	prefix, line, counted := "", 1, uint32(0)
	for parser.NextExpression() {
		node := parser.Expression()
		var parts []string
		for keys := node.Key(); keys.Next(); {
			key := keys.Node()
			line += strings.Count(string(text[counted:key.Raw.Offset]), "\n")
			counted = key.Raw.Offset
			parts = append(parts, strings.ToLower(string(key.Data)))
		}
		name := strings.Join(parts, ".")
		if node.Kind == unstable.KeyValue {
			if first, ok := lines[prefix+name]; ok {
				return nil, Place{path, line}.Errorf("%q is already set on line %d: remove one of the two", name, first)
			}
			lines[prefix+name] = line
			continue
		}
		lines[name] = cmp.Or(lines[name], line)
		if node.Kind == unstable.ArrayTable {
			arrays[name]++
			name += "." + strconv.Itoa(arrays[name]-1)
			lines[name] = line
		}
		prefix = name + "."
	}
	return lines, nil // a syntax error is the decoder's to report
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
				complaints = append(complaints, &Error{t.At(key), fmt.Errorf("unknown key %q: %s", key, f.suggest(t, key))})
			}
		}
	}
	return complaints
}

func (f *File) suggest(t *Table, key string) string {
	nearest := fmt.Sprintf("the nearest known key is %q", Nearest(key, t.known))
	for _, other := range f.tables {
		switch {
		case !slices.Contains(other.known, key):
		case other == f.Root:
			return "move it above the first [[section]], where it belongs; here " + nearest
		default:
			return fmt.Sprintf("move it under [[%s]], where it belongs; here %s", other.section, nearest)
		}
	}
	return nearest
}

// Nearest returns the candidate that is the fewest edits from word.
func Nearest(word string, candidates []string) string {
	if len(candidates) == 0 {
		return ""
	}
	word = word[:min(len(word), 64)]
	score := func(candidate string) int {
		if len(word) >= 3 && strings.HasPrefix(candidate, word) { // an abbreviation
			return 1
		}
		return distance(word, candidate)
	}
	return slices.MinFunc(candidates, func(a, b string) int { return score(a) - score(b) })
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
