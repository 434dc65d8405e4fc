package pn532

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// No kernel has a stand-in for spidev or i2c-dev, so this process takes their place. A seccomp
// filter hands it the ioctls of those two kinds that it makes itself, and that its later children
// make. It answers those on a chip's node, and lets the kernel have the rest. So a host under
// test is the program that is shipped, and makes the system calls that it would make on a board.

// From linux/spi/spidev.h and linux/i2c-dev.h.
const (
	spiKind     = 'k' << 8
	spiMessage  = 0x40006B00 // with the size of its transfers above
	spiSetMode  = 0x40016B01
	spiSetHertz = 0x40046B04
	spiGetHertz = 0x80046B04

	i2cKind      = 0x07 << 8
	i2cSlave     = 0x0703
	i2cTransfers = 0x0707
)

// mailboxes holds each *mailbox by its node's device number.
var mailboxes sync.Map

func attach(m *mailbox) error {
	mailboxes.Store(m.device, m)
	if err := intercept(); err != nil {
		detach(m)
		return fmt.Errorf("the models of SPI and I2C need seccomp's notifications, as in Linux 5.19: %w", err)
	}
	return nil
}

func detach(m *mailbox) { mailboxes.CompareAndDelete(m.device, m) }

var intercept = sync.OnceValue(func() error {
	const load, and, equal, give = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_ALU | unix.BPF_AND, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
	filter := []unix.SockFilter{
		{Code: load, K: uint32(unsafe.Offsetof(syscallData{}.number))},
		{Code: equal, K: unix.SYS_IOCTL, Jf: 4},
		{Code: load, K: uint32(unsafe.Offsetof(syscallData{}.args)) + 8},
		{Code: and, K: 0xFF00},
		{Code: equal, K: spiKind, Jt: 2},
		{Code: equal, K: i2cKind, Jt: 1},
		{Code: give, K: unix.SECCOMP_RET_ALLOW},
		{Code: give, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	runtime.LockOSThread() // the flag is the thread's until the filter spreads it
	defer runtime.UnlockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	// Without WAIT_KILLABLE_RECV, a signal would make a transfer happen twice.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV |
		unix.SECCOMP_FILTER_FLAG_TSYNC | unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return errno
	}
	_ = unix.IoctlSetInt(int(listener), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP) // quicker, from Linux 6.6
	go serveIoctl(listener)
	return nil
})

// These are struct seccomp_data, seccomp_notif and seccomp_notif_resp.
type (
	syscallData struct {
		number, arch uint32
		_            uint64
		args         [6]uint64
	}
	notification struct {
		id     uint64
		caller caller
		_      uint32
		syscallData
	}
	response struct {
		id    uint64
		value int64
		errno int32
		flags uint32
	}
)

// serveIoctl answers one call, and leaves the next to a goroutine of its own.
func serveIoctl(listener uintptr) {
	var n notification
	for {
		n = notification{}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&n))); errno == 0 {
			break
		} else if errno != unix.EINTR && errno != unix.ENOENT {
			panic(errno) // every later caller would hang
		}
	}
	now := time.Now()
	go serveIoctl(listener)

	r := response{id: n.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
	var st unix.Stat_t
	if unix.Stat(fmt.Sprintf("/proc/%d/fd/%d", n.caller, int32(n.args[0])), &st) == nil {
		if m, ok := mailboxes.Load(uint64(st.Rdev)); ok { //nolint:unconvert // its type differs between machines
			value, err := m.(*mailbox).ioctl(n.caller, uint32(n.args[1]), uintptr(n.args[2]), now)
			errno, _ := errors.AsType[unix.Errno](err)
			r = response{id: n.id, value: int64(value), errno: -int32(errno)}
		}
	}
	for errno := unix.EINTR; errno == unix.EINTR; { // any other error means that the caller was killed
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&r)))
	}
}

// A caller is the thread that is waiting in an ioctl.
type caller uint32

func (c caller) move(call func(int, []unix.Iovec, []unix.RemoteIovec, uint) (int, error), address uintptr, p []byte) error {
	if address == 0 || len(p) == 0 {
		return nil
	}
	local := unix.Iovec{Base: &p[0]}
	local.SetLen(len(p))
	_, err := call(int(c), []unix.Iovec{local}, []unix.RemoteIovec{{Base: address, Len: len(p)}}, 0)
	return err
}

func (c caller) read(address uintptr, p []byte) error { return c.move(unix.ProcessVMReadv, address, p) }
func (c caller) write(address uintptr, p []byte) error {
	return c.move(unix.ProcessVMWritev, address, p)
}

func octetsOf[T any](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }

func (m *mailbox) ioctl(c caller, request uint32, argument uintptr, now time.Time) (int, error) {
	m.bus.Lock()
	defer m.bus.Unlock()
	const sizeMask = 0x3FFF << 16
	onSPI, hertz := m.firmware.chip.options.Bus == SPI, uint32(m.spiHertz)
	switch {
	case onSPI && request&^sizeMask == spiMessage:
		return m.spiMessage(c, argument, uintptr(request&sizeMask>>16), now)
	case onSPI && request == spiSetMode:
		var mode uint8
		if err := c.read(argument, octetsOf(&mode)); err != nil || mode == 0 {
			return 0, err
		}
		return 0, unix.EINVAL // the chip has only mode 0, and a Raspberry Pi cannot send the lowest bit first
	case onSPI && request == spiSetHertz:
		err := c.read(argument, octetsOf(&hertz))
		m.spiHertz = max(1, int(hertz))
		return 0, err
	case onSPI && request == spiGetHertz:
		return 0, c.write(argument, octetsOf(&hertz))
	case !onSPI && request == i2cSlave:
		return 0, nil
	case !onSPI && request == i2cTransfers:
		return m.i2cMessage(c, argument, now)
	}
	return 0, unix.ENOTTY
}

func (m *mailbox) spiMessage(c caller, address, size uintptr, now time.Time) (int, error) {
	type transfer struct {
		tx, rx         uint64
		length, hertz  uint32
		holdMicros     uint16
		bits, deselect uint8
		_              uint32
	}
	const longest = 4096 // spidev's buffer
	transfers := make([]transfer, size/unsafe.Sizeof(transfer{}))
	var mosi []byte
	var hold time.Duration
	for i := range transfers {
		t := &transfers[i]
		if err := c.read(address+uintptr(i)*unsafe.Sizeof(*t), octetsOf(t)); err != nil {
			return 0, err
		}
		if t.length > longest || t.deselect != 0 || t.bits != 0 && t.bits != 8 {
			return 0, unix.EINVAL
		}
		part := make([]byte, t.length)
		if err := c.read(uintptr(t.tx), part); err != nil {
			return 0, err
		}
		mosi, hold = append(mosi, part...), hold+time.Duration(t.holdMicros)*time.Microsecond
	}
	if len(mosi) == 0 {
		return 0, nil
	}
	miso, end := m.spi(mosi, cmp.Or(int(transfers[0].hertz), m.spiHertz), now)
	for _, t := range transfers {
		if err := c.write(uintptr(t.rx), miso[:t.length]); err != nil {
			return 0, err
		}
		miso = miso[t.length:]
	}
	m.firmware.chip.sleepUntil(end)
	time.Sleep(hold)
	return len(mosi), nil
}

func (m *mailbox) i2cMessage(c caller, address uintptr, now time.Time) (int, error) {
	const flagRead = 1
	var list struct {
		first uintptr
		count uint32
	}
	var message struct {
		address, flags, length uint16
		buffer                 uintptr
	}
	if err := cmp.Or(c.read(address, octetsOf(&list)), c.read(list.first, octetsOf(&message))); err != nil {
		return 0, err
	}
	if list.count != 1 || message.flags&^flagRead != 0 {
		return 0, unix.EINVAL
	}
	p := make([]byte, message.length)
	if err := c.read(message.buffer, p); err != nil {
		return 0, err
	}
	taken, end := m.i2c(message.address, message.flags == flagRead, p, now)
	defer m.firmware.chip.sleepUntil(end)
	switch {
	case !taken:
		return 0, unix.EREMOTEIO
	case message.flags == flagRead:
		return 1, c.write(message.buffer, p)
	}
	return 1, nil
}
