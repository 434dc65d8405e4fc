package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/printable"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the readers, the services and the open channels",
		Long: `Show each reader's health, with the remedy if it is down, and the services and
open channels that this user may see.`,
		Args: cobra.NoArgs,
	}
	socket := socketFlag(cmd)
	timeout := span(30 * time.Second)
	cmd.Flags().Var(&timeout, "timeout", "fail if the daemon does not answer for this long; 0 waits for ever")
	asJSON := cmd.Flags().Bool("json", false, "print the daemon's JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, daemon := cmd.Context(), client.New(*socket)
		if timeout > 0 {
			var cancel func()
			ctx, cancel = context.WithTimeout(ctx, time.Duration(timeout))
			defer cancel()
		}
		status, err := daemon.Status(ctx)
		switch {
		case errors.Is(err, context.DeadlineExceeded):
			return fmt.Errorf("the daemon at %s did not answer within %s", daemon.Socket(), &timeout)
		case err != nil:
			return socketError(err)
		case *asJSON:
			return printJSONLine(cmd.OutOrStdout(), status)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), formatStatus(daemon.Socket(), status, time.Now()))
		return err
	}
	return cmd
}

func formatStatus(socket string, status *client.Status, now time.Time) string {
	var out strings.Builder
	line := func(format string, args ...any) { fmt.Fprintln(&out, printable.Text(fmt.Sprintf(format, args...))) }
	table := func(none string, rows [][]string) {
		line("")
		if len(rows) == 1 {
			line("%s", none)
			return
		}
		w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
		for _, row := range rows {
			for i := range row {
				row[i] = cmp.Or(printable.Text(row[i]), "-")
			}
			fmt.Fprintln(w, strings.Join(row, "\t"))
		}
		w.Flush()
	}
	line("nfcsecd %s at %s", status.Version, socket)
	if status.LogFault != "" {
		line("warning: taps go on, but the log cannot be written: %s", status.LogFault)
		line("  remedy: see to the journal, or to the pipe or the disk that takes the daemon's standard error")
	}
	if status.LogLost > 0 {
		line("warning: the log has lost %d of its records since the daemon started", status.LogLost)
	}

	rows := [][]string{{"READER", "DEVICE", "MODE", "CARRIER", "STATE"}}
	for _, r := range status.Readers {
		if r.Found != "" {
			r.Device += " (" + r.Found + ")"
		}
		rows = append(rows, []string{r.Name, r.Device, r.Mode, cmp.Or(string(r.Carriers), r.Carrier), readerState(r, now)})
	}
	table("No readers.", rows)
	for _, r := range status.Readers {
		if r.Cause != "" {
			line("%s: %s", r.Name, r.Cause)
		}
		if r.Remedy != "" {
			line("  remedy: %s", r.Remedy)
		}
	}

	rows = [][]string{{"SERVICE", "ROLE", "SUITES", "READERS", "WAITING"}}
	for _, s := range status.Services {
		rows = append(rows, []string{s.Name, s.Role, strings.Join(s.Suites, ","), strings.Join(s.Readers, ","), strconv.Itoa(s.Waiting)})
	}
	table("No services that this user may use.", rows)
	for _, s := range status.Services {
		for _, warning := range s.Warnings {
			line("%s: warning: %s", s.Name, warning)
		}
	}

	rows = [][]string{{"CHANNEL", "SERVICE", "READER", "SUITE", "PEER"}}
	for _, c := range status.Channels {
		rows = append(rows, []string{strconv.FormatUint(c.ID, 10), c.Service, c.Reader, c.Suite, describePeer(c.Peer)})
	}
	table("No open channels.", rows)
	return out.String()
}

func readerState(r client.ReaderStatus, now time.Time) string {
	state := "DOWN"
	if r.Up {
		state = "up"
	}
	if age := now.Sub(r.Since); !r.Since.IsZero() && age >= 48*time.Hour {
		state += fmt.Sprintf(" for %d days", age/(24*time.Hour))
	} else if !r.Since.IsZero() {
		state += " for " + max(age, 0).Truncate(time.Second).String()
	}
	if r.PeerPresent {
		state += ", with a peer"
	}
	return state
}
