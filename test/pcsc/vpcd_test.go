//go:build interop

package pcsc_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/rig"
)

// A vpcd is the first slot of vsmartcard's virtual reader. A card is a TCP connection to it.
type vpcd struct{}

const vpcdPort = 35963

func newVPCD(t testing.TB, configDir string) vpcd {
	driver := filepath.Join(rig.Dir(t), "vpcd.so") // pcscd takes few characters in a path
	must(t, os.Symlink(unpacked("/usr/lib/pcsc/drivers/serial/libifdvpcd.so"), driver))
	config := fmt.Appendf(nil, "FRIENDLYNAME \"Virtual PCD\"\nDEVICENAME /dev/null:%#x\nCHANNELID %#[1]x\nLIBPATH %s\n", vpcdPort, driver)
	must(t, os.WriteFile(filepath.Join(configDir, "vpcd"), config, 0o644))
	return vpcd{}
}

func (vpcd) name() string { return "Virtual PCD 00 00" }

// hold connects again whenever pcscd restarts.
func (v vpcd) hold(ctx context.Context, c *card) {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if conn, err := net.DialTCP("tcp", nil, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: vpcdPort}); err == nil {
			stop := context.AfterFunc(ctx, func() { conn.Close() })
			left := v.serve(ctx, conn, c)
			stop()
			conn.Close()
			if c.powerOff(); left {
				return
			}
		}
	}
}

// serve takes messages, each after its length. Those of one octet are off, on, reset and a request for the ATR.
func (vpcd) serve(ctx context.Context, conn *net.TCPConn, c *card) (left bool) {
	raw, _ := conn.SyscallConn() // fails only once closed
	for {
		var length uint16
		if binary.Read(conn, binary.BigEndian, &length) != nil {
			return false
		}
		// vpcd holds the rest back until this is acknowledged.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
		message := make([]byte, length)
		if _, err := io.ReadFull(conn, message); err != nil {
			return false
		}
		reply := c.atr
		if length > 1 {
			if reply = c.transmit(ctx, message); reply == nil {
				return true
			}
		} else if message[0] != 4 {
			c.powerOff()
			continue
		}
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...)) // the next read fails too
	}
}
