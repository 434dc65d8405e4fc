package main

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/demo"
	"example.com/nfcsec/cmd/internal/relay"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Tap a badge on a door, on a simulated field, with nothing to set up",
		Long: `Make throw-away credentials, start a door's daemon and a badge's, and show a tap that
succeeds, then a stranger's. It needs no reader and no root, and leaves nothing behind.`,
		Example: "  nfcsec demo --suite psk --carrier dep\n  nfcsec demo --carrier apdu\n  nfcsec demo --ttp",
		Args:    cobra.NoArgs,
	}
	var opts demo.Options
	choice := func(value *string, name string, choices []string) {
		cmd.Flags().StringVar(value, name, choices[0], "the `"+name+"`: "+strings.Join(choices, ", "))
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	choice(&opts.Suite, "suite", demo.Suites)
	choice(&opts.Carrier, "carrier", demo.Carriers)
	cmd.Flags().BoolVar(&opts.TTP, "ttp", false, "ask a trusted third party on each tap, and revoke the badge")
	verbose := cmd.Flags().BoolP("verbose", "v", false, "show the daemons' logs on standard error")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		opts.Suite, opts.Carrier = strings.ToLower(opts.Suite), strings.ToLower(opts.Carrier)
		if err := opts.Check(); err != nil {
			return cli.Usage(err)
		}
		opts.Colour = inColour(cmd.OutOrStdout())
		opts.Logger = slog.New(slog.DiscardHandler)
		if *verbose {
			opts.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		}
		// A closed terminal or pipe must not skip the clean-up either.
		signal.Ignore(syscall.SIGPIPE)
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
		defer stop()
		return socketError(demo.Run(ctx, cmd.OutOrStdout(), opts))
	}
	return cmd
}

func inColour(w io.Writer) bool {
	return relay.IsTerminal(w) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}
