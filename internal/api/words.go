package api

import (
	"encoding/json"
	"strings"
)

// Words is a list of words, joined by commas. In JSON it is an array. It is no
// slice, so that the released types that hold one can still be compared.
type Words string

// List returns the words.
func (w Words) List() []string {
	return append([]string{}, strings.FieldsFunc(string(w), func(r rune) bool { return r == ',' })...)
}

// MarshalJSON writes an array.
func (w Words) MarshalJSON() ([]byte, error) { return json.Marshal(w.List()) }

// UnmarshalJSON reads an array.
func (w *Words) UnmarshalJSON(data []byte) error {
	var list []string
	err := json.Unmarshal(data, &list)
	*w = Words(strings.Join(list, ","))
	return err
}
