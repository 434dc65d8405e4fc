// Package mark keeps two users from taking one reader, where the system would let them.
//
// A mark is an abstract Unix socket, so it ends with its process. Anyone can
// bind such an address, so the caller says whose marks count.
package mark

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// own holds this process's marks, which count even if a stranger has the address.
var own sync.Map

// Take sets a mark until release is called. If a process that counts has
// set it, Take returns that process instead. Its Pid is 0 in another PID namespace.
func Take(name string, counts func(*unix.Ucred) bool) (release func(), holder *unix.Ucred) {
	if _, held := own.LoadOrStore(name, nil); held {
		return nil, self()
	}
	listener, err := net.Listen("unix", address(name))
	if err != nil {
		if holder := listening(name); holder != nil && counts(holder) {
			own.Delete(name)
			return nil, holder
		}
		return func() { own.Delete(name) }, nil
	}
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			c.Close()
		}
	})
	return func() {
		listener.Close()
		accepting.Wait()
		own.Delete(name)
	}, nil
}

// Holder returns the process that has set a mark, if there is one that counts.
func Holder(name string, counts func(*unix.Ucred) bool) *unix.Ucred {
	if _, held := own.Load(name); held {
		return self()
	}
	if holder := listening(name); holder != nil && counts(holder) {
		return holder
	}
	return nil
}

func address(name string) string { return "@nfcsec/" + name }

func self() *unix.Ucred { return &unix.Ucred{Pid: int32(os.Getpid()), Uid: uint32(os.Geteuid())} }

func listening(name string) (peer *unix.Ucred) {
	c, err := net.DialTimeout("unix", address(name), time.Second)
	if err != nil {
		return nil
	}
	defer c.Close()
	raw, err := c.(*net.UnixConn).SyscallConn()
	if err != nil {
		return nil
	}
	var peerErr error
	err = raw.Control(func(fd uintptr) { peer, peerErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if errors.Join(err, peerErr) != nil {
		return nil
	}
	return peer
}
