package textfile

import (
	"slices"
	"strings"
	"unicode"
)

// Delimiters are what spreadsheets put between cells.
const Delimiters = "\t;,|"

// Headed returns the indexes of the cells that are the first of the headings or, failing
// that, that hold the most telling one as a word.
func Headed(cells, headings []string) (found []int) {
	for i, cell := range cells {
		if strings.EqualFold(cell, headings[0]) {
			found = append(found, i)
		}
	}
	for _, heading := range headings {
		if found != nil {
			break
		}
		for i, cell := range cells {
			words := strings.FieldsFunc(strings.ToLower(cell), func(r rune) bool { return !unicode.IsLetter(r) })
			if slices.Contains(words, heading) && !strings.ContainsAny(cell, "0123456789") {
				found = append(found, i)
			}
		}
	}
	return found
}

// SplitRow returns the trimmed cells of the row that starts lines (RFC 4180),
// and the number of lines that it takes, or 0 if a quotation is never closed.
// Unlike encoding/csv, it allows spaces around a quoted cell and text
// after its closing quotation mark.
func SplitRow(lines []string, delimiter rune) (cells []string, span int) {
	var row strings.Builder // the cells end to end, so that they cost one allocation
	var start int           // of the present cell in row
	var quoted, closed, begun bool
	for n, line := range lines {
		row.Grow(len(line))
		cells = slices.Grow(cells, strings.Count(line, string(delimiter))+1)
		for _, r := range line {
			switch {
			case quoted && r == '"':
				quoted, closed = false, true
				continue
			case r == '"' && (closed || !begun):
				if closed {
					row.WriteRune(r)
				}
				quoted, begun = true, true
			case !quoted && r == delimiter:
				cells = append(cells, strings.TrimSpace(row.String()[start:]))
				start, begun = row.Len(), false
			default:
				row.WriteRune(r)
				begun = begun || !unicode.IsSpace(r)
			}
			closed = false
		}
		if !quoted {
			return append(cells, strings.TrimSpace(row.String()[start:])), n + 1
		}
	}
	return nil, 0
}
