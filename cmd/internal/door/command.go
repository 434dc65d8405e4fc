package door

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/relay"
	"example.com/nfcsec/internal/printable"
)

const (
	// commandTime leaves a verdict well within the minute that the daemon allows.
	commandTime = 30 * time.Second
	// A command that is stopped halfway may leave the door unlocked. So when the program
	// stops it has finishTime to end by itself, and after SIGTERM it has killTime.
	finishTime = 5 * time.Second
	killTime   = 2 * time.Second
)

// run runs the command that opens the door. Its output goes to the log's stream, never to the badge.
func run(stopping context.Context, command []string, channel client.Channel, door, member string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(stopping), commandTime)
	defer cancel()
	defer context.AfterFunc(stopping, func() { time.AfterFunc(finishTime, cancel) })()

	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), relay.Environment(channel)...)
	cmd.Env = append(cmd.Env, "NFCSEC_MEMBER="+printable.Text(member), "NFCSEC_DOOR="+printable.Text(door))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = killTime
	switch err := cmd.Run(); {
	case err == nil:
		return nil
	case ctx.Err() != nil && cmd.Process != nil:
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // what is left of its group
		return fmt.Errorf("%s did not end in time, and was stopped", command[0])
	default:
		return fmt.Errorf("%s: %w", command[0], err)
	}
}
