//go:build kernel

package kernel_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// A commander sends a reader netlink commands without the driver's help, as
// another program would.
type commander struct {
	conn   *genetlink.Conn
	family genetlink.Family
	device uint32
}

func newCommander(t testing.TB, reader string) *commander {
	t.Helper()
	index, err := strconv.Atoi(strings.TrimPrefix(reader, "nfc"))
	must(t, err)
	conn, err := genetlink.Dial(nil)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	family, err := conn.GetFamily(unix.NFC_GENL_NAME)
	must(t, err)
	return &commander{conn, family, uint32(index)}
}

// do sends a command with the device's index and further 32-bit attributes.
func (c *commander) do(command uint8, attributes map[uint16]uint32) ([]genetlink.Message, error) {
	attrs := netlink.NewAttributeEncoder()
	attrs.Uint32(unix.NFC_ATTR_DEVICE_INDEX, c.device)
	for kind, value := range attributes {
		attrs.Uint32(kind, value)
	}
	data, err := attrs.Encode()
	if err != nil {
		return nil, err
	}
	flags := netlink.Request | netlink.Acknowledge
	if command == unix.NFC_CMD_GET_TARGET {
		flags = netlink.Request | netlink.Dump
	}
	return c.conn.Execute(genetlink.Message{Header: genetlink.Header{Command: command, Version: 1}, Data: data}, c.family.ID, flags)
}

func (c *commander) poll() error {
	if _, err := c.do(unix.NFC_CMD_DEV_UP, nil); err != nil && !errors.Is(err, unix.EALREADY) {
		return err
	}
	_, err := c.do(unix.NFC_CMD_START_POLL, map[uint16]uint32{unix.NFC_ATTR_IM_PROTOCOLS: unix.NFC_PROTO_NFC_DEP_MASK})
	return err
}

// A target is the one that a reader found last.
type target struct {
	found, typeA bool
	index        uint32
}

func (c *commander) target() (t target, err error) {
	replies, err := c.do(unix.NFC_CMD_GET_TARGET, nil)
	if err != nil || len(replies) == 0 {
		return t, err
	}
	attrs, err := netlink.NewAttributeDecoder(replies[0].Data)
	if err != nil {
		return t, err
	}
	for attrs.Next() {
		switch attrs.Type() {
		case unix.NFC_ATTR_TARGET_INDEX:
			t.found, t.index = true, attrs.Uint32()
		case unix.NFC_ATTR_TARGET_SEL_RES:
			t.typeA = attrs.Uint8() != 0
		}
	}
	return t, attrs.Err()
}

// A rawRadio makes one of nfcsim's readers an initiator that moves bare frames,
// so that our NFC-DEP and LLCP can meet the kernel's on the other. It tells the
// kernel that the target is a FeliCa card, whose frames pass untouched.
//
// The kernel picks the rate and the radio cannot change it, so it claims 106 kbit/s.
type rawRadio struct {
	*commander
	drivers.Radio // the target's half is never called

	mu      sync.Mutex
	polling bool
	last    target
	socket  *os.File
}

func newRawRadio(t testing.TB, reader string) *rawRadio {
	r := &rawRadio{commander: newCommander(t, reader)}
	t.Cleanup(func() { r.Close() })
	return r
}

func (r *rawRadio) Capabilities() drivers.Capabilities {
	return drivers.Capabilities{Modes: drivers.Initiator, MaxRate: drivers.Rate106, MaxFrame: 254, Latency: 30 * time.Millisecond}
}

func (r *rawRadio) Poll(ctx context.Context, _ drivers.Rate) (drivers.Contact, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hangUp()
	if !r.polling {
		if err := r.poll(); err != nil {
			return drivers.Contact{}, &drivers.Fault{Cause: "START_POLL", Err: err}
		}
		r.polling = true
	}
	for range 100 {
		found, err := r.target()
		if err = errors.Join(err, ctx.Err()); err != nil {
			return drivers.Contact{}, err
		}
		if found != r.last {
			r.polling, r.last = false, found
			return drivers.Contact{Rate: drivers.Rate106}, r.connect()
		}
		time.Sleep(10 * time.Millisecond)
	}
	return drivers.Contact{}, drivers.ErrTimeout
}

func (r *rawRadio) connect() error {
	fd, err := unix.Socket(unix.AF_NFC, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NFC_SOCKPROTO_RAW)
	if err != nil {
		return err
	}
	err = unix.Connect(fd, &unix.SockaddrNFC{DeviceIdx: r.device, TargetIdx: r.last.index, NFCProtocol: unix.NFC_PROTO_FELICA})
	r.socket = os.NewFile(uintptr(fd), "raw")
	return err
}

// Exchange waits for the kernel's own 500 ms, after which the socket is dead.
func (r *rawRadio) Exchange(_ context.Context, request []byte, _ time.Duration) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var head []byte
	if r.last.typeA {
		head = append(head, 0xf0)
	}
	head = append(head, byte(len(request)+1))
	if _, err := r.socket.Write(append(head, request...)); err != nil {
		return nil, fmt.Errorf("%w: %w", drivers.ErrLost, err)
	}
	reply := make([]byte, 512)
	n, err := r.socket.Read(reply)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", drivers.ErrLost, err)
	}
	// A reply starts with a status octet of the kernel's.
	if n <= len(head) || int(reply[len(head)]) != n-len(head) {
		return nil, drivers.ErrDamaged
	}
	return reply[1+len(head) : n], nil
}

func (r *rawRadio) Release(context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hangUp()
	return nil
}

func (r *rawRadio) hangUp() {
	if r.socket != nil {
		r.socket.Close()
		r.socket = nil
		time.Sleep(30 * time.Millisecond) // for the kernel to let go of the target
	}
}

func (r *rawRadio) Close() error { return r.Release(context.Background()) }
