package kernel

import (
	"errors"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// claim marks a device as ours until release is called or the process ends.
// The kernel lets any number of programs command one device, and a newcomer's
// clean-up would drop the owner's link. The mark is an abstract Unix socket.
func claim(device Info) (release func(), err error) {
	address := "@nfcsec/kernel/" + device.Name
	mark, err := net.Listen("unix", address)
	if err != nil {
		if pid, ok := claimant(address); ok {
			return nil, faultClaimed(device, pid)
		}
		return func() {}, nil
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			c, err := mark.Accept()
			if err != nil {
				return
			}
			c.Close()
		}
	}()
	return func() { mark.Close(); <-done }, nil
}

// claimant returns the process that holds a mark. Anyone can bind the address,
// so a process counts only if it could command the reader.
func claimant(address string) (pid int32, ok bool) {
	c, err := net.DialTimeout("unix", address, time.Second)
	if err != nil {
		return 0, false
	}
	defer c.Close()
	raw, err := c.(*net.UnixConn).SyscallConn()
	if err != nil {
		return 0, false
	}
	var peer *unix.Ucred
	var peerErr error
	err = raw.Control(func(fd uintptr) { peer, peerErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if errors.Join(err, peerErr) != nil {
		return 0, false
	}
	if peer.Pid == 0 { // in another PID namespace
		return 0, peer.Uid == 0
	}
	var sets [2]unix.CapUserData
	err = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: peer.Pid}, &sets[0])
	return peer.Pid, err == nil && sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}
