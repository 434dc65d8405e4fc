package ladder

import (
	"fmt"
	"io"
	"strings"
)

// span is the width between the ladder's two rails.
const span = 18

// Drawer returns a function that draws each row on out, under a heading for its tap.
func Drawer(out io.Writer) func(Row) error {
	tap := 0
	return func(row Row) error {
		var b strings.Builder
		if row.Tap != tap {
			if tap != 0 {
				b.WriteByte('\n')
			}
			tap = row.Tap
			heading := join(fmt.Sprint("tap ", tap), "reader "+row.Reader, row.Time.Format("2006-01-02 15:04:05.000 MST"))
			if row.Role != "" {
				heading += ", seen by the " + row.Role
			}
			fmt.Fprintf(&b, "%s\n%10s %9s  %-*s%s  %-6s %6s %6s\n", heading, "at ms", "took ms", span+2-len("target"), "initiator", "target", "layer", "octets", "frames")
		}
		line := fmt.Sprintf("%10.3f %9.3f  |%s|  %-6s %6s %6s  %s",
			row.At, row.Took, rung(row), row.Layer, count(row.Octets), count(row.Frames), join(row.Service, row.Detail))
		b.WriteString(strings.TrimRight(line, " ") + "\n")
		_, err := io.WriteString(out, b.String())
		return err
	}
}

func rung(row Row) string {
	rest := max(0, span-len(row.Message)-5)
	switch row.From {
	case initiator.String():
		return "-- " + row.Message + " " + strings.Repeat("-", rest) + ">"
	case target.String():
		return "<- " + row.Message + " " + strings.Repeat("-", rest) + "-"
	}
	return fmt.Sprintf("   %-*s", span-3, row.Message)
}

func count(n int) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprint(n)
}
