package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/members"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/typed"
)

func membersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "members FILE [--badge NAME --door DOOR [--at TIME]]",
		Short: "Show a members file as a door reads it, or try a badge",
		Long: `Show the rows of a members file as "nfcsec door" reads them, with any faults and warnings.
With --badge and --door, say whether that badge would get in, and why.

The exit status is 0 for a good file or a badge that gets in, 1 for a badge that does not,
and 2 for a fault in the file. With --badge, a fault in another badge's row is only reported.`,
		Example: "  nfcsec members members.csv --badge badge-2 --door front --at 2026-03-07T23:30",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one members file")
			}
			return nil
		},
	}
	badge := cmd.Flags().String("badge", "", "try the badge of this `name`")
	door := cmd.Flags().String("door", "", "the `name` of the door to try it at")
	at := cmd.Flags().String("at", "", "the local `time` to try it at, such as 2026-03-07T23:30 (default: now)")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		trying := cmd.Flags().Changed("badge") || cmd.Flags().Changed("door") || cmd.Flags().Changed("at")
		if trying && (*badge == "" || *door == "") {
			return cli.Usagef("to try a badge, give both --badge and --door")
		}
		when, err := parseMoment(*at)
		if err != nil {
			return cli.Usage(err)
		}
		file, err := members.Read(args[0])
		if err != nil {
			return cli.Usage(err)
		}
		for _, p := range file.Warnings {
			notef(cmd, "warning: %s: line %d: %s", args[0], p.Line, p.Message)
		}
		for _, p := range file.Faults {
			if p.Badge != "" {
				p.Message += "; until then " + typed.Quote(p.Badge) + " is shut out"
			}
			notef(cmd, "%s: line %d: %s", args[0], p.Line, p.Message)
		}
		if trying {
			return printDecision(cmd.OutOrStdout(), *asJSON, file.Decide(typed.Name(*badge), *door, when))
		}
		return printMembers(cmd.OutOrStdout(), *asJSON, file)
	}
	return cmd
}

// parseMoment keeps a local time as it was written, even one that summer time skips.
func parseMoment(text string) (time.Time, error) {
	if text == "" {
		return time.Now(), nil
	}
	iso := strings.ToUpper(strings.Join(strings.Fields(text), "T"))
	for _, layout := range []string{"2006-01-02T15:04", "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, iso); err == nil {
			return t, nil
		}
		if t, err := time.Parse(layout+"Z07:00", iso); err == nil {
			return t.Local(), nil
		}
	}
	return time.Time{}, fmt.Errorf("--at: %s is not a date and a time: write one such as 2026-03-07T23:30", typed.Quote(text))
}

func printMembers(w io.Writer, asJSON bool, file *members.File) (err error) {
	if asJSON {
		err = printJSONLine(w, file)
	} else {
		err = printList(w, false, file.Rows, "LINE\tBADGE\tNAME\tDOORS\tDAYS\tHOURS\tFROM\tUNTIL\tSTATUS", func(r members.Row) string {
			cells := []string{strconv.Itoa(r.Line), r.Badge, r.Name, strings.Join(r.Doors, ", "), r.Days.String(), r.Hours.String(), r.From.String(), r.Until.String(), r.Status}
			for i, cell := range cells {
				cells[i] = printable.Text(cell)
			}
			return strings.Join(cells, "\t")
		})
	}
	if err == nil && len(file.Faults) > 0 {
		return cli.Usagef("%d of the rows cannot be read; the others count", len(file.Faults))
	}
	return err
}

func printDecision(w io.Writer, asJSON bool, d members.Decision) (err error) {
	text := map[bool]string{true: "granted", false: "denied"}[d.Granted] + ": " + d.Reason
	if d.Line != 0 {
		text += " (" + strings.TrimPrefix(fmt.Sprintf("%s, line %d)", d.Name, d.Line), ", ")
	}
	if asJSON {
		err = printJSONLine(w, d)
	} else {
		_, err = fmt.Fprintln(w, printable.Text(text))
	}
	switch {
	case err != nil || d.Granted:
		return err
	case d.Reason == members.Faulty:
		return cli.Usagef("the badge would not get in until line %d is mended", d.Line)
	}
	return errors.New("the badge would not get in")
}
