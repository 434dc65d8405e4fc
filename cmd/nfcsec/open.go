package main

import (
	"context"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/relay"
)

func openCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "open SERVICE",
		Short: "Join one secure channel to standard input and output",
		Long: `Wait for a peer, then send it standard input and write what it sends to standard output.

Once all input is acknowledged, open waits for the peer to end the channel, or to send
nothing for --linger. It fails if the link is lost or any input may not have arrived.
On a terminal, the peer's control characters are shown as escapes.`,
		Example: "  echo hello | nfcsec open door --timeout 30s",
		Args:    oneService,
	}
	socket, opts := socketFlag(cmd), waitFlags(cmd)
	linger := span(time.Second)
	cmd.Flags().Var(&linger, "linger", "after the input, how long a silent peer is waited for")
	cmd.Flags().BoolVar(&opts.StopOnRefusal, "stop-on-refusal", false, "fail at the first refusal, instead of waiting for another peer")
	verbose := cmd.Flags().BoolP("verbose", "v", false, "name the peer and the binding on standard error")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// A closed output must be an error that ends the channel in order, not a signal.
		signal.Ignore(syscall.SIGPIPE)
		if opts.StopOnRefusal {
			opts.OnRefusal = nil // it is the command's error
		}
		dial := func(ctx context.Context) (*client.Conn, error) {
			conn, err := client.New(*socket).Dial(ctx, args[0], opts)
			if err == nil && *verbose {
				notef(cmd, "open to %s, binding %x", describeChannel(conn.Channel()), conn.Binding())
			}
			return conn, err
		}
		out := relay.Display(cmd.OutOrStdout())
		return socketError(relay.Open(cmd.Context(), dial, cmd.InOrStdin(), out, time.Duration(linger)))
	}
	return cmd
}
