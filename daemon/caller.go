package daemon

import (
	"errors"
	"fmt"
	"net"
	"os/user"
	"strconv"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A caller is the process at the other end of a connection, as the kernel
// recorded it at connect. Nothing comes from /proc, which may be hidden and
// describes whatever has that pid now.
type caller struct {
	uid    uint32
	groups []uint32 // the primary one and the supplementary ones
}

// A callerConn is a connection that the gate has let in.
type callerConn struct {
	net.Conn
	caller  *caller
	leave   func()
	reading atomic.Bool
	spool   atomic.Pointer[spool] // set once it is a WebSocket
}

func (c *callerConn) Write(p []byte) (int, error) {
	if s := c.spool.Load(); s != nil {
		s.write(p)
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *callerConn) Read(p []byte) (int, error) {
	c.reading.Store(true)
	defer c.reading.Store(false)
	return c.Conn.Read(p)
}

// drained reports whether a Read is waiting on an empty socket.
func (c *callerConn) drained() bool {
	var unread int
	err := control(c.Conn, func(fd uintptr) (err error) {
		unread, err = unix.IoctlGetInt(int(fd), unix.SIOCINQ)
		return err
	})
	return err != nil || unread == 0 && c.reading.Load()
}

func (c *callerConn) Close() error {
	c.leave()
	return c.Conn.Close()
}

func callerOf(conn net.Conn) (c *caller, err error) {
	err = control(conn, func(fd uintptr) (err error) {
		c, err = readCaller(fd)
		return err
	})
	return c, err
}

// control calls f with the descriptor of a Unix socket.
func control(conn net.Conn, f func(fd uintptr) error) error {
	unixConn, ok := conn.(*net.UnixConn)
	if !ok {
		return errors.New("only a Unix socket tells who is calling")
	}
	raw, err := unixConn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	err = raw.Control(func(fd uintptr) { inner = f(fd) })
	return errors.Join(err, inner)
}

func readCaller(fd uintptr) (*caller, error) {
	cred, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return nil, fmt.Errorf("SO_PEERCRED: %w", err)
	}
	// x/sys has no wrapper for SO_PEERGROUPS. With too little room it says how much it needs.
	groups := make([]uint32, 32)
	for {
		size := uint32(4 * len(groups))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch {
		case errno == 0:
			return &caller{uid: cred.Uid, groups: append(groups[:size/4], cred.Gid)}, nil
		case errno == unix.ERANGE && int(size/4) > len(groups):
			groups = make([]uint32, size/4)
		case errno == unix.ENOPROTOOPT: // before Linux 4.13
			return &caller{uid: cred.Uid, groups: []uint32{cred.Gid}}, nil
		default:
			return nil, fmt.Errorf("SO_PEERGROUPS: %w", errno)
		}
	}
}

// name returns the user's name, or its number if it has none.
func (c *caller) name() string {
	uid := strconv.FormatUint(uint64(c.uid), 10)
	if u, err := user.LookupId(uid); err == nil {
		return u.Username
	}
	return uid
}
