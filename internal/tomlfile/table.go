package tomlfile

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/nfcsec/internal/typed"
)

// A Table is the top of a file, or one of its [[sections]]. A getter returns
// the zero value for a key that is absent, and complains of one that is wrong.
type Table struct {
	// Explain, if set, may answer an unknown key in the place of the nearest known one.
	Explain func(key string) string

	file     *File
	section  string
	path     string // in File.lines
	values   map[string]any
	written  map[string]string // each key in its own letter case
	known    []string
	faulted  []string
	warnings []string
}

func (f *File) table(section, path string, values map[string]any) *Table {
	t := &Table{file: f, section: section, path: path, values: map[string]any{}, written: map[string]string{}}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		folded := strings.ToLower(key)
		if t.Has(folded) {
			t.Fail(folded, "it is spelt in two letter cases: write it in lower case throughout")
		}
		t.values[folded], t.written[folded] = values[key], key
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

// Fail complains about a key, unless there is a complaint about it already. The text must not quote its value.
func (t *Table) Fail(key, text string) {
	if !t.Faulty(key) {
		t.faulted = append(t.faulted, key)
		t.file.complaints = append(t.file.complaints, &Error{t.At(key), errors.New(key + ": " + text)})
	}
}

// Failf is Fail for a text that may quote the value. Another takes its place if the value looks like a secret.
func (t *Table) Failf(key, format string, args ...any) {
	if len(args) > 0 && holdsSecret(t.values[key]) {
		t.Fail(key, "the value does not fit this key, and is not shown because it looks like a secret")
		return
	}
	t.Fail(key, fmt.Errorf(format, args...).Error())
}

func holdsSecret(value any) bool {
	if items, ok := value.([]any); ok {
		return slices.ContainsFunc(items, holdsSecret)
	}
	text, _ := value.(string)
	return typed.Secret(text)
}

// Faulty reports whether there is a complaint about any of the keys. A check
// that rests on their values would then only add a fault that follows from it.
func (t *Table) Faulty(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return slices.Contains(t.faulted, key) })
}

// Warn notes that a key may not mean what it seems to. The text must not quote a secret.
func (t *Table) Warn(key, text string) {
	if len(t.warnings) < maxComplaints {
		t.warnings = append(t.warnings, fmt.Sprintf("%s, on line %d: %s", key, t.At(key).Line, text))
	}
}

// Warnings returns what Warn has noted.
func (t *Table) Warnings() []string { return slices.Clone(t.warnings) }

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
		t.Fail(key, "write "+want)
	}
	return value, ok
}

// Text returns a string that is not empty.
func (t *Table) Text(key string) string {
	text, ok := get[string](t, key, `its value as text in "quotes"`)
	if ok && strings.TrimSpace(text) == "" {
		t.Fail(key, "it is empty: give it a value") // without the line, a check may be off
		return ""
	}
	return text
}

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
		t.Fail(key, "write "+want)
		return 0
	}
	return int(number)
}

// Duration returns a positive duration of at most limit.
func (t *Table) Duration(key string, limit time.Duration) time.Duration {
	want := fmt.Sprintf(`a time with its unit, such as "1.5s", of at most %v`, limit)
	text, ok := get[string](t, key, want)
	duration, err := typed.ParseDuration(text)
	if err != nil {
		// Stored files may rely on spaces and letter case meaning nothing, as in "1 500 ms" and "5M".
		if duration, err = time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", ""))); err == nil {
			t.Warn(key, fmt.Sprintf("it is read as %v: write that, if it is meant", duration))
		}
	}
	if ok && (err != nil || duration <= 0 || duration > limit) {
		t.Fail(key, "write "+want)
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

// Choose returns the option that a word, which is the key's value or part of it, names.
func Choose[T any](t *Table, key, word string, options map[string]T) T {
	option, ok := options[strings.ToLower(strings.TrimSpace(word))]
	if !ok {
		words, what := slices.Sorted(maps.Keys(options)), "the value"
		if Nearest(word, words) != "" { // anything else may be a misplaced passphrase
			what = strconv.Quote(word)
		}
		t.Fail(key, fmt.Sprintf(`%s is not known: choose from "%s"`, what, strings.Join(words, `", "`)))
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
			t.Fail(key, "write "+want)
			continue
		}
		tables = append(tables, t.file.table(key, key+"."+strconv.Itoa(i), values))
	}
	return tables
}
