package credential

import (
	"regexp"
	"slices"
	"strings"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
)

// In a table, "#" may start a comment or a cell. Commenting a row out is a way
// to shut a peer out, so a line stays a comment unless its first cell is what
// only a spreadsheet would write: a number such as #1, or an error such as #N/A.
var (
	spreadsheetCell = regexp.MustCompile(`^#(\d+|N/A|NV|NAME\?|(REF|VALUE|NUM|NULL|DIV/0|SPILL|CALC|ERROR)!)$`)
	bareNumber      = regexp.MustCompile(`^\d+$`)
)

// startsWithHash reports a line that may be a row although it starts with "#". A space after it marks a comment.
func startsWithHash(line string) bool {
	line = strings.TrimLeftFunc(line, isSeparator)
	return strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "# ")
}

// readHashRow takes the line at index i as a row or as a comment, and warns of
// the choice wherever it decides who gets in. Such a line is never a fault.
// numbered says that some peer's name is a bare number.
func (f *RingFile) readHashRow(i int, taken ringIndex, numbered bool) {
	line := f.lines[i : i+1]
	cells, _ := textfile.SplitRow(line, f.layout.delimiter)
	if len(cells) < 2 {
		return
	}
	first := cells[max(0, slices.IndexFunc(cells, func(cell string) bool { return cell != "" }))]
	entry, err := f.layout.parse(line)
	entry.Line = i + 1
	switch {
	case err != nil && !typed.Secret(line[0]):
	case err == nil && spreadsheetCell.MatchString(first) && (!numbered || first != entry.Name) && taken.add(entry) == nil:
		f.Entries = append(f.Entries, entry)
		f.warnf(entry.Line, `it starts with # and is read as a row, which admits %s: delete it to shut that peer out, or put its first cell in double quotes to keep it`, typed.Quote(entry.Name))
	default:
		f.warnf(entry.Line, `it starts with # and is read as a comment, so it admits nobody: if that is meant, put a space after the #`)
	}
}

// hashHeader returns the layout of a header such as "#,Name,Key" at the start
// of lines. It is a comment unless the first row below it fits.
func hashHeader(lines []string) (l layout, ok bool) {
	l, err := parseHeader(lines[0])
	if err != nil || l.delimiter == 0 || l.name == 0 || l.key == 0 {
		return l, false
	}
	i := slices.IndexFunc(lines, func(line string) bool { return holdsKey(line) && (startsWithHash(line) || !isBlank(line)) })
	if i < 0 {
		return l, startsWithHash(lines[0])
	}
	cells, _ := textfile.SplitRow(lines[i:], l.delimiter)
	return l, len(cells) > max(l.name, l.key) && holdsKey(cells[l.key])
}
