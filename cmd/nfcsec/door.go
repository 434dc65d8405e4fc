package main

import (
	"context"
	"errors"
	"log/slog"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/door"
	"example.com/nfcsec/cmd/internal/members"
	"example.com/nfcsec/internal/service"
)

const maxPulse = 10 * time.Minute

func doorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "door SERVICE --members FILE [--relay CHIP:LINE] [-- COMMAND...]",
		Short: "Open a door for the badges in a members file",
		Long: `Decide for each badge from the members file, open the lock, record the verdict and tell
the badge. A change to the file counts at the next tap. "nfcsec members" checks the file.

To open, door pulses a GPIO line, or runs COMMAND with the variables of "nfcsec serve" and
with NFCSEC_MEMBER and NFCSEC_DOOR. With both, the line is pulsed once COMMAND has succeeded.
With neither, door only records and tells. The line is locked at start, on failure and on stop.

The way out of a room must never depend on nfcsec.`,
		Example: "  nfcsec door door --members members.csv --reader front --relay gpiochip0:12",
		Args: func(cmd *cobra.Command, args []string) error {
			if dash := cmd.ArgsLenAtDash(); dash == 1 && len(args) > 1 || dash < 0 && len(args) == 1 {
				return nil
			}
			return errors.New("name one service, and put -- before any command, as in: nfcsec door door --members members.csv -- ./unlock")
		},
	}
	var address door.Address
	flags, socket, pulse := cmd.Flags(), socketFlag(cmd), span(5*time.Second)
	path := flags.String("members", "", "the members `file`")
	name := flags.String("name", "", "the door's `name` in the members file (default: that of the reader that was tapped)")
	reader := flags.String("reader", "", "take badges from the reader of this `name` only")
	flags.Var(&address, "relay", "the GPIO line that unlocks, such as gpiochip0:12")
	activeLow := flags.Bool("active-low", false, "unlock by driving the line low")
	flags.Var(&pulse, "pulse", "how long the line stays unlocked after the last badge")
	lockOnly := flags.Bool("lock", false, "only lock the line and exit, as after a door that was killed")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		d := &door.Door{Name: *name, Command: args[1:], Daemon: client.New(*socket)}
		// The lock comes first, so that no other mistake leaves it as it was.
		if flags.Changed("relay") {
			if d.Relay, err = door.OpenRelay(address, *activeLow, time.Duration(pulse)); err != nil {
				return err
			}
		}
		defer func() { err = errors.Join(err, d.Relay.Close()) }()
		switch {
		case *lockOnly:
			return nil
		case *path == "":
			return cli.Usagef("name the members file with --members")
		case d.Relay == nil && (*activeLow || flags.Changed("pulse")):
			return cli.Usagef("--active-low and --pulse are for a relay: name its line with --relay")
		case pulse == 0 || time.Duration(pulse) > maxPulse:
			return cli.Usagef("--pulse must be more than 0, and %v at most", maxPulse)
		case flags.Changed("reader") && *reader == "":
			return cli.Usagef("--reader is empty, which would let a badge on any reader open this door: name one")
		case len(d.Command) > 0:
			if _, err := exec.LookPath(d.Command[0]); err != nil {
				return cli.Usagef("cannot run %q: %w", d.Command[0], errors.Unwrap(err))
			}
		}
		d.Log = service.NewLogger(slog.LevelInfo)
		d.Members = &members.Source{Path: *path, Log: d.Log}
		return socketError(runDoor(cmd.Context(), d, args[0], *reader))
	}
	return cmd
}

func runDoor(ctx context.Context, d *door.Door, name, reader string) error {
	service.CatchHangups() // a hang-up must not kill it during a pulse
	d.Members.Current()
	listener, err := d.Daemon.Listen(ctx, name, &client.Options{
		Reader: reader,
		OnRefusal: func(r *client.Refusal) {
			d.Log.Info("the daemon refused a peer", "peer", r.Peer.Name, "reason", r.Reason)
		},
		OnOutage: func(err error) {
			if err == nil {
				d.Log.Info("the daemon is back")
				return
			}
			_ = d.Relay.Lock() // a fault ends Serve
			d.Log.Warn("waiting for the daemon", "error", err)
		},
	})
	if err != nil {
		return err
	}
	if d.Relay == nil && len(d.Command) == 0 {
		d.Log.Warn("with no --relay and no command, this door opens nothing")
	}
	d.Log.Info("waiting for badges", "service", name)
	service.Ready()
	go service.Watchdog(ctx, d.Log, func(context.Context) error { return d.Healthy() })
	return d.Serve(ctx, listener)
}
