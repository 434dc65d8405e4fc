package node

import (
	"errors"
	"slices"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Claim is the lock on a reader's node. libnfc has none that holds: two
// opens of one port can both succeed, and its ACR122 driver resets the reader
// before it asks whether it is free.
type Claim struct {
	// Leaving is closed by the driver once the radio is closed.
	Leaving chan struct{}
	// Released is closed once the driver has let go too.
	Released chan struct{}

	host *Host
	node string

	mu sync.Mutex
	fd int // -1 once released
}

// leavingWait bounds the wait for a driver to let go of a closed reader.
const leavingWait = 3 * time.Second

// Claim opens a reader's node, without blocking, and holds it against every other Claim in any process.
func (h *Host) Claim(rd *Reader) (*Claim, error) {
	if h.awaitLeaving(rd.Node) {
		rd.Holder = "" // it was this process
	}
	if f := h.Obstacle(rd); f != nil {
		return nil, f
	}
	fd, err := unix.Open(rd.Node, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, h.Explain(rd, err)
	}
	if err := h.lock(rd, fd); err != nil {
		unix.Close(fd)
		return nil, h.Explain(rd, err)
	}
	c := &Claim{host: h, node: rd.Node, fd: fd, Leaving: make(chan struct{}), Released: make(chan struct{})}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.claims[rd.Node], h.sockets[rd.Address] = c, rd.Socket
	return c, nil
}

// awaitLeaving waits for a radio that was closed while its driver was still in
// a call, and reports whether there was one.
func (h *Host) awaitLeaving(node string) bool {
	h.mu.Lock()
	c := h.claims[node]
	h.mu.Unlock()
	if c == nil || !c.IsLeaving() {
		return false
	}
	select {
	case <-c.Released:
		return true
	case <-time.After(leavingWait):
		return false
	}
}

// claimedFlag is the bit of c_iflag with which libnfc marks a port as its own.
// Debian 12's C library drops it, which is why a second open succeeds there.
const claimedFlag = 1 << 31

func (h *Host) lock(rd *Reader, fd int) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	if rd.Bus != USB && st.Mode&unix.S_IFMT != unix.S_IFCHR {
		return unix.ENOTTY
	}
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return unix.EBUSY
	} else if err != nil || rd.Bus != Serial {
		return err
	}
	// Other users of libnfc take no lock.
	if slices.ContainsFunc(h.holders(rd.Node), process.usesLibnfc) {
		return unix.EBUSY
	}
	askLowLatency(fd)
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil || t.Iflag&claimedFlag == 0 {
		return err
	}
	// The mark outlives a program that was killed, and would bar the port for good.
	t.Iflag &^= claimedFlag
	return unix.IoctlSetTermios(fd, unix.TCSETS, t)
}

// SerialInfo has room for the kernel's struct serial_struct.
type SerialInfo struct {
	Type, Line, Port, IRQ, Flags, FIFOSize, Divisor, BaudBase uint32
	Rest                                                      [16]uint32
}

// askLowLatency sets ASYNC_LOW_LATENCY, without which an FTDI adapter holds each reply
// for up to 16 ms. A port that has no such flag works all the same.
func askLowLatency(fd int) {
	const lowLatency = 1 << 13
	var serial SerialInfo
	if Ioctl(fd, unix.TIOCGSERIAL, unsafe.Pointer(&serial)) == nil && serial.Flags&lowLatency == 0 {
		serial.Flags |= lowLatency
		_ = Ioctl(fd, unix.TIOCSSERIAL, unsafe.Pointer(&serial))
	}
}

// Ioctl makes a request whose argument is a pointer.
func Ioctl(fd int, request uintptr, argument unsafe.Pointer) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(argument)); errno != 0 {
		return errno
	}
	return nil
}

// Control calls f with the node's descriptor, unless the claim has been released.
func (c *Claim) Control(f func(fd int)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fd >= 0 {
		f(c.fd)
	}
}

// Release unlocks and closes the node.
func (c *Claim) Release() {
	c.mu.Lock()
	// A child between fork and exec shares the descriptor, so closing alone may not unlock.
	_ = unix.Flock(c.fd, unix.LOCK_UN)
	unix.Close(c.fd)
	c.fd = -1
	c.mu.Unlock()

	c.host.mu.Lock()
	if c.host.claims[c.node] == c {
		delete(c.host.claims, c.node)
	}
	c.host.mu.Unlock()
	close(c.Released)
}

// IsLeaving reports whether Leaving has been closed.
func (c *Claim) IsLeaving() bool {
	select {
	case <-c.Leaving:
		return true
	default:
		return false
	}
}
