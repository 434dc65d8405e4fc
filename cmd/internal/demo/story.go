package demo

import (
	"fmt"
	"io"
	"strings"

	"example.com/nfcsec/internal/printable"
)

// The styles, as parameters of the terminal's SGR sequence.
const (
	plain = ""
	bold  = "1"
	faint = "2"
	red   = "31"
	green = "32"
	amber = "33"
)

const (
	margin = 13 // the column in which what is said begins
	width  = 100
)

// A story prints numbered acts, in which each line has a speaker. Its first error sticks.
type story struct {
	out    io.Writer
	colour bool
	acts   int
	err    error
}

func (s *story) title(format string, args ...any) {
	s.print(s.styled(bold, fmt.Sprintf(format, args...)))
}

func (s *story) act(title string) {
	s.acts++
	s.print("\n" + s.styled(bold, fmt.Sprintf("%d. %s", s.acts, title)))
}

func (s *story) paragraph(format string, args ...any) { s.print("\n" + fmt.Sprintf(format, args...)) }

// say prints a speaker's line, wrapped.
func (s *story) say(speaker, style, format string, args ...any) {
	lead := s.styled(faint, fmt.Sprintf("   %-*s", margin-3, speaker))
	line := ""
	for word := range strings.FieldsSeq(printable.Text(fmt.Sprintf(format, args...))) {
		if line != "" && margin+len(line)+1+len(word) > width {
			s.print(lead + s.styled(style, line))
			lead, line = strings.Repeat(" ", margin), ""
		}
		line = strings.TrimPrefix(line+" "+word, " ")
	}
	s.print(lead + s.styled(style, line))
}

func (s *story) styled(style, text string) string {
	if !s.colour || style == plain {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

func (s *story) print(line string) {
	if s.err == nil {
		_, s.err = fmt.Fprintln(s.out, line)
	}
}
