package pn532

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A line is the chip's end of the serial line.
type line struct {
	master *os.File
	raw    syscall.RawConn
	baud   int
}

func openLine(path string, baud int) (*line, error) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	l := &line{master: os.NewFile(uintptr(fd), "ptmx"), baud: baud}
	number, errNumber := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	l.raw, err = l.master.SyscallConn()
	// With no echo, a reply that comes after the host has gone is not heard as a command.
	plain := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.B115200}
	plain.Cc[unix.VMIN] = 1
	err = errors.Join(err, errNumber, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0), unix.IoctlSetTermios(fd, unix.TCSETS, &plain))
	if err == nil {
		err = os.Symlink(fmt.Sprint("/dev/pts/", number), path)
	}
	if err != nil {
		l.master.Close()
		return nil, err
	}
	return l, nil
}

// read waits for octets, through any time in which no host has the terminal open.
func (l *line) read(p []byte) (n int, err error) {
	err = l.raw.Read(func(fd uintptr) bool {
		var errRead error
		for n, errRead = unix.Read(int(fd), p); errors.Is(errRead, unix.EINTR); {
			n, errRead = unix.Read(int(fd), p)
		}
		return errRead == nil && n > 0
	})
	if err == nil {
		l.pass(n)
	}
	return n, err
}

// write drops what nobody reads, as a wire does.
func (l *line) write(p []byte) {
	l.pass(len(p))
	_ = l.raw.Control(func(fd uintptr) { _, _ = unix.Write(int(fd), p) })
}

// pass takes the time of n octets. The runtime's own sleep is too coarse for that.
func (l *line) pass(n int) {
	if l.baud == 0 {
		return
	}
	const bits = 10
	left := unix.NsecToTimespec(int64(time.Duration(n) * bits * time.Second / time.Duration(l.baud)))
	for errors.Is(unix.Nanosleep(&left, &left), unix.EINTR) {
	}
}

const (
	toChip  = 0xD4
	toHost  = 0xD5
	maxData = 265 // from the direction octet on
)

var (
	ackFrame   = []byte{0x00, 0x00, 0xFF, 0x00, 0xFF, 0x00}
	errorFrame = encode([]byte{0x7F})
)

func sum(b []byte) (s byte) {
	for _, x := range b {
		s += x
	}
	return s
}

func encode(data []byte) []byte {
	frame, length := []byte{0x00, 0x00, 0xFF}, []byte{byte(len(data))}
	if len(data) > 0xFF {
		frame, length = append(frame, 0xFF, 0xFF), []byte{byte(len(data) >> 8), byte(len(data))}
	}
	frame = append(append(frame, length...), -sum(length))
	return append(append(frame, data...), -sum(data), 0x00)
}

// A request is a frame from the host.
type request struct {
	command []byte // from the code on; empty for an ACK, which cancels the running command
	lead    int    // the octets before its start code
}

// A decoder finds the host's frames. It passes over whatever is not one.
type decoder struct {
	buffer []byte
	lead   int
}

func (d *decoder) feed(p []byte) (requests []request) {
	d.buffer = append(d.buffer, p...)
	for len(d.buffer) >= 4 {
		data, n := decode(d.buffer)
		switch {
		case n == 0:
			return requests
		case n < 0:
			d.buffer, d.lead = d.buffer[1:], d.lead+1
		default:
			requests = append(requests, request{bytes.Clone(data), d.lead})
			d.buffer, d.lead = d.buffer[n:], 0
		}
	}
	return requests
}

// decode reads the frame that starts b. n is 0 if it is not all there, and -1 if there is none.
func decode(b []byte) (command []byte, n int) {
	header, length := 4, int(b[2])
	switch {
	case b[0] != 0x00 || b[1] != 0xFF:
		return nil, -1
	case b[2] == 0x00 && b[3] == 0xFF:
		return nil, 4
	case b[2] == 0xFF && b[3] == 0xFF:
		if header = 7; len(b) < header {
			return nil, 0
		}
		if length = int(b[4])<<8 | int(b[5]); sum(b[4:7]) != 0 {
			return nil, -1
		}
	case b[2]+b[3] != 0:
		return nil, -1
	}
	n = header + length + 1
	switch {
	case length < 2 || length > maxData:
		return nil, -1
	case len(b) < n:
		return nil, 0
	case b[header] != toChip || sum(b[header:n]) != 0:
		return nil, -1
	}
	return b[header+1 : n-1], n
}
