package doctor

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"example.com/nfcsec/internal/printable"
)

// String lays the report out for a terminal.
func (r *Report) String() string {
	var out strings.Builder
	if len(r.Readers) > 0 {
		table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "DEVICE\tMODEL\tMODES\tCARRIERS\tHELD BY")
		for _, reader := range r.Readers {
			row := []string{reader.Device, reader.Model, strings.Join(reader.Modes, ","), strings.Join(reader.Carriers, ","), reader.Holder}
			for i := range row {
				row[i] = cmp.Or(printable.Text(row[i]), "-")
			}
			fmt.Fprintln(table, strings.Join(row, "\t"))
		}
		table.Flush()
		out.WriteString("\n")
	}
	for _, f := range r.Findings {
		out.WriteString(line(f.Level, f.Check+": "+f.Message, f.Remedy))
	}
	if r.OK {
		out.WriteString("\nNothing needs mending.\n")
	}
	return out.String()
}

// String lays the round out for a terminal.
func (r Round) String() string {
	title := fmt.Sprintf("%s polls %s, carrier %s", r.Initiator, r.Target, r.Carrier)
	if r.Error != "" {
		return line(Problem, title+": "+r.Error, r.Remedy)
	}
	figures := fmt.Sprintf("handshake %.1f ms; %d octets out at %.1f kB/s and back at %.1f kB/s", r.HandshakeMillis, r.Octets, r.Out/1000, r.Back/1000)
	if r.Rate != 0 {
		figures += fmt.Sprintf("; %d kbit/s, %d frames, %d for recovery", r.Rate, r.Frames, r.Recoveries)
	}
	return line(Good, title, "") + line("", figures, "")
}

func line(level Level, message, remedy string) string {
	if level == Problem {
		level = "PROBLEM"
	}
	text := fmt.Sprintf("%-8s %s\n", level, printable.Text(message))
	if remedy != "" {
		text += line("", "remedy: "+remedy, "")
	}
	return text
}

// Summary is what follows the rounds on a terminal.
func (o *Outcome) Summary() (text string) {
	for _, why := range o.Skipped {
		text += line(Note, why+", so that role assignment was left out", "")
	}
	if o.Error != "" {
		text += line(Problem, o.Error, o.Remedy)
	}
	if o.OK {
		text += "\nThe self-test passed.\n"
	}
	return text
}
