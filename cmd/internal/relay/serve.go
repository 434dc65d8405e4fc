package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/printable"
)

// killDelay is how long a command has between SIGTERM and SIGKILL.
const killDelay = 5 * time.Second

// A Server runs a command for each channel, with the channel as its standard input and output.
type Server struct {
	Command []string
	Stderr  *os.File // the commands' standard error
	// Limit bounds the commands that run at once. Further peers wait.
	Limit int
	// Grace is how long a command may outlive its channel, or leave its input unread.
	Grace time.Duration
	// Verdicts, if set, is told each command's exit status as its channel's verdict.
	Verdicts *client.Client
	// Report hears how each channel went, from several goroutines.
	Report func(client.Channel, error)
}

// Serve handles l's channels until ctx ends, which is no error, or until l fails.
// It closes l, and returns when the last command has ended.
func (s *Server) Serve(ctx context.Context, l *client.Listener) error {
	var running sync.WaitGroup
	defer running.Wait()
	defer l.Close()
	defer context.AfterFunc(ctx, func() { l.Close() })()

	for slots := make(chan struct{}, s.Limit); ; {
		slots <- struct{}{}
		conn, err := l.AcceptConn()
		if errors.Is(err, net.ErrClosed) && ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		running.Go(func() {
			s.Report(conn.Channel(), s.Handle(ctx, conn))
			<-slots
		})
	}
}

// Handle runs the command for conn, and closes conn. It returns nil only if the command
// succeeded, all its output arrived and the channel ended in order.
func (s *Server) Handle(ctx context.Context, conn *client.Conn) error {
	life, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	child, err := s.start(life, conn.Channel())
	if err != nil {
		return errors.Join(err, s.record(ctx, conn, client.Verdict{Reason: "the command did not start"}), shutdown(ctx, conn))
	}
	defer context.AfterFunc(life, func() {
		child.stdin.Close()
		conn.End()
	})()

	fed, drained := make(chan error, 1), make(chan struct{})
	go func() {
		fed <- s.feed(child.stdin, conn, stop)
		select {
		case <-time.After(s.Grace):
			stop(fmt.Errorf("the command was stopped, %s after its channel ended", s.Grace))
		case <-life.Done():
		}
	}()
	var lost int64
	go func() {
		defer close(drained)
		lost = drain(conn, child.stdout)
	}()

	// The channel lasts until the command has exited and its output is sent: some
	// close their output and go on reading, and some leave it to a child of their own.
	runErr := child.Wait()
	child.stdin.Close()
	verdictErr := s.record(ctx, conn, client.Verdict{Granted: child.ProcessState != nil && child.ProcessState.Success(), Reason: child.ProcessState.String()})
	if life.Err() == nil {
		select {
		case <-drained:
		case <-life.Done():
		}
		if runErr != nil {
			runErr = fmt.Errorf("%s: %w", s.Command[0], runErr)
		}
	} else {
		select {
		case <-drained:
		case <-time.After(killDelay):
		}
		child.signal(syscall.SIGKILL) // what is left of its group
		if runErr = context.Cause(life); ctx.Err() != nil {
			runErr = ErrInterrupted
		}
	}
	child.stdout.Close()
	<-drained

	channelErr := shutdown(ctx, conn)
	if readErr := <-fed; readErr != nil {
		channelErr = readErr
	}
	if lost > 0 {
		channelErr = errors.Join(channelErr, fmt.Errorf("%d octets of output came after the channel's end (%s)", lost, conn.EndReason()))
	}
	return errors.Join(runErr, channelErr, verdictErr)
}

func (s *Server) record(ctx context.Context, conn *client.Conn, v client.Verdict) error {
	if s.Verdicts == nil {
		return nil
	}
	// A command that was stopped has a verdict too.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), killDelay)
	defer cancel()
	if err := s.Verdicts.RecordVerdict(ctx, conn.Channel(), v); err != nil {
		return fmt.Errorf("the verdict was not recorded: %w", err)
	}
	return nil
}

// feed copies conn to stdin until the channel ends, and returns the error if that was not in order.
func (s *Server) feed(stdin *input, conn *client.Conn, stop func(error)) error {
	defer stdin.Close()
	for {
		message, err := conn.ReadMessage()
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			return err
		}
		// Any other failure means that the command wants no more input.
		if err := stdin.write(message, s.Grace); errors.Is(err, os.ErrDeadlineExceeded) {
			stop(fmt.Errorf("the command was stopped, having left its input unread for %s", s.Grace))
		}
	}
}

// drain copies stdout to conn, and returns how many octets came too late. It reads
// those too, since SIGPIPE could stop a command between unlocking and locking again.
func drain(conn *client.Conn, stdout io.Reader) (late int64) {
	for data := make([]byte, chunkSize); ; {
		n, err := stdout.Read(data)
		if n > 0 && conn.WriteMessage(data[:n]) != nil {
			late += int64(n)
		}
		if err != nil {
			return late
		}
	}
}

// A child is a command that leads a process group, and our ends of its pipes.
type child struct {
	*exec.Cmd
	stdin  *input
	stdout *os.File
}

func (s *Server) start(ctx context.Context, channel client.Channel) (*child, error) {
	inR, inW, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer inR.Close()
	outR, outW, err := os.Pipe()
	if err != nil {
		inW.Close()
		return nil, err
	}
	defer outW.Close()

	c := &child{exec.CommandContext(ctx, s.Command[0], s.Command[1:]...), &input{pipe: inW}, outR}
	c.stdin.kill = func() { c.signal(syscall.SIGKILL) }
	c.Stdin, c.Stdout, c.Stderr = inR, outW, s.Stderr
	c.Env = append(os.Environ(), Environment(channel)...)
	c.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	c.WaitDelay = killDelay
	c.Cancel = func() error {
		c.signal(syscall.SIGTERM)
		return nil
	}
	if err := c.Start(); err != nil {
		inW.Close()
		outR.Close()
		return nil, err
	}
	return c, nil
}

func (c *child) signal(sig syscall.Signal) { _ = syscall.Kill(-c.Process.Pid, sig) }

// Environment returns the variables that tell a command about its channel.
// Each is always set, so that none can be inherited.
func Environment(channel client.Channel) []string {
	return []string{
		"NFCSEC_PEER=" + printable.Text(channel.Peer.Name),
		"NFCSEC_PEER_AUTHENTICATED=" + strconv.FormatBool(channel.Peer.Authenticated),
		"NFCSEC_PEER_CERTIFICATE=" + channel.Peer.Certificate,
		"NFCSEC_BINDING=" + channel.Binding,
		"NFCSEC_SERVICE=" + channel.Service,
		"NFCSEC_READER=" + channel.Reader,
		"NFCSEC_SUITE=" + channel.Suite,
		"NFCSEC_CARRIER=" + channel.Carrier,
		"NFCSEC_TTP=" + strconv.FormatBool(channel.TTP),
	}
}
