package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/relay"
	"example.com/nfcsec/internal/outbox"
)

// verdictGrace stops a command while the daemon still takes its verdict.
const verdictGrace = 50 * time.Second

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve SERVICE -- COMMAND [ARGUMENT...]",
		Short: "Run a command for each secure channel",
		Long: `Run COMMAND for each peer, with the channel as its standard input and output.

The command finds the peer's name in NFCSEC_PEER, with any control characters escaped,
and more in NFCSEC_PEER_AUTHENTICATED, NFCSEC_PEER_CERTIFICATE, NFCSEC_BINDING,
NFCSEC_SERVICE, NFCSEC_READER, NFCSEC_SUITE, NFCSEC_CARRIER and NFCSEC_TTP.
The channel ends when the command does. If the daemon restarts, serve waits for it.

A verdict must come within a minute of the channel's end, so with --verdict the
default of --grace is 50s.`,
		Example: `  nfcsec serve door -- sh -c 'echo "welcome, $NFCSEC_PEER"'`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return errors.New("name one service, then -- and a command, as in: nfcsec serve door -- cat")
			}
			return nil
		},
	}
	socket, opts := socketFlag(cmd), waitFlags(cmd)
	grace := span(time.Minute)
	cmd.Flags().Var(&grace, "grace", "stop a command that outlives its channel, or leaves its input unread, for this long")
	limit := cmd.Flags().Int("max-commands", 16, "how many commands may run at once; further peers wait")
	once := cmd.Flags().Bool("once", false, "serve one channel, and fail if it or the command does")
	verdict := cmd.Flags().Bool("verdict", false, "record the command's exit status in the audit log: 0 is granted, any other denied")
	verbose := cmd.Flags().BoolP("verbose", "v", false, "report each channel on standard error, not only those that fail")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, service := cmd.Context(), args[0]
		if *limit < 1 || grace == 0 {
			return cli.Usagef("--max-commands and --grace must be more than 0")
		}
		if _, err := exec.LookPath(args[1]); err != nil {
			return cli.Usagef("cannot run %q: %w", args[1], errors.Unwrap(err))
		}
		outbox.OpenLog(func(lost uint64) error {
			_, err := fmt.Fprintf(outbox.Unqueued, "nfcsec: %d lines are missing here, which standard error did not take\n", lost)
			return err
		})
		server := &relay.Server{Command: args[1:], Stderr: os.Stderr, Limit: *limit, Grace: time.Duration(grace)}
		server.Report = func(channel client.Channel, err error) {
			if err != nil {
				notef(cmd, "%s: %s", describePeer(channel.Peer), strings.ReplaceAll(err.Error(), "\n", "; "))
			} else if *verbose {
				notef(cmd, "served %s", describeChannel(channel))
			}
		}
		opts.OnOutage = func(err error) {
			if err != nil {
				notef(cmd, "%v; waiting for the daemon", err)
			} else {
				notef(cmd, "the daemon is back")
			}
		}

		daemon := client.New(*socket)
		if *verdict {
			server.Verdicts = daemon
			if !cmd.Flags().Changed("grace") {
				server.Grace = verdictGrace
			}
		}
		if *once {
			conn, err := daemon.Dial(ctx, service, opts)
			if err != nil {
				return socketError(err)
			}
			if err = server.Handle(ctx, conn); err == nil {
				server.Report(conn.Channel(), nil)
			}
			return err
		}
		listener, err := daemon.Listen(ctx, service, opts)
		if err == nil {
			err = server.Serve(ctx, listener)
		}
		return socketError(err)
	}
	return cmd
}
