package credential

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/nfcsec/internal/typed"
)

const maxName = 255 // octets

// CleanName returns a peer's name as [typed.Name] tidies it, or says why it
// cannot be one. Names are logged, so one that holds a key is refused.
func CleanName(name string) (string, error) {
	if !utf8.ValidString(name) {
		return "", errors.New("the name is not UTF-8")
	}
	for _, r := range strings.TrimSpace(name) {
		// The two joiners are part of Persian and Indic spelling.
		if !unicode.IsGraphic(r) && r != '\u200c' && r != '\u200d' {
			return "", fmt.Errorf("the name holds the invisible character %U: remove it", r)
		}
	}
	name = typed.Name(name)
	switch {
	case name == "":
		return "", errors.New("the name is missing")
	case len(name) > maxName:
		return "", fmt.Errorf("the name is longer than %d octets", maxName)
	case holdsKey(name):
		return "", errors.New(`the name looks like a key: put the name first and one key after it, and give a name that is all hex a prefix such as "id-"`)
	}
	return name, nil
}

func holdsKey(s string) bool {
	return isKey(s) || slices.ContainsFunc(strings.FieldsFunc(s, isSeparator), isKey)
}
