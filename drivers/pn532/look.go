package pn532

import (
	"context"
	"time"

	"golang.org/x/sys/unix"
)

// On SPI and I²C the chip cannot speak first, so the host keeps looking at its status.
const (
	statusReady = 0x01

	// The gap between looks grows with the wait, so that they add a share of it and no more.
	lookShare  = 32
	leastGap   = 50 * time.Microsecond
	leastIdle  = 500 * time.Microsecond // while no peer is waiting
	longestGap = 2 * time.Millisecond

	// firstRead holds the header of any reply, and all of one that brings no data from the peer.
	firstRead = 16
)

// awaitReady looks until the chip has a frame, and reports whether that was by the deadline.
func awaitReady(ctx context.Context, deadline time.Time, expect expectation, look func() (bool, error)) (bool, error) {
	least := leastGap
	if expect == expectPeer {
		least = leastIdle
	}
	for began := time.Now(); ctx.Err() == nil; {
		over := !time.Now().Before(deadline)
		if ready, err := look(); ready || over || err != nil {
			return ready, err
		}
		pause(min(max(time.Since(began)/lookShare, least), longestGap))
	}
	return false, ctx.Err()
}

// pause sleeps. The runtime's own sleep takes a millisecond at least.
func pause(d time.Duration) {
	if d >= time.Millisecond {
		time.Sleep(d)
		return
	}
	t := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&t, nil) // a signal only makes the next look early
}

// firstLength returns how much of the expected frame to read before its length is known.
func firstLength(expect expectation) int {
	if expect == expectACK {
		return len(ackFrame)
	}
	return firstRead
}

// verdict returns the frame in all that was read of one.
func verdict(b []byte, expect expectation) frame {
	f, _ := parseFrame(b)
	switch {
	case f.kind == ack || f.kind == reply:
		return f
	case expect == expectACK:
		return frame{kind: scrap}
	}
	return frame{kind: damaged}
}
