// Package cli gives the three programs the same exit statuses, signals and version.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/internal/outbox"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/version"
)

// The exit statuses beside 0.
const (
	statusFailed = 1
	statusUsage  = 2
)

// The waits at a program's end. Together they stay below the units' TimeoutStopSec=.
const (
	stopTime  = 12 * time.Second
	flushTime = 2 * time.Second // for a server's log
)

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usage marks err as wrong usage or configuration, which exits with status 2.
func Usage(err error) error {
	if err == nil {
		return nil
	}
	return usageError{err}
}

// Usagef is [Usage] of a formatted error.
func Usagef(format string, args ...any) error { return Usage(fmt.Errorf(format, args...)) }

// Main runs root with the process's arguments and exits. The command's context
// ends on SIGINT or SIGTERM. It then has stopTime; a second signal kills the process.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	exit := func(status int) {
		outbox.Log.Flush(flushTime)
		os.Exit(status)
	}
	context.AfterFunc(ctx, func() {
		stop()
		time.Sleep(stopTime)
		outbox.Log.Put(0, func() error {
			_, err := fmt.Fprintf(outbox.Unqueued, "%s: gave up %v after the signal: a device, a token, a file or an output does not answer\n", root.Name(), stopTime)
			return err
		})
		exit(statusFailed)
	})
	root.SetErr(outbox.Stderr)
	exit(Run(ctx, root, os.Args[1:]))
}

// Run runs root with args, prints any error, and returns the exit status.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	root.Version = version.String()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(append([]string{}, args...)) // for nil, cobra would read os.Args

	started := false
	prepare(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	prefix := root.Name() + ": "
	for line := range strings.Lines(hideSecrets(err.Error(), args)) {
		root.PrintErrln(prefix + printable.Text(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
		prefix = "  "
	}
	if !started {
		root.PrintErrf("Try '%s --help'.\n", cmd.CommandPath())
		return statusUsage
	}
	if errors.As(err, new(usageError)) {
		return statusUsage
	}
	return statusFailed
}

// prepare has each command note that it started, since any error before that
// is cobra's, about usage. It also makes a missing subcommand such an error.
func prepare(cmd *cobra.Command, started *bool) {
	switch run := cmd.RunE; {
	case run != nil:
		cmd.RunE = func(c *cobra.Command, args []string) error {
			*started = true
			if err := checkPaths(c.Flags()); err != nil {
				return Usage(err)
			}
			return run(c, args)
		}
	case cmd.Run == nil:
		cmd.RunE = func(c *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unknown command %q for %q", args[0], c.CommandPath())
			}
			c.PrintErr(c.UsageString())
			return errors.New("a command is needed")
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, started)
	}
}
