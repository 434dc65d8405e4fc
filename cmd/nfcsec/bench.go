package main

import (
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/bench"
	"example.com/nfcsec/cmd/internal/cli"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure taps, channels and handshakes on this machine",
		Long: `Run daemons of its own over a simulated field that takes real air time, and set each
figure beside a baseline from the same run. It takes about four minutes, and wants a
machine that is otherwise idle. It needs nfcsecd and nfcsec-ttp, but no reader and no
root, and leaves nothing behind. A goal that is missed does not change the exit status.`,
		Example: "  nfcsec bench --quick\n  nfcsec bench --only tap --chart tap.svg",
		Args:    cobra.NoArgs,
	}
	var opts bench.Options
	cmd.Flags().StringSliceVar(&opts.Only, "only", nil, "run only these `parts`: "+strings.Join(bench.Parts(), ", "))
	_ = cmd.RegisterFlagCompletionFunc("only", cobra.FixedCompletions(bench.Parts(), cobra.ShellCompDirectiveNoFileComp))
	cmd.Flags().BoolVar(&opts.Quick, "quick", false, "take few samples, for rough figures in about 20 seconds")
	cmd.Flags().StringVar(&opts.Python, "python", "", "a Python `program` that has nfcpy, to compare with (default python3, if it has)")
	chart := cmd.Flags().String("chart", "", "draw where a tap's time goes into this SVG `file`")
	asJSON := cmd.Flags().Bool("json", false, "print the report as one JSON object, at the end")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := opts.Check(); err != nil {
			return cli.Usage(err)
		}
		if *chart != "" && len(opts.Only) > 0 && !slices.Contains(opts.Only, "tap") {
			return cli.Usagef("--chart draws taps: add tap to --only")
		}
		// A closed terminal or pipe must not skip the clean-up.
		signal.Ignore(syscall.SIGPIPE)
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
		defer stop()

		out := cmd.OutOrStdout()
		if !*asJSON {
			fmt.Fprintln(out, bench.ThisMachine())
			opts.Progress = func(s bench.Section) error {
				_, err := fmt.Fprint(out, "\n", s)
				return err
			}
		}
		report, err := bench.Run(ctx, opts)
		if err == nil && *asJSON {
			err = printJSONLine(out, report)
		}
		if err == nil && *chart != "" {
			err = os.WriteFile(*chart, report.Chart(), 0o666)
		}
		return socketError(err)
	}
	return cmd
}
