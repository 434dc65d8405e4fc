package relay

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// An input is our end of a command's standard input. It ends only between two messages.
type input struct {
	pipe *os.File
	kill func() // the command, before it can take a part for the whole

	closing atomic.Bool
	mu      sync.Mutex // held throughout a write
}

// write waits for the command for at most limit, or until Close. If the message
// has begun by then it is still completed; any other is left out, with all after it.
func (in *input) write(message []byte, limit time.Duration) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	_ = in.pipe.SetWriteDeadline(time.Now().Add(limit))
	if in.closing.Load() { // after the deadline is set, so that it cannot undo that of Close
		return os.ErrClosed
	}
	n, err := in.pipe.Write(message)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	if n > 0 && !in.squeeze(message[n:]) {
		in.kill()
	}
	if in.closing.Swap(true) {
		return os.ErrClosed
	}
	return err
}

// squeeze enlarges a full pipe to take rest, and reports whether it has.
func (in *input) squeeze(rest []byte) (done bool) {
	raw, err := in.pipe.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) {
		size, _ := unix.FcntlInt(fd, unix.F_GETPIPE_SZ, 0)
		_, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, size+len(rest)) // the write tells
		n, err := unix.Write(int(fd), rest)
		done = n == len(rest) || errors.Is(err, unix.EPIPE)
	})
	return done
}

// Close does not wait for the command, and may be called more than once.
func (in *input) Close() {
	in.closing.Store(true)
	_ = in.pipe.SetWriteDeadline(time.Unix(1, 0))
	in.mu.Lock()
	defer in.mu.Unlock()
	in.pipe.Close()
}
