package pn532

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A port is the chip's end of its bus. It hands the host's frames to the firmware's take.
type port interface {
	// send gives the host a frame, no earlier than at. It may return before the host has it.
	send(frame []byte, at time.Time)
	// close returns once the port has let go of the firmware.
	close()
}

func openPort(f *firmware) (port, error) {
	if f.chip.options.Bus == Serial {
		return openSerial(f)
	}
	return openMailbox(f)
}

// A node is a pseudo-terminal, which is the one kind of device node that anybody can make.
type node struct {
	master *os.File
	link   string
	device uint64 // the number of the host's end
}

func openNode(link string) (*node, error) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	n := &node{master: os.NewFile(uintptr(fd), "ptmx"), link: link}
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	// With no echo, a reply that comes after the host has gone is not heard as a command.
	plain := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.B115200}
	plain.Cc[unix.VMIN] = 1
	var st unix.Stat_t
	path := fmt.Sprint("/dev/pts/", number)
	err = errors.Join(err, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0), unix.IoctlSetTermios(fd, unix.TCSETS, &plain), unix.Stat(path, &st))
	if err != nil {
		n.master.Close()
		return nil, err
	}
	n.device = uint64(st.Rdev) //nolint:unconvert // its type differs between machines
	if err := os.Symlink(path, link); err != nil {
		n.master.Close()
		return nil, err
	}
	return n, nil
}

func (n *node) close() {
	os.Remove(n.link)
	n.master.Close()
}
