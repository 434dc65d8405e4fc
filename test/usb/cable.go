package usb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/vm/guest"
)

// Module is the kernel module that [Plug] loads.
const Module = "vhci-hcd"

// A header starts each message of USB/IP (Linux, Documentation/usb/usbip_protocol.rst).
type header struct {
	Command, Sequence, Device, In, Endpoint uint32
	// Argument is a submission's flags, the sequence number to unlink, or a reply's status.
	Argument int32
	Length   uint32
	_        [3]uint32
	Setup    [8]byte
}

const (
	submit    = 1
	unlink    = 2
	submitted = 3
	unlinked  = 4

	fullSpeed = 2
)

// A Cable is a device that is plugged in.
type Cable struct {
	// Socket is the kernel's name for the port, as in /sys/bus/usb/devices.
	Socket string

	t      testing.TB
	device Device
	conn   *os.File
	done   sync.WaitGroup
	unplug sync.Once

	mu      sync.Mutex        // also orders the writes to conn
	waiting map[byte][]header // the host's reads, by endpoint
	unread  map[byte][][]byte
}

// Plug connects a device to a port from 1 to 8, until Unplug or the test's end. It returns once
// the kernel has configured the device. A driver, which the caller loads, may take longer to bind.
func Plug(t testing.TB, port int, device Device) *Cable {
	t.Helper()
	if err := guest.Load(Module); err != nil {
		t.Fatal(err)
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(ends[1])
	_ = unix.SetNonblock(ends[0], true) // so that Close ends a read
	c := &Cable{
		Socket: fmt.Sprint("1-", port), t: t, device: device, conn: os.NewFile(uintptr(ends[0]), "usbip"),
		waiting: map[byte][]header{}, unread: map[byte][][]byte{},
	}
	c.done.Go(c.serve)
	t.Cleanup(c.Unplug)
	rig.Eventually(t, "a free USB port", func() bool {
		order := fmt.Appendf(nil, "%d %d %d %d", port-1, ends[1], port, fullSpeed)
		return os.WriteFile("/sys/devices/platform/vhci_hcd.0/attach", order, 0) == nil
	})
	rig.Eventually(t, "the USB device's interface", func() bool { return exists(c.Socket + ":1.0") })
	return c
}

// Unplug pulls the device out, and returns once the kernel has forgotten it.
func (c *Cable) Unplug() {
	c.t.Helper()
	c.unplug.Do(func() {
		c.conn.Close()
		c.done.Wait()
		rig.Eventually(c.t, "the USB device's removal", func() bool { return !exists(c.Socket) })
	})
}

func exists(name string) bool {
	_, err := os.Stat("/sys/bus/usb/devices/" + name)
	return err == nil
}

// Send keeps data at an IN endpoint until the host reads it. It may be called from any goroutine.
func (c *Cable) Send(endpoint byte, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unread[endpoint] = append(c.unread[endpoint], bytes.Clone(data))
	c.deliver(endpoint)
}

// Flush drops what the host has not read from an IN endpoint.
func (c *Cable) Flush(endpoint byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.unread, endpoint)
}

func (c *Cable) deliver(endpoint byte) {
	for len(c.waiting[endpoint]) > 0 && len(c.unread[endpoint]) > 0 {
		read, data := c.waiting[endpoint][0], c.unread[endpoint][0]
		n := min(len(data), int(read.Length))
		c.write(header{Command: submitted, Sequence: read.Sequence, Length: uint32(n)}, data[:n])
		c.waiting[endpoint], c.unread[endpoint][0] = c.waiting[endpoint][1:], data[n:]
		if n == len(data) {
			c.unread[endpoint] = c.unread[endpoint][1:]
		}
	}
}

func (c *Cable) write(h header, data []byte) {
	message, _ := binary.Append(nil, binary.BigEndian, h)
	_, _ = c.conn.Write(append(message, data...)) // fails only once unplugged
}

func (c *Cable) serve() {
	for {
		var h header
		if binary.Read(c.conn, binary.BigEndian, &h) != nil {
			return
		}
		var data []byte
		if h.Command == submit && h.In == 0 {
			data = make([]byte, h.Length)
			if _, err := io.ReadFull(c.conn, data); err != nil {
				return
			}
		}
		switch {
		case h.Command == unlink:
			c.cancel(h)
		case h.Endpoint == 0:
			c.control(h, data)
		case h.In != 0:
			c.read(h)
		default:
			c.complete(header{Command: submitted, Sequence: h.Sequence, Length: h.Length}, nil)
			if c.device.Receive != nil {
				c.device.Receive(c, byte(h.Endpoint), data)
			}
		}
	}
}

func (c *Cable) complete(h header, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.write(h, data)
}

func (c *Cable) control(h header, data []byte) {
	reply, ok := c.device.control(Request{
		Type: h.Setup[0], Request: h.Setup[1], Data: data,
		Value: le.Uint16(h.Setup[2:]), Index: le.Uint16(h.Setup[4:]), Length: le.Uint16(h.Setup[6:]),
	})
	switch {
	case !ok:
		c.complete(header{Command: submitted, Sequence: h.Sequence, Argument: -int32(unix.EPIPE)}, nil)
	case h.In == 0:
		c.complete(header{Command: submitted, Sequence: h.Sequence, Length: h.Length}, nil)
	default:
		reply = reply[:min(len(reply), int(h.Length))]
		c.complete(header{Command: submitted, Sequence: h.Sequence, Length: uint32(len(reply))}, reply)
	}
}

func (c *Cable) read(h header) {
	c.mu.Lock()
	defer c.mu.Unlock()
	endpoint := byte(h.Endpoint) | In
	c.waiting[endpoint] = append(c.waiting[endpoint], h)
	c.deliver(endpoint)
}

// cancel withdraws a read. The status is zero if that has been answered already.
func (c *Cable) cancel(h header) {
	c.mu.Lock()
	defer c.mu.Unlock()
	reply := header{Command: unlinked, Sequence: h.Sequence}
	for endpoint, reads := range c.waiting {
		if i := slices.IndexFunc(reads, func(read header) bool { return read.Sequence == uint32(h.Argument) }); i >= 0 {
			c.waiting[endpoint], reply.Argument = slices.Delete(reads, i, i+1), -int32(unix.ECONNRESET)
		}
	}
	c.write(reply, nil)
}
