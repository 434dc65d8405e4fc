package pn532

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers/internal/node"
)

// quietTime is the silence that ends a burst of noise, or a frame that was cut. It is longer
// than the 16 ms for which an FTDI adapter may hold its input back.
const quietTime = 20 * time.Millisecond

// A uart is a serial line, which NXP calls HSU.
type uart struct {
	claim *node.Claim
	file  *os.File // the claim's node again, for the runtime's poller

	speeds         []int // those of the chip's that the port can make, from the slowest
	speed, ceiling int

	buffer [2 * maxFrame]byte
	unread []byte // the part of buffer that has yet to be parsed
	// junk counts the octets of a burst of noise, and heard is when the last octet came.
	junk  int
	heard time.Time
}

func openUART(held *node.Claim, ceiling int) (*uart, error) {
	u := &uart{claim: held, ceiling: ceiling}
	for _, speed := range bauds {
		if u.setSpeed(speed) == nil {
			u.speeds = append(u.speeds, speed)
		}
	}
	err := u.setSpeed(baseBaud)
	if err != nil {
		return nil, err
	}
	held.Control(func(fd int) {
		if fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
			u.file = os.NewFile(uintptr(fd), "the serial line")
		}
	})
	return u, err
}

// defaultCeiling keeps a Raspberry Pi's mini UART at the first speed: its clock follows the
// processor's, and it holds only eight octets.
func defaultCeiling(host *node.Host, path string) int {
	dir, _ := filepath.EvalSymlinks(host.Path("/sys/class/tty/" + filepath.Base(path)))
	for ; len(dir) > 1; dir = filepath.Dir(dir) {
		if driver, _ := os.Readlink(filepath.Join(dir, "driver")); filepath.Base(driver) == "bcm2835-aux-uart" {
			return baseBaud
		}
	}
	return usualCeiling
}

var errSpeed = errors.New("the port cannot make that speed")

// setSpeed makes the line raw, with eight bits, no parity and no flow control, and drops its input.
func (u *uart) setSpeed(speed int) (err error) {
	t := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.CLOCAL | unix.BOTHER, Ispeed: uint32(speed), Ospeed: uint32(speed)}
	t.Cc[unix.VMIN] = 1
	var serial node.SerialInfo
	u.claim.Control(func(fd int) {
		if err = unix.IoctlSetTermios(fd, unix.TCSETS2, &t); err == nil {
			err = errors.Join(node.Ioctl(fd, unix.TCGETS2, unsafe.Pointer(&t)), unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIFLUSH))
		}
		_ = node.Ioctl(fd, unix.TIOCGSERIAL, unsafe.Pointer(&serial)) // not every port has it
	})
	u.speed, u.unread, u.junk = speed, nil, 0
	if err == nil && speed != baseBaud && !makes(speed, int(t.Ospeed), serial) {
		err = errSpeed
	}
	return err
}

// makes reports whether a port that claims to have been set to a speed is within 3% of the one
// wanted. Ports of the 8250's kind claim any, but can only divide their base by a whole number.
func makes(wanted, claimed int, serial node.SerialInfo) bool {
	const port8250, port16550A = 1, 4
	if base := int(serial.BaudBase); serial.Type >= port8250 && serial.Type <= port16550A && base > 0 && claimed > 0 {
		claimed = base / max(1, (base+claimed/2)/claimed)
	}
	return 100*max(claimed-wanted, wanted-claimed) <= 3*wanted
}

// searchOrder returns the speeds at which to look for a chip, the likeliest first and again last.
func (u *uart) searchOrder() []int {
	all := slices.Clone(u.speeds)
	slices.Reverse(all)
	return slices.Concat([]int{u.speed, baseBaud}, all, []int{min(u.ceiling, all[0]), baseBaud})
}

func (u *uart) duration(octets int) time.Duration {
	const bits = 10
	return time.Duration(octets) * bits * time.Second / time.Duration(u.speed)
}

// wake gives the chip's oscillator 1.4 ms to start, whatever the speed.
func (u *uart) wake() error {
	preamble := make([]byte, max(4, 16*u.speed/baseBaud))
	preamble[0], preamble[1] = 0x55, 0x55
	return u.write(preamble)
}

func (u *uart) write(frame []byte) error {
	if err := u.file.SetWriteDeadline(time.Now().Add(syncWait)); err != nil {
		return err
	}
	_, err := u.file.Write(frame)
	return err
}

func (u *uart) read(ctx context.Context, deadline time.Time, _ expectation) (frame, error) {
	defer context.AfterFunc(ctx, func() { _ = u.file.SetReadDeadline(time.Now()) })()
	for over := false; ; {
		f, n := parseFrame(u.unread)
		if u.junk > 0 || f.kind == damaged {
			u.junk, u.unread = u.junk+len(u.unread), nil
		} else if f.kind != nothing {
			u.unread = u.unread[n:]
			return f, nil
		}
		if over {
			return frame{}, nil
		}
		// Zeros are only what lies between frames.
		pending := u.junk + len(bytes.TrimLeft(u.unread, "\x00"))
		until := deadline
		if pending > 0 {
			until = earlier(deadline, u.heard.Add(quietTime))
		} else if len(u.unread) > 1 {
			u.unread = u.unread[:1]
		}
		came, err := u.fill(ctx, until)
		if err != nil {
			return frame{}, err
		}
		if !came && pending > 0 && time.Since(u.heard) >= quietTime {
			if u.junk, u.unread = 0, nil; pending <= len(ackFrame)+1 {
				return frame{kind: scrap}, nil
			}
			return frame{kind: damaged}, nil
		}
		over = !time.Now().Before(deadline)
	}
}

// fill adds to what is unread, and reports whether anything came by the deadline.
func (u *uart) fill(ctx context.Context, deadline time.Time) (bool, error) {
	if err := errors.Join(u.file.SetReadDeadline(deadline), ctx.Err()); err != nil {
		return false, err
	}
	held := copy(u.buffer[:], u.unread[max(0, len(u.unread)-maxFrame):])
	n, err := u.file.Read(u.buffer[held:])
	if errors.Is(err, os.ErrDeadlineExceeded) {
		// On a busy host the deadline can pass with input waiting, which the runtime then leaves unread.
		u.claim.Control(func(fd int) { n, _ = unix.Read(fd, u.buffer[held:]) })
		n, err = max(n, 0), ctx.Err()
	}
	if u.unread = u.buffer[:held+n]; n > 0 {
		u.heard = time.Now()
	}
	return n > 0, err
}

func (u *uart) close() { u.file.Close() }
