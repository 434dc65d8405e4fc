package bench

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A clock waits more finely than the runtime's timers, which round up to a millisecond.
// It sleeps on a timerfd and spins only for the last of the wait, since the daemons
// need the cores. One goroutine uses it.
type clock struct {
	fd    int
	timer *os.File
	spin  time.Duration
}

// spinTime covers the usual delay in waking from a timerfd.
const spinTime = 60 * time.Microsecond

func newClock(spin time.Duration) (*clock, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("timerfd_create: %w", err)
	}
	return &clock{fd: fd, timer: os.NewFile(uintptr(fd), "timerfd"), spin: spin}, nil
}

func (c *clock) waitUntil(due time.Time) error {
	if d := time.Until(due) - c.spin; d > 0 {
		if err := unix.TimerfdSettime(c.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil); err != nil {
			return fmt.Errorf("timerfd_settime: %w", err)
		}
		var expirations [8]byte
		if _, err := c.timer.Read(expirations[:]); err != nil {
			return err
		}
	}
	for time.Now().Before(due) {
	}
	return nil
}

func (c *clock) close() { c.timer.Close() }

// sentAt returns when the kernel took a datagram, from its SO_TIMESTAMPNS message. So
// the time that the field takes to wake up is not added to the frame's.
func sentAt(control []byte) time.Time {
	now := time.Now()
	var stamp unix.Timespec
	if len(control) < unix.CmsgLen(0) {
		return now
	}
	if _, err := binary.Decode(control[unix.CmsgLen(0):], binary.NativeEndian, &stamp); err != nil {
		return now
	}
	// The stamp is on the wall clock, and the result must be on the monotonic one.
	return now.Add(-max(0, now.Sub(time.Unix(stamp.Unix()))))
}

// sleep waits for d, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
