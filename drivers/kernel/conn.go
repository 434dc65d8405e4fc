package kernel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

const (
	// readSize holds any legal PDU, and shows one that is too long.
	readSize = 4096
	// maxUnread bounds what a connection holds for Receive. Each PDU counts for
	// pduCost more than its length.
	maxUnread = 4 << 20
	pduCost   = 32
	// flushTimeout bounds the wait for the last PDU to leave.
	flushTimeout = 2 * time.Second
	// leastBuffer is below the size of any buffer that the kernel charges to a socket.
	leastBuffer = 64
)

var errOverrun = fmt.Errorf("the peer sent more than could be held, and the kernel has no flow control: %w", drivers.ErrProtocol)

// A conn is a data link connection.
//
// The kernel acknowledges each PDU as it arrives, and drops it in silence if the
// socket is full. So a goroutine always drains the socket, and the connection
// fails if anything was dropped all the same.
//
// The kernel also sends all that it is given, heedless of the peer's window, and
// discards it at close. So it is given one PDU at a time.
type conn struct {
	link   *link
	socket *socket
	chunk  int // octets in one write

	sending chan struct{} // held by Send and by flush
	arrived chan struct{} // signals that unread has grown
	ended   chan struct{} // closed once err is set and the socket is closed

	// open ends when Close is called.
	open     context.Context
	shutdown context.CancelFunc

	mu     sync.Mutex
	unread [][]byte
	cost   int
	err    error
}

func newConn(l *link, s *socket) *conn {
	c := &conn{
		link:    l,
		socket:  s,
		chunk:   minMIU,
		sending: make(chan struct{}, 1),
		arrived: make(chan struct{}, 1),
		ended:   make(chan struct{}),
	}
	c.open, c.shutdown = context.WithCancel(context.Background())
	_ = s.control(func(fd int) error { // the defaults are safe
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, maxUnread/2)
		miu, _ := unix.GetsockoptInt(fd, unix.SOL_NFC, unix.NFC_LLCP_REMOTE_MIU)
		window, _ := unix.GetsockoptInt(fd, unix.SOL_NFC, unix.NFC_LLCP_REMOTE_RW)
		c.chunk = chunkSize(miu, window)
		return nil
	})
	return c
}

// chunkSize returns how much to write at once. If the peer gave no MIUX for the
// connection, the kernel reports the link's MIU, yet cuts a write into PDUs of
// 128 octets. Those must not overflow a small window either.
func chunkSize(miu, window int) int {
	if window < maxWindow {
		miu = min(miu, window*minMIU)
	}
	return min(max(miu, minMIU), maxMIU)
}

// run drains the socket until the connection ends, then closes it.
func (c *conn) run() {
	buf := make([]byte, readSize)
	var err error
	drain := func(fd uintptr) bool {
		err = c.drain(int(fd), buf)
		return err != nil
	}
	if c.socket.raw.Read(drain) != nil {
		_ = c.socket.raw.Control(func(fd uintptr) { drain(fd) }) // interrupted: keep what has arrived
	}
	// A socket hangs up alike for the peer's DISC and for the end of the link.
	if err == nil || errors.Is(err, io.EOF) && !c.link.check() {
		err = c.link.Err()
	}
	if err == nil {
		err = net.ErrClosed
	}
	c.socket.close()
	c.mu.Lock()
	c.err = err
	c.mu.Unlock()
	close(c.ended)
}

// interrupt makes run finish.
func (c *conn) interrupt() { _ = c.socket.file.SetReadDeadline(time.Unix(1, 0)) }

// drain reads all that is there, one PDU a read. It returns io.EOF if no more can come.
func (c *conn) drain(fd int, buf []byte) error {
	for {
		state := readiness(fd)
		if state&unix.POLLIN == 0 {
			if state&unix.POLLHUP == 0 {
				return nil
			}
			// The last PDU may have come between the kernel's two tests.
			if readiness(fd)&unix.POLLIN == 0 {
				return io.EOF
			}
		}
		n, err := unix.Read(fd, buf)
		switch {
		case errors.Is(err, unix.ENXIO), errors.Is(err, unix.EINTR):
			continue // after a DM, ENXIO comes once, ahead of the data
		case err != nil:
			return fmt.Errorf("%w: %w", drivers.ErrLost, err)
		case n > c.link.cfg.MIU:
			return fmt.Errorf("an I PDU is longer than the MIU of %d: %w", c.link.cfg.MIU, drivers.ErrProtocol)
		}
		if counters, _ := memory(fd); counters[unix.SK_MEMINFO_DROPS] > 0 {
			return errOverrun
		}
		if n > 0 && !c.keep(buf[:n]) {
			return errOverrun
		}
	}
}

func (c *conn) keep(p []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cost += len(p) + pduCost; c.cost > maxUnread {
		return false
	}
	c.unread = append(c.unread, bytes.Clone(p))
	select {
	case c.arrived <- struct{}{}:
	default:
	}
	return true
}

// next returns the oldest unread PDU or, failing that, why the connection ended, if it has.
func (c *conn) next() ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unread) == 0 {
		return nil, c.err
	}
	p := c.unread[0]
	c.unread[0], c.unread = nil, c.unread[1:]
	c.cost -= len(p) + pduCost
	return p, nil
}

// Receive implements drivers.Conn.
func (c *conn) Receive(ctx context.Context) ([]byte, error) {
	for c.open.Err() == nil {
		if p, err := c.next(); p != nil || err != nil {
			return p, err
		}
		select {
		case <-c.arrived:
		case <-c.ended:
		case <-c.open.Done():
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, net.ErrClosed
}

// Send implements drivers.Conn. The queue is one PDU long.
func (c *conn) Send(ctx context.Context, p []byte) error {
	if c.open.Err() != nil {
		return net.ErrClosed
	}
	if err := c.link.Err(); err != nil {
		return err
	}
	writing, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	err := c.write(writing, p)
	switch {
	case err == nil:
		return nil
	case c.open.Err() != nil:
		return net.ErrClosed
	case ctx.Err() != nil:
		return ctx.Err()
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("%w: %w", drivers.ErrLost, err)
	}
	<-c.ended
	if errors.Is(c.err, io.EOF) {
		return fmt.Errorf("the peer has disconnected: %w", io.ErrClosedPipe)
	}
	return c.err
}

// write hands p to the kernel, each chunk once the one before it has left. An
// empty p is never written, as a Linux peer would read that as the end. It
// returns io.EOF if the socket has ended.
func (c *conn) write(ctx context.Context, p []byte) error {
	return c.whenIdle(ctx, func(fd int) (bool, error) {
		if len(p) == 0 {
			return true, nil
		}
		n, err := unix.Write(fd, p[:c.link.device.info.sendable(min(len(p), c.chunk))])
		if err != nil {
			return true, err
		}
		p = p[n:]
		return len(p) == 0, nil
	})
}

// whenIdle calls step each time the socket has nothing left to send, until step is done.
func (c *conn) whenIdle(ctx context.Context, step func(fd int) (done bool, err error)) error {
	select {
	case c.sending <- struct{}{}:
		defer func() { <-c.sending }()
	case <-ctx.Done():
		return ctx.Err()
	}
	var stepErr error
	err := c.socket.awaitWrite(ctx, func(fd uintptr) (done bool) {
		if readiness(int(fd))&unix.POLLHUP != 0 {
			stepErr = io.EOF
			return true
		}
		// A PDU is charged to the socket until it has gone out, and its release wakes us.
		counters, err := memory(int(fd))
		if err != nil {
			stepErr = err
			return true
		}
		if counters[unix.SK_MEMINFO_WMEM_ALLOC] < leastBuffer {
			done, stepErr = step(int(fd))
		}
		return done
	})
	switch {
	case err != nil && ctx.Err() != nil:
		return ctx.Err()
	case err != nil, errors.Is(stepErr, unix.ENOTCONN), errors.Is(stepErr, unix.ENXIO):
		return io.EOF
	}
	return stepErr
}

// flush waits until the last PDU has left.
func (c *conn) flush(ctx context.Context) {
	_ = c.whenIdle(ctx, func(int) (bool, error) { return true, nil })
}

// Close implements drivers.Conn.
func (c *conn) Close() error {
	c.shutdown()
	ctx, cancel := context.WithTimeout(c.link.life, flushTimeout)
	defer cancel()
	c.flush(ctx)
	select {
	case <-c.ended:
	default:
		c.interrupt()
		<-c.ended
		c.link.noteDISC()
	}
	return nil
}
