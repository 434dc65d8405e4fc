package main

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/ladder"
	"example.com/nfcsec/internal/trace"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Draw a reader's trace as a ladder of messages",
		Long: `Draw the messages of a trace, from the link up to NFC-SEC, with the time each took.
The daemon writes one for each reader that has trace = "FILE". A FILE of - is
standard input. A trace that is still being written is read as far as it goes.`,
		Example: "  nfcsec decode front.pcapng\n  nfcsec decode front.pcapng --json | jq 'select(.took_ms > 10)'",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object for each row")
	var opts ladder.Options
	cmd.Flags().BoolVar(&opts.All, "all", false, "show every LLCP PDU and every idle message")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name, in := "standard input", cmd.InOrStdin()
		if args[0] != "-" {
			f, err := os.Open(args[0])
			if errors.Is(err, fs.ErrPermission) {
				return fmt.Errorf("%w; only the daemon's user can read a trace, so use sudo", err)
			} else if err != nil {
				return err
			}
			defer f.Close()
			name, in = args[0], f
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		emit, rows := ladder.Drawer(out), 0
		if *asJSON {
			emit = func(row ladder.Row) error { return printJSONLine(out, row) }
		}
		err := ladder.Decode(in, opts, func(row ladder.Row) error {
			rows++
			return emit(row)
		})
		if err := out.Flush(); err != nil {
			return err
		}
		switch {
		case errors.Is(err, trace.ErrCut):
			cmd.PrintErrln("nfcsec: the trace ends in the middle of a frame; all before that is shown")
		case err != nil:
			return fmt.Errorf("%s: %w", name, err)
		case rows == 0:
			cmd.PrintErrln("nfcsec: the trace holds no frames: no peer has come to the reader yet")
		}
		return nil
	}
	return cmd
}
