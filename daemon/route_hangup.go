package daemon

import (
	"context"
	"errors"
	"net/http"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// untilHangup returns a context that ends when the caller can no longer read an
// answer. The request's own ends as soon as the caller has closed its writing
// half, as socat and nc -N do after the request. The route must call done.
func untilHangup(r *http.Request) (ctx context.Context, done func()) {
	conn := connOf(r).Conn
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return context.WithCancel(r.Context())
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
	stop := context.AfterFunc(r.Context(), func() {
		defer cancel()
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Read(hungUp) // it asks again at each change, and fails once this end is closed
		}
	})
	return ctx, func() {
		if !stop() {
			_ = conn.SetReadDeadline(time.Unix(1, 0))
			<-ctx.Done()
		}
		cancel()
	}
}

// hungUp reports whether a socket is shut in both directions.
func hungUp(fd uintptr) bool {
	for {
		// POLLHUP and POLLERR come unasked.
		if n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, 0); !errors.Is(err, unix.EINTR) {
			return n != 0
		}
	}
}
