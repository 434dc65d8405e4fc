package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/relay"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/typed"
)

// socketFlag adds --socket to cmd, and returns where its value will be.
func socketFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("socket", "", "the daemon's socket, a `path` (default $NFCSEC_SOCKET, or "+client.DefaultSocket+")")
}

// waitFlags adds the flags of a command that waits for a peer, and has it print refusals.
func waitFlags(cmd *cobra.Command) *client.Options {
	opts := &client.Options{OnRefusal: func(r *client.Refusal) { notef(cmd, "%v", r) }}
	cmd.Flags().StringVar(&opts.Reader, "reader", "", "wait on the reader of this `name` only")
	cmd.Flags().Var((*span)(&opts.Timeout), "timeout", "fail if no peer comes for this long, such as 10s (default: wait for ever)")
	return opts
}

// A span is a flag's duration, which cannot be negative.
type span = typed.Duration

// oneService checks that the only argument is a service's name.
func oneService(_ *cobra.Command, args []string) error {
	if len(args) != 1 {
		return errors.New("name one service; 'nfcsec status' lists them")
	}
	return nil
}

// notef writes one line for a person to standard error.
func notef(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("nfcsec: " + printable.Text(fmt.Sprintf(format, args...)))
}

// socketError gives an error of the client its exit status.
func socketError(err error) error {
	if errors.Is(err, context.Canceled) && !errors.As(err, new(*client.EndError)) {
		return relay.ErrInterrupted
	}
	if denial, ok := errors.AsType[*client.Error](err); ok {
		switch denial.Code {
		case client.CodeNoSuchService, client.CodeNoSuchReader, client.CodeBadRequest:
			return cli.Usage(err)
		}
	}
	return err
}

// printJSONLine writes v as one line. JSON lets a string hold DEL, C1 controls
// and bidirectional overrides as they are; a terminal must not get them.
func printJSONLine(w io.Writer, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	var line strings.Builder
	for _, r := range string(data) {
		if strconv.IsGraphic(r) {
			line.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&line, `\u%04x`, unit)
		}
	}
	_, err = fmt.Fprintln(w, line.String())
	return err
}

// describePeer names an accepted peer, safely for a terminal.
func describePeer(peer client.Peer) string {
	switch {
	case !peer.Authenticated:
		return "a peer that is not authenticated"
	case peer.Name == "":
		return "an authenticated peer with no name"
	}
	return strconv.QuoteToGraphic(peer.Name)
}

// describeChannel says who is at the other end, and how that is known.
func describeChannel(c client.Channel) string {
	suite := c.Suite
	if c.TTP {
		suite += " with a TTP"
	}
	return fmt.Sprintf("%s (%s over %s, %.1f ms)", describePeer(c.Peer), suite, c.Carrier, c.TapMillis)
}
