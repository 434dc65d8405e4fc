package tomlfile

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// A Table is the top of a file, or one of its [[sections]]. A getter returns
// the zero value for a key that is absent, and complains of one that is wrong.
type Table struct {
	file    *File
	section string
	path    string // in File.lines
	values  map[string]any
	known   []string
	faulted []string
}

func (f *File) table(section, path string, values map[string]any) *Table {
	t := &Table{file: f, section: section, path: path, values: map[string]any{}}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		folded := strings.ToLower(key)
		if t.Has(folded) {
			t.Failf(folded, "it is spelt in two letter cases: write it in lower case throughout")
		}
		t.values[folded] = values[key]
	}
	f.tables = append(f.tables, t)
	return t
}

// At returns the place of a key or, if it is absent, of the table.
func (t *Table) At(key string) Place {
	for _, path := range []string{strings.TrimPrefix(t.path+"."+key, "."), t.path, t.section} {
		if line, ok := t.file.lines[path]; ok {
			return Place{t.file.path, line}
		}
	}
	return Place{Path: t.file.path}
}

// Failf complains about a key, unless there is a complaint about it already.
func (t *Table) Failf(key, format string, args ...any) {
	if !slices.Contains(t.faulted, key) {
		t.faulted = append(t.faulted, key)
		t.file.complaints = append(t.file.complaints, &Error{t.At(key), fmt.Errorf("%s: %w", key, fmt.Errorf(format, args...))})
	}
}

// Has reports whether a key is set.
func (t *Table) Has(key string) bool {
	_, ok := t.values[key]
	return ok
}

// Require complains if a key is not set, and suggests the example as its value.
func (t *Table) Require(key, example string) {
	if !t.Has(key) {
		t.Failf(key, "this [[%s]] needs it: add a line such as %s = %s", t.section, key, example)
	}
}

func get[T any](t *Table, key, want string) (value T, ok bool) {
	t.known = append(t.known, key)
	if value, ok = t.values[key].(T); !ok && t.Has(key) {
		t.Failf(key, "write %s", want)
	}
	return value, ok
}

// Text returns a string that is not empty.
func (t *Table) Text(key string) string {
	text, ok := get[string](t, key, `its value as text in "quotes"`)
	if ok && strings.TrimSpace(text) == "" {
		t.Failf(key, "it is empty: give it a value or remove the line")
	}
	return text
}

// Name returns a string with its accents composed, so that names that look alike are alike.
func (t *Table) Name(key string) string { return norm.NFC.String(t.Text(key)) }

// Flag returns a boolean.
func (t *Table) Flag(key string) bool {
	flag, _ := get[bool](t, key, "true or false, without quotes")
	return flag
}

// Number returns an integer from low to high.
func (t *Table) Number(key string, low, high int) int {
	want := fmt.Sprintf("a whole number from %d to %d, without quotes", low, high)
	number, ok := get[int64](t, key, want)
	if ok && (number < int64(low) || number > int64(high)) {
		t.Failf(key, "write %s", want)
		return 0
	}
	return int(number)
}

// Duration returns a positive duration of at most limit.
func (t *Table) Duration(key string, limit time.Duration) time.Duration {
	want := fmt.Sprintf(`a time with its unit, such as "1.5s", of at most %v`, limit)
	text, ok := get[string](t, key, want)
	duration, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if ok && (err != nil || duration <= 0 || duration > limit) {
		t.Failf(key, "write %s", want)
		return 0
	}
	return duration
}

// List returns a list of strings, which is nil only if the key is absent or
// wrong. One string counts as a list of one, and a whole number as its digits.
func (t *Table) List(key string) []string {
	value, ok := get[any](t, key, "")
	if !ok {
		return nil
	}
	items, ok := value.([]any)
	if !ok {
		items = []any{value}
	}
	list := []string{}
	for _, item := range items {
		if number, ok := item.(int64); ok {
			item = strconv.FormatInt(number, 10)
		}
		text, _ := item.(string)
		if strings.TrimSpace(text) == "" {
			t.Failf(key, `write a list of texts that are not empty, such as ["a", "b"]`)
			return nil
		}
		list = append(list, text)
	}
	return list
}

// Names is List with each item as Name gives it.
func (t *Table) Names(key string) []string {
	names := t.List(key)
	for i, name := range names {
		names[i] = norm.NFC.String(name)
	}
	return names
}

// Choose returns the option that a word, which is the key's value or part of it, names.
func Choose[T any](t *Table, key, word string, options map[string]T) T {
	option, ok := options[strings.ToLower(strings.TrimSpace(word))]
	if !ok {
		t.Failf(key, `%q is not known: choose from "%s"`, word, strings.Join(slices.Sorted(maps.Keys(options)), `", "`))
	}
	return option
}

// Keyword returns the option that a key names, or fallback if it is absent.
func Keyword[T any](t *Table, key string, fallback T, options map[string]T) T {
	if word := t.Text(key); word != "" {
		return Choose(t, key, word, options)
	}
	return fallback
}

// Sections returns the tables under the header [[key]].
func (t *Table) Sections(key string) (tables []*Table) {
	want := fmt.Sprintf("each one under a header with double brackets, [[%s]]", key)
	items, _ := get[[]any](t, key, want)
	for i, item := range items {
		values, ok := item.(map[string]any)
		if !ok {
			t.Failf(key, "write %s", want)
			continue
		}
		tables = append(tables, t.file.table(key, key+"."+strconv.Itoa(i), values))
	}
	return tables
}
