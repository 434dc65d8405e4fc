package ttp

import (
	"fmt"
	"net"
	"syscall"
	"testing"
)

// A caller's connected socket takes an answer only from the address that it asked.
func TestAnswerComesFromTheAddressAsked(t *testing.T) {
	s := newSite(t)
	loopbackOnly := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		check(t, raw.Control(func(fd uintptr) { err = syscall.BindToDevice(int(fd), "lo") }))
		return err
	}}
	for _, network := range []string{"udp4", "udp"} {
		conn, err := loopbackOnly.ListenPacket(t.Context(), network, ":0")
		check(t, err)
		a := s.authority()
		_, stop := serveOn(t, conn.(*net.UDPConn), a, unlimited)
		dial(t, "127.0.0.1", fmt.Sprint("127.0.0.9:", conn.LocalAddr().(*net.UDPAddr).Port)).ask(s.request(), a)
		stop()
		conn.Close()
	}
}
