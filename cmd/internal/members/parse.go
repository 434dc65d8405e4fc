package members

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
)

const (
	maxSize  = 16 << 20 // octets
	maxLines = 100_000
	// maxSpan bounds the lines of one row, and so the search for a closing quotation mark.
	maxSpan = 32
)

// Read loads a members file. The error is for one that cannot be read at all.
func Read(path string) (*File, error) {
	data, _, err := textfile.ReadBytes(path, maxSize)
	if err != nil {
		return nil, err
	}
	f, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

type parser struct {
	*File
	header
	lines []string // each with its line end, but perhaps the last

	doors       memo[[]string]
	days        memo[Days]
	hours       memo[Hours]
	from, until memo[Date]
	status      memo[string]
}

// A memo keeps what each cell of a column was read as. Most rows repeat a few, and sharing
// them also shortens the garbage collector's rounds, which a tap may have to wait for.
type memo[T any] map[string]T

func (m *memo[T]) get(cell string, parse func(string) (T, error)) (value T, err error) {
	if *m == nil {
		*m = memo[T]{}
	}
	value, known := (*m)[cell]
	if !known {
		if value, err = parse(fold(strings.ReplaceAll(cell, "\n", ","))); err == nil {
			(*m)[cell] = value
		}
	}
	return value, err
}

func parse(data []byte) (*File, error) {
	p := parser{File: &File{Faults: []Problem{}, Warnings: []Problem{}, faulty: map[string]int{}}}
	text, _, err := textfile.Decode(p.fromCodePage(data))
	if err != nil {
		return nil, err
	}
	if strings.Count(text, "\n") > maxLines {
		return nil, fmt.Errorf("longer than the limit of %d lines: give each door only its own members", maxLines)
	}
	p.lines = slices.Collect(strings.Lines(text))
	p.Rows, p.rows = make([]Row, 0, len(p.lines)), make(map[string][]int, len(p.lines))
	if p.header, err = findHeader(p.lines); err != nil {
		return nil, err
	}
	if err := p.check(); err != nil {
		return nil, fmt.Errorf("line %d: %w", p.index+1, err)
	}
	if err := p.readRows(); err != nil {
		return nil, err
	}
	p.checkTitle()
	p.checkCase()
	p.checkLists()
	if len(p.Rows) == 0 {
		p.warnf(p.index+1, "the file has no member, so nobody gets in")
	}
	return p.File, nil
}

// fromCodePage reads what is not UTF-8 as Windows-1252, in which Excel saves plain "CSV".
// A wrong guess can garble a name, but lifts no limit: a garbled badge or door matches none.
func (p *parser) fromCodePage(data []byte) []byte {
	if utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
		return data
	}
	var out []byte
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
			if len(p.Warnings) == 0 {
				p.warnf(1+bytes.Count(out, []byte("\n")), `not UTF-8, so it was read as Windows-1252: if names look wrong, save the file as "CSV UTF-8"`)
			}
		}
		out, data = utf8.AppendRune(out, r), data[size:]
	}
	return out
}

func (p *parser) warnf(line int, format string, args ...any) {
	p.Warnings = append(p.Warnings, Problem{Line: line, Message: fmt.Sprintf(format, args...)})
}

func (p *parser) readRows() error {
	used, width := make([]bool, len(p.cells)), 0
	for next := p.index + 1; next < len(p.lines); {
		line := next + 1
		cells, span, err := p.split(next)
		next += span
		if err == nil && p.isBlank(cells) {
			continue
		}
		if slices.ContainsFunc(cells, func(cell string) bool { return strings.EqualFold(cell, "badge") }) {
			if again := (header{columns: columnsOf(cells)}); slices.Equal(again.columns, p.columns) {
				continue // of files that were joined
			} else if slices.Max(again.columns) > colBadge {
				return fmt.Errorf("line %d: a second header, unlike that on line %d: give all rows the same columns", line, p.index+1)
			}
		}
		for i, cell := range cells[:min(len(cells), len(used))] {
			used[i] = used[i] || cell != ""
		}
		if err == nil {
			err = p.checkShape(cells, p.lines[next-1], line)
		}
		if err != nil {
			// The badge may be in any cell of a row that is out of shape.
			p.shutOut(line, err, p.cell(cells, colBadge), slices.Concat(cells, strings.FieldsFunc(p.lines[line-1], isDelimiter))...)
		} else if row, err := p.row(cells); err != nil {
			p.shutOut(line, err, row.Badge)
		} else {
			if len(cells) > len(p.cells) && len(cells) != width { // some programs end every row with a separator
				p.warnf(line, cellCount+", so one may be under the wrong heading", len(cells), len(p.cells))
			}
			row.Line, width = line, len(cells)
			p.rows[row.Badge] = append(p.rows[row.Badge], len(p.Rows))
			p.Rows = append(p.Rows, row)
		}
	}
	for i, heading := range p.cells {
		if p.columns[i] < 0 && (heading != "" || used[i]) {
			p.warnf(p.index+1, `column %d, %s, is ignored, so nothing in it shuts anyone out: the column "status" does that`, i+1, typed.Quote(heading))
		}
	}
	return nil
}

func isDelimiter(r rune) bool { return strings.ContainsRune(textfile.Delimiters, r) }

// split returns the row that starts at an index. A stray quotation mark costs only its own
// line, since the rows that it would swallow may be the ones that shut a badge out.
func (p *parser) split(index int) (cells []string, span int, err error) {
	lines := p.lines[index:min(index+maxSpan, len(p.lines))]
	cells, span = textfile.SplitRow(lines, p.delimiter)
	wholeRow := func(line string) bool {
		own, _ := textfile.SplitRow([]string{line}, p.delimiter)
		return len(own) >= len(p.cells) && strings.ContainsRune(lines[0], p.delimiter)
	}
	if span == 1 || span > 1 && len(cells) == len(p.cells) && !slices.ContainsFunc(lines[1:span], wholeRow) &&
		!strings.Contains(p.cell(cells, colBadge), "\n") {
		return cells, span, nil
	}
	cells, _ = textfile.SplitRow([]string{strings.ReplaceAll(lines[0], `"`, "")}, p.delimiter)
	return cells, 1, errors.New("a quotation mark is never closed")
}

// isBlank reports an empty row, a rule of dashes or backticks, or a comment.
func (p *parser) isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, "-=:`") != "" }) ||
		strings.HasPrefix(cells[0], "# ") && (len(cells) == 1 || p.columns[0] == colBadge)
}

// whole matches the end of a date or of hours from which nothing can be missing.
var whole = regexp.MustCompile(`(?i)(\d{4}|\d{4}\D\d\d?\D\d\d|(1[3-9]|2\d):\d\d(.*:\d\d)?|m)$`)

const cellCount = "the row has %d cells, and the header %d"

// checkShape refuses a row whose cells may be missing, or under the wrong headings. end is its last line.
func (p *parser) checkShape(cells []string, end string, line int) error {
	short := len(cells) < len(p.cells)
	switch {
	case len(cells) > len(p.cells) && strings.Join(cells[len(p.cells):], "") != "":
		return fmt.Errorf(cellCount+": put a cell that holds %q in double quotes", len(cells), len(p.cells), p.delimiter)
	case (short || len(cells) == 1) && strings.ContainsFunc(cells[0], isDelimiter) && !strings.HasPrefix(end, `"`):
		return fmt.Errorf("the row is not divided as the header is: use the same separator, or put %s in double quotes", typed.Quote(cells[0]))
	// Empty cells may be left off a row's end. But a cell that slid to the left could still be read in these two places.
	case short && p.cell(cells, colFrom) != "" && p.has(colUntil) && p.cell(cells, colUntil) == "",
		short && slices.Contains([]string{"suspended", "lost", "inactive", "blocked"}, fold(cells[len(cells)-1])) && p.cell(cells, colStatus) == "":
		return fmt.Errorf(cellCount+", so one may be under the wrong heading: write them all", len(cells), len(p.cells))
	case strings.HasSuffix(end, "\n") || len(cells) > len(p.cells):
		return nil
	}

	// Some programs end a file with no line end, so only a row that may have lost a limit is refused.
	const remedy = "copy the file again or, if the row is whole, add a line break after it"
	column, last := p.columns[len(cells)-1], cells[len(cells)-1]
	switch {
	case short:
	case strings.HasSuffix(end, `"`), column < 0, column == colName:
		return nil
	case last == "": // as from Google Sheets, where a line break would have to be added to each export
		return fmt.Errorf(`the last row seems to be cut short: copy the file again or, if the row is whole, fill in its %s, add a line break after it, or make "name" the last column`, headings[column])
	case column == colDays && strings.HasSuffix(fold(last), "we"): // Wednesday, or the start of "weekends"
	case column == colBadge, column == colDoors:
		p.warnf(line, "the file ends with no line break, so %s may be cut short: %s", typed.Quote(last), remedy)
		return nil
	case column == colDays, column == colStatus, whole.MatchString(last):
		return nil
	}
	return errors.New("the last row seems to be cut short: " + remedy)
}

// row returns the badge even with an error.
func (p *parser) row(cells []string) (row Row, err error) {
	row = Row{Badge: typed.Name(p.cell(cells, colBadge)), Name: typed.Name(p.cell(cells, colName)), Status: active}
	if row.Badge == "" {
		return row, errors.New("the row has no badge: fill it in, or delete the row")
	}
	if visible(row.Badge) != row.Badge {
		return row, errors.New("the badge's name holds an invisible character: type it again")
	}
	for column := colDoors; column <= colStatus; column++ {
		cell := p.cell(cells, column)
		if cell == "" {
			continue
		}
		switch column {
		case colDoors:
			row.Doors, err = p.doors.get(cell, parseDoors)
		case colDays:
			row.Days, err = p.days.get(cell, parseDays)
		case colHours:
			row.Hours, err = p.hours.get(cell, parseHours)
		case colFrom:
			row.From, err = p.from.get(cell, parseDate)
		case colUntil:
			row.Until, err = p.until.get(cell, parseLastDate)
		case colStatus:
			row.Status, err = p.status.get(cell, func(text string) (string, error) { return text, nil })
		}
		if err != nil {
			return row, fmt.Errorf("%s: %s %w", headings[column], typed.Quote(cell), err)
		}
	}
	if !row.Until.IsZero() && row.Until.t.Before(row.From.t) {
		return row, fmt.Errorf("until, %s, is before from, %s: correct one", row.Until, row.From)
	}
	return row, nil
}

func parseDoors(text string) (doors []string, err error) {
	if slices.Contains([]string{"all", "all doors", "any", "*"}, text) {
		return nil, nil
	}
	for door := range strings.FieldsFuncSeq(text, isDelimiter) {
		if door = strings.TrimSpace(door); door != "" {
			doors = append(doors, door)
		}
	}
	if doors == nil {
		return nil, errors.New("names no door: write names between commas, or nothing for every door")
	}
	return doors, nil
}

// visible drops the characters that show as nothing. The two joiners are part of Persian and Indic spelling.
func visible(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) || r == '\u200c' || r == '\u200d' {
			return r
		}
		return -1
	}, name)
}

// shutOut reports a fault, and holds it against a badge and against whatever else may be that row's badge.
func (p *parser) shutOut(line int, err error, badge string, others ...string) {
	tidy := func(name string) string { return typed.Name(visible(typed.Name(strings.Trim(name, "\" \n")))) }
	p.Faults = append(p.Faults, Problem{Line: line, Badge: tidy(badge), Message: err.Error()})
	for _, name := range append(others, badge) {
		if name = tidy(name); name != "" && p.faulty[name] == 0 {
			p.faulty[name] = line
		}
	}
}

// checkTitle looks above the header for rows that a sort has put there.
func (p *parser) checkTitle() {
	for i, line := range p.lines[:p.index] {
		cells, _ := textfile.SplitRow([]string{line}, p.delimiter)
		if badge := typed.Name(p.cell(cells, colBadge)); p.rows[badge] != nil {
			p.shutOut(i+1, errors.New("the row is above the header: move it below"), badge)
		} else if badge != "" && len(cells) == len(p.cells) && strings.Join(cells, "") != p.cell(cells, colBadge) {
			p.warnf(i+1, "the line is above the header, so it is taken for a title: if it is a member, move it below")
		}
	}
}

// checkLists warns of "front and back" beside the door "front", and of "badge-1, badge-2" beside
// the badge "badge-1". Either could be one name, as "R&D" is, and so is not divided.
func (p *parser) checkLists() {
	doors := map[string]bool{}
	for _, list := range p.doors {
		for _, door := range list {
			doors[door] = true
		}
	}
	joins := func(name string, known func(string) bool) bool {
		return strings.ContainsAny(name, ",;|/&+ ") && and.MatchString(name) && slices.ContainsFunc(and.Split(name, -1), known)
	}
	for _, row := range p.Rows {
		if joins(row.Badge, func(part string) bool { return p.rows[part] != nil }) {
			p.warnf(row.Line, "%s is taken for one badge: if it is several, give each its own row", typed.Quote(row.Badge))
		}
		for _, door := range row.Doors {
			if joins(door, func(part string) bool { return doors[part] }) {
				p.warnf(row.Line, "%s is taken for one door: if it is several, write commas between them", typed.Quote(door))
			}
		}
	}
}

// checkCase warns of "Badge-1" beside "badge-1", which is what a spreadsheet makes of a name that is typed in.
func (p *parser) checkCase() {
	first := make(map[string]*Row, len(p.rows))
	for i := range p.Rows {
		row := &p.Rows[i]
		if key := strings.ToLower(row.Badge); first[key] == nil {
			first[key] = row
		} else if other := first[key]; other.Badge != row.Badge {
			p.warnf(row.Line, "%s and %s on line %d are two badges, since letter case counts", typed.Quote(row.Badge), typed.Quote(other.Badge), other.Line)
		}
	}
}
