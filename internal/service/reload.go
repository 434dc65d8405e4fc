package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// A signal has no answer, and systemd 252 hides a service's credentials from its
// ExecReload=, which therefore cannot check the files itself. So a unit may name
// a socket, in a folder of the service's own, on which each connection asks for a
// reload and is told how it went.
const (
	reloadVariable = "NFCSEC_RELOAD_SOCKET"
	reloadDone     = "reloaded"
	reloadFailed   = "reload failed: "
	reloadLimit    = time.Minute
	maxVerdict     = 64 << 10
)

// ReloadUsage describes the flag that calls [RequestReload].
const ReloadUsage = "for ExecReload=: have the server at $" + reloadVariable + " reload, and fail if it cannot"

// Hangups holds SIGHUPs that wait to be served.
type Hangups chan os.Signal

// CatchHangups must come first in a server's start, or an early SIGHUP kills it.
func CatchHangups() Hangups {
	h := make(Hangups, 1)
	signal.Notify(h, syscall.SIGHUP)
	return h
}

// Run calls reload for each SIGHUP and each [RequestReload] until ctx ends, and
// tells systemd and the log how it went. A reload that fails must leave the old
// configuration running. Run does not wait for one that is under way when ctx
// ends, since a file or a token may hang.
func (h Hangups) Run(ctx context.Context, log *slog.Logger, reload func() error) {
	requests, err := acceptReloads(ctx)
	if err != nil {
		log.Error("only SIGHUP will reload", "error", err)
	}
	for {
		select {
		case <-h:
			runReload(ctx, log, reload)
		case conn := <-requests:
			verdict := runReload(ctx, log, reload)
			_ = conn.SetDeadline(time.Now().Add(time.Second))
			_, _ = io.WriteString(conn, verdict) // the caller may have given up
			conn.Close()
		case <-ctx.Done():
			return
		}
	}
}

func runReload(ctx context.Context, log *slog.Logger, reload func() error) (verdict string) {
	Reloading()
	result := make(chan error, 1)
	go func() { result <- reload() }()
	var err error
	select {
	case err = <-result:
	case <-ctx.Done():
		return reloadFailed + "the server is stopping"
	}
	if err != nil {
		log.Error("reload failed: the old configuration stays in use", "error", err)
		verdict = reloadFailed + err.Error()
		notify(daemon.SdNotifyReady + "\n" + statusLine(verdict))
		return verdict
	}
	log.Info("reloaded")
	notify(daemon.SdNotifyReady + "\n" + statusLine(""))
	return reloadDone
}

// acceptReloads listens until ctx ends. Without a socket its channel is nil.
func acceptReloads(ctx context.Context) (<-chan net.Conn, error) {
	path := os.Getenv(reloadVariable)
	if path == "" {
		return nil, nil
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { listener.Close() })
	requests := make(chan net.Conn)
	go func() {
		for ctx.Err() == nil {
			conn, err := listener.Accept()
			if err != nil { // out of descriptors, or closed
				sleep(ctx, time.Second)
				continue
			}
			select {
			case requests <- conn:
			case <-ctx.Done():
				conn.Close()
			}
		}
	}()
	return requests, nil
}

// RequestReload has the service's running server reload, and returns its error.
func RequestReload(ctx context.Context) error {
	path := os.Getenv(reloadVariable)
	if path == "" {
		return fmt.Errorf("%s is not set, as it is in the systemd unit: use systemctl reload, or send SIGHUP", reloadVariable)
	}
	// The server listens just after it has said that it is ready.
	conn, err := net.Dial("unix", path)
	for tries := 0; tries < 100 && (errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED)) && sleep(ctx, 50*time.Millisecond); tries++ {
		conn, err = net.Dial("unix", path)
	}
	if err != nil {
		return fmt.Errorf("cannot reach the server: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(reloadLimit))
	answer, err := io.ReadAll(io.LimitReader(conn, maxVerdict))
	switch verdict := string(answer); {
	case verdict == reloadDone:
		return nil
	case strings.HasPrefix(verdict, reloadFailed):
		return errors.New(verdict)
	}
	return errors.Join(errors.New("the server did not say how the reload went: see its log"), err)
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
