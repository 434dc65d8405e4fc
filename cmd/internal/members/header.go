package members

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
)

// The known columns. Those from doors on are limits.
const (
	colBadge = iota
	colName
	colDoors
	colDays
	colHours
	colFrom
	colUntil
	colStatus
)

var headings = []string{"badge", "name", "doors", "days", "hours", "from", "until", "status"}

// maxTitle is how many lines may stand above the header.
const maxTitle = 100

var errNoHeader = errors.New(`there is no header: the first row must name the columns, and one of them "badge"`)

// A header says where the cells of a row are.
type header struct {
	index     int // of its line
	delimiter rune
	cells     []string
	columns   []int // for each cell, the known column that it heads, or -1
}

// findHeader takes the line that names the most columns, since a title may name one too.
func findHeader(lines []string) (best header, err error) {
	most := 0
	for i, line := range lines[:min(len(lines), maxTitle+1)] {
		for _, delimiter := range textfile.Delimiters {
			cells, _ := textfile.SplitRow([]string{line}, delimiter)
			h := header{index: i, delimiter: delimiter, cells: cells, columns: columnsOf(cells)}
			score := 0
			for _, column := range h.columns {
				if column >= 0 {
					score += 2
				}
			}
			if h.has(colBadge) {
				score++
			}
			if score > most || score == most && i == best.index && len(cells) > len(best.cells) {
				best, most = h, score
			}
		}
	}
	if most == 0 {
		return header{}, errNoHeader
	}
	return best, nil
}

func columnsOf(cells []string) []int {
	columns := make([]int, len(cells))
	for i, cell := range cells {
		columns[i] = slices.Index(headings, strings.Trim(fold(cell), " :*'"))
	}
	return columns
}

func (h *header) has(column int) bool { return slices.Contains(h.columns, column) }

// cell returns a row's cell in a known column, or "".
func (h *header) cell(cells []string, column int) string {
	if i := slices.Index(h.columns, column); i >= 0 && i < len(cells) {
		return cells[i]
	}
	return ""
}

// check refuses a header by which a limit could go unread.
func (h *header) check() error {
	for i, cell := range h.cells {
		if column := h.columns[i]; column >= 0 {
			if slices.Index(h.columns, column) != i {
				return fmt.Errorf("two columns are called %q: keep one", headings[column])
			}
		} else if meant := h.nearly(cell); meant != "" {
			return fmt.Errorf("the column %s is nearly %q: call it that, or give it a name that is less alike", typed.Quote(cell), meant)
		}
	}
	if !h.has(colBadge) {
		return errors.New(`no column is called "badge": head the badges' names so, and keep each heading on one line`)
	}
	return nil
}

// nearly returns the heading that an unknown one misspells or holds as a word, or "".
func (h *header) nearly(cell string) string {
	cell = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return r
		}
		return ' '
	}, fold(cell))
	letters := []rune(strings.ReplaceAll(cell, " ", ""))
	for column, heading := range headings {
		// "Last name", or "badge colour" beside "badge", is no limit gone astray.
		harmless := column == colName || column == colBadge && h.has(colBadge)
		holds := textfile.Headed([]string{cell}, []string{heading, strings.TrimSuffix(heading, "s")}) != nil
		if holds && !harmless || within(letters, []rune(heading), max(1, len(heading)/3)) {
			return heading
		}
	}
	return ""
}

// within reports whether that many slips turn a into b. A slip adds, drops or changes a letter, or swaps two.
func within(a, b []rune, slips int) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) == 0 || len(b) == 0 || slips == 0 {
		return len(a)+len(b) <= slips
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return within(a[1:], b, slips-1) || within(a, b[1:], slips-1) || within(a[1:], b[1:], slips-1) ||
		swapped && within(a[2:], b[2:], slips-1)
}
