package kernel

import (
	"context"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket is a non-blocking LLCP socket on Go's poller. Package net does not
// take the address family, and these sockets have no shutdown.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

func newSocket(kind int) (*socket, error) {
	fd, err := unix.Socket(unix.AF_NFC, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NFC_SOCKPROTO_LLCP)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	return adopt(fd), nil
}

// newStream returns a socket for a data link connection. Its MIU and window
// can be set only now, before bind or connect.
func newStream(miu int) (*socket, error) {
	s, err := newSocket(unix.SOCK_STREAM)
	if err != nil {
		return nil, err
	}
	err = s.control(func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.SOL_NFC, unix.NFC_LLCP_MIUX, miu-minMIU); err != nil {
			return err
		}
		return unix.SetsockoptInt(fd, unix.SOL_NFC, unix.NFC_LLCP_RW, maxWindow)
	})
	if err != nil {
		s.close()
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return s, nil
}

func adopt(fd int) *socket {
	file := os.NewFile(uintptr(fd), "llcp")
	raw, _ := file.SyscallConn() // fails only for a nil file
	return &socket{file, raw}
}

// close wakes blocked calls, and returns once the kernel has released the socket.
func (s *socket) close() { s.file.Close() }

func (s *socket) control(f func(fd int) error) (err error) {
	if closed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

func (s *socket) bind(device Info, service string) error {
	address := &unix.SockaddrNFCLLCP{DeviceIdx: device.index, NFCProtocol: unix.NFC_PROTO_NFC_DEP, ServiceName: service}
	return s.control(func(fd int) error { return unix.Bind(fd, address) })
}

// sap returns the socket's own service access point, or 0 if it cannot be had.
func (s *socket) sap() (sap uint8) {
	_ = s.control(func(fd int) error {
		address, err := unix.Getsockname(fd)
		if llcp, ok := address.(*unix.SockaddrNFCLLCP); ok {
			sap = llcp.SourceSAP
		}
		return err
	})
	return sap
}

// hungUp reports whether the kernel has ended the socket.
func (s *socket) hungUp() (hup bool) {
	_ = s.control(func(fd int) error { hup = readiness(fd)&unix.POLLHUP != 0; return nil })
	return hup
}

// awaitWrite calls done each time the socket's sending side changes, until it
// returns true or ctx ends. Calls must not overlap.
func (s *socket) awaitWrite(ctx context.Context, done func(fd uintptr) bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	woken := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = s.file.SetWriteDeadline(time.Unix(1, 0))
		close(woken)
	})
	err := s.raw.Write(done)
	if !stop() {
		<-woken
		_ = s.file.SetWriteDeadline(time.Time{})
		if err != nil {
			return ctx.Err()
		}
	}
	return err
}

// readiness polls a socket without waiting. Reads go only where it shows
// POLLIN, since the kernel logs each one that finds nothing.
func readiness(fd int) int16 {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLOUT}}
	for {
		if _, err := unix.Poll(fds[:], 0); err != unix.EINTR {
			return fds[0].Revents
		}
	}
}

// memory returns the socket's counters, indexed by unix.SK_MEMINFO_*.
func memory(fd int) (counters [unix.SK_MEMINFO_VARS]uint32, err error) {
	size := uint32(unsafe.Sizeof(counters))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&counters)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return counters, os.NewSyscallError("getsockopt", errno)
	}
	return counters, nil
}
