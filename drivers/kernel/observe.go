package kernel

import (
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// openMonitor returns a socket that gets a copy of each of the device's LLCP
// PDUs, or nil if the process lacks CAP_NET_RAW. A tap must not fail for that.
func openMonitor(device Info) *socket {
	s, err := newSocket(unix.SOCK_RAW)
	if err != nil {
		return nil
	}
	if s.bind(device, "") != nil {
		s.close()
		return nil
	}
	return s
}

// observe feeds an observer until the monitor is interrupted.
func observe(monitor *socket, role drivers.Mode, observer drivers.Observer) {
	buf := make([]byte, readSize)
	_ = monitor.raw.Read(func(fd uintptr) bool {
		for readiness(int(fd))&unix.POLLIN != 0 {
			n, err := unix.Read(int(fd), buf)
			if err != nil {
				return true
			}
			// The header is the device's index, then the direction in bit 0.
			if n > unix.NFC_RAW_HEADER_SIZE {
				sent := buf[1]&1 == unix.NFC_DIRECTION_TX
				observer(drivers.Frame{Layer: drivers.LayerLLCP, Role: role, Sent: sent, Data: buf[unix.NFC_RAW_HEADER_SIZE:n]})
			}
		}
		return false
	})
}
