// Package service is what nfcsecd and nfcsec-ttp share as servers: logging,
// systemd's protocols, reloading, metrics and warnings of expiry. Outside
// systemd, the parts that talk to it do nothing.
package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"

	"example.com/nfcsec/internal/outbox"
	"example.com/nfcsec/internal/printable"
)

// Ready tells systemd that the service is up.
func Ready() { notify(daemon.SdNotifyReady) }

// Reloading tells systemd that a reload has begun. [Ready] must follow.
func Reloading() { notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec()) }

// Stopping tells systemd that the service is on its way out.
func Stopping() { notify(daemon.SdNotifyStopping) }

// Status sets the line that `systemctl status` shows.
func Status(text string) { notify(statusLine(text)) }

// statusLine escapes text, since a further line would be a further command.
func statusLine(text string) string { return fmt.Sprintf("STATUS=%.500s", printable.Text(text)) }

// notifyTime bounds the wait for a manager that does not read its socket.
const notifyTime = 250 * time.Millisecond

// notices keeps messages in order until the manager takes them.
var notices outbox.Queue

// notify tells nobody of a message that is lost: systemd's own timeouts do.
func notify(state string) {
	notices.Put(len(state), func() error {
		_, err := daemon.SdNotify(false, state)
		return err
	})
	notices.Flush(notifyTime)
}

// Watchdog feeds systemd's watchdog while health returns nil, until ctx ends. A
// health that hangs starves it too. Without a watchdog it returns at once.
func Watchdog(ctx context.Context, log *slog.Logger, health func(context.Context) error) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("the watchdog's settings are unusable", "error", err)
	}
	if limit > 0 {
		feed(ctx, log, limit, health, func() { notify(daemon.SdNotifyWatchdog) })
	}
}

// feed checks four times within the limit, so that one bad moment is no restart.
func feed(ctx context.Context, log *slog.Logger, limit time.Duration, health func(context.Context) error, ping func()) {
	ticker := time.NewTicker(limit / 4)
	defer ticker.Stop()
	for healthy := true; ; {
		check, cancel := context.WithTimeout(ctx, limit/4)
		err := health(check)
		cancel()
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			ping()
			if !healthy {
				log.Info("healthy again")
			}
		case healthy:
			log.Error("unhealthy: systemd will restart the service if this lasts", "error", err)
		}
		healthy = err == nil
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// Sockets takes the listening and the datagram sockets that systemd passed, if any.
func Sockets() ([]net.Listener, []net.PacketConn, error) {
	return adopt(activation.Files(true))
}

func adopt(files []*os.File) (listeners []net.Listener, conns []net.PacketConn, err error) {
	var opened []io.Closer
	for _, f := range files {
		kind, cause := syscall.GetsockoptInt(int(f.Fd()), syscall.SOL_SOCKET, syscall.SO_TYPE)
		if cause == nil && kind == syscall.SOCK_DGRAM {
			var conn net.PacketConn
			if conn, cause = net.FilePacketConn(f); cause == nil {
				conns, opened = append(conns, conn), append(opened, conn)
			}
		} else if cause == nil {
			var listener net.Listener
			if listener, cause = net.FileListener(f); cause == nil {
				listeners, opened = append(listeners, listener), append(opened, listener)
			}
		}
		if cause != nil {
			err = errors.Join(err, fmt.Errorf("systemd passed %s, which is no usable socket: %w", f.Name(), cause))
		}
		f.Close()
	}
	if err != nil {
		for _, socket := range opened {
			socket.Close()
		}
		return nil, nil, err
	}
	return listeners, conns, nil
}
