// Command nfcsecd keeps NFC readers alive, and gives local apps an
// authenticated, encrypted channel to each peer that taps.
package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/daemon"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/service"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	var path, level string
	var checkOnly, reload bool
	cmd := &cobra.Command{
		Use:   "nfcsecd --config FILE [--check]",
		Short: "The NFC-SEC daemon",
		Long: `nfcsecd keeps NFC readers alive, and gives local apps an authenticated,
encrypted channel to each peer that taps. Apps reach it on a Unix socket.

SIGHUP reads the configuration and all its files again, and open channels go on.
SIGTERM ends them in good order.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if reload {
				return service.RequestReload(cmd.Context())
			}
			if checkOnly {
				return check(cmd, path)
			}
			return run(cmd.Context(), path, level)
		},
	}
	cmd.Flags().StringVar(&path, "config", "/etc/nfcsec/nfcsecd.toml", "the configuration `file`")
	cmd.Flags().BoolVar(&checkOnly, "check", false, "validate the file and all that it names, then exit")
	cmd.Flags().BoolVar(&reload, "reload", false, service.ReloadUsage)
	cmd.Flags().StringVar(&level, "log-level", "info", "`level`: debug, info, warn or error")
	return cmd
}

func check(cmd *cobra.Command, path string) error {
	cfg, err := daemon.Load(path)
	if err != nil {
		return cli.Usage(err)
	}
	warnings, err := cfg.Check()
	if err != nil {
		return cli.Usage(err)
	}
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", printable.Text(warning))
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), "the configuration is good")
	return err
}

func run(ctx context.Context, path, levelName string) error {
	hangups := service.CatchHangups()
	level, err := service.ParseLevel(levelName)
	if err != nil {
		return cli.Usage(err)
	}
	cfg, err := daemon.Load(path)
	if err != nil {
		return cli.Usage(err)
	}
	opts := daemon.Options{Logger: service.NewLogger(level)}
	if opts.Listener, err = activatedSocket(); err != nil {
		return cli.Usage(err)
	}
	d, err := daemon.Start(cfg, opts)
	if errors.As(err, new(*daemon.ConfigError)) {
		return cli.Usage(err)
	} else if err != nil {
		return err
	}

	service.Ready()
	var chores sync.WaitGroup
	chores.Go(func() { hangups.Run(ctx, opts.Logger, func() error { return d.Reload(path) }) })
	chores.Go(func() { service.Watchdog(ctx, opts.Logger, func(context.Context) error { return d.Healthy() }) })
	<-ctx.Done()
	service.Stopping()
	chores.Wait()
	return d.Close()
}

// activatedSocket returns the socket that systemd passed, or nil.
func activatedSocket() (net.Listener, error) {
	listeners, others, err := service.Sockets()
	if err != nil || len(listeners)+len(others) == 0 {
		return nil, err
	}
	if len(listeners) != 1 || len(others) > 0 || listeners[0].Addr().Network() != "unix" {
		return nil, errors.New("systemd must pass one Unix socket: give the socket unit a single ListenStream= with a path")
	}
	return listeners[0], nil
}
