package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/typed"
)

func monitorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Follow readers, taps, refusals and channels as they happen",
		Long: `Print a line for each event on the readers and on the services that this user may use,
until interrupted. If events are missed, because the daemon stops or the output is
read too slowly, monitor fails.`,
		Args: cobra.NoArgs,
	}
	socket := socketFlag(cmd)
	reader := cmd.Flags().String("reader", "", "show only the reader of this `name`")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object a line")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, daemon, out := cmd.Context(), client.New(*socket), cmd.OutOrStdout()
		if *reader != "" {
			status, err := daemon.Status(ctx)
			if err != nil {
				return socketError(err)
			}
			var names []string
			for _, r := range status.Readers {
				names = append(names, r.Name)
			}
			if *reader = typed.Among(*reader, names); !slices.Contains(names, *reader) {
				return socketError(&client.Error{Code: client.CodeNoSuchReader,
					Message: fmt.Sprintf("no reader is called %q; 'nfcsec status' lists them", *reader)})
			}
		}
		events, err := daemon.Events(ctx)
		if err != nil {
			return socketError(err)
		}
		defer events.Close()
		if !*asJSON {
			notef(cmd, "following %s", daemon.Socket())
		}
		for {
			event, err := events.Next()
			switch {
			case ctx.Err() != nil:
				return nil
			case err != nil:
			case *reader != "" && readerOf(event) != *reader:
			case *asJSON:
				err = printJSONLine(out, event)
			default:
				_, err = fmt.Fprintln(out, formatEvent(event))
			}
			if err != nil {
				return err
			}
		}
	}
	return cmd
}

func readerOf(e client.Event) string {
	if e.Channel != nil {
		return e.Channel.Reader
	}
	return e.Reader
}

// formatEvent returns the time, the reader, the kind and whatever else e has, as one line.
func formatEvent(e client.Event) string {
	var details []string
	add := func(prefix, value string) {
		if value != "" {
			details = append(details, prefix+value)
		}
	}
	switch c := e.Channel; {
	case c != nil && e.Event == client.EventEnd:
		add("", fmt.Sprintf("%s #%d", c.Service, c.ID))
	case c != nil && e.Granted != nil:
		add("", fmt.Sprintf("%s #%d: %s", c.Service, c.ID, describePeer(c.Peer)))
		add("", e.Member)
		add("", map[bool]string{true: "granted", false: "denied"}[*e.Granted])
	case c != nil:
		add("", fmt.Sprintf("%s #%d: %s", c.Service, c.ID, describeChannel(*c)))
	default:
		add("", e.Service)
		if e.Peer != nil && e.Peer.Name != "" {
			add("", strconv.QuoteToGraphic(e.Peer.Name))
		}
	}
	add("", e.Reason)
	if e.Message != e.Reason {
		add("", strings.TrimPrefix(e.Message, e.Reason+": "))
	}
	text := strings.Join(details, ": ")
	if e.Unacknowledged != nil && *e.Unacknowledged > 0 {
		text += fmt.Sprintf("; %d unacknowledged", *e.Unacknowledged)
	}
	if e.Remedy != "" {
		text += "; remedy: " + e.Remedy
	}
	line := fmt.Sprintf("%s  %s  %-12s  %s", e.Time.Local().Format("15:04:05.000"), readerOf(e), e.Event, text)
	return printable.Text(strings.TrimRight(line, " "))
}
