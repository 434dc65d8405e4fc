package pn532

import (
	"bytes"
	"errors"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// bauds is indexed by SetSerialBaudRate's parameter.
var bauds = []int{9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000}

const (
	firstBaud = 115200
	// wakeLead is the least preamble, in octets at firstBaud, that wakes a chip in time for the frame after it.
	wakeLead = 8
)

// A serial is the port on a serial line. The host's speed is the one that it has set on the terminal.
type serial struct {
	*node
	firmware *firmware
	raw      syscall.RawConn
	reading  sync.WaitGroup
	sent     time.Time // when the last frame for the host ends

	mu             sync.Mutex
	baud, proposed int
}

func openSerial(f *firmware) (*serial, error) {
	n, err := openNode(f.chip.options.Path)
	if err != nil {
		return nil, err
	}
	s := &serial{node: n, firmware: f, baud: firstBaud}
	if s.raw, err = n.master.SyscallConn(); err != nil {
		n.close()
		return nil, err
	}
	s.reading.Go(s.listen)
	return s, nil
}

func (s *serial) close() {
	s.node.close()
	s.reading.Wait()
}

// propose sets the speed that takes effect if the host's next frame is an ACK.
func (s *serial) propose(baud int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proposed = baud
}

func (s *serial) speeds() (baud, proposed int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.baud, s.proposed
}

// carry returns what the far end makes of p, and the time that p takes.
func (s *serial) carry(p []byte) ([]byte, time.Duration) {
	host := 0
	_ = s.raw.Control(func(fd uintptr) {
		if t, err := unix.IoctlGetTermios(int(fd), unix.TCGETS2); err == nil {
			host = int(t.Ospeed)
		}
	})
	baud, proposed := s.speeds()
	const bits = 10
	took := time.Duration(len(p)) * bits * time.Second / time.Duration(baud)
	// A terminal holds no octet back, so the host may have moved on by the time that its ACK is read.
	if host != baud && (host != proposed || !bytes.Contains(p, ackFrame)) {
		return bytes.Repeat([]byte{0xE0}, len(p)), took
	}
	return s.firmware.chip.disturb(p, baud), took
}

func (s *serial) listen() {
	var d decoder
	var end time.Time
	for buffer := make([]byte, 1024); ; {
		n, err := s.read(buffer)
		if err != nil {
			return
		}
		p, took := s.carry(buffer[:n])
		end = s.firmware.chip.spend(Line, later(end, time.Now()), took)
		for _, r := range d.feed(p) {
			baud, proposed := s.speeds()
			if s.firmware.asleep.Load() && r.lead*firstBaud < wakeLead*baud {
				continue
			}
			s.firmware.asleep.Store(false)
			s.mu.Lock()
			if proposed != 0 && r.isACK() {
				s.baud = proposed
			}
			if !r.nack {
				s.proposed = 0
			}
			s.mu.Unlock()
			s.firmware.take(r, end)
		}
	}
}

// read waits for octets, through any time in which no host has the terminal open.
func (s *serial) read(p []byte) (n int, err error) {
	err = s.raw.Read(func(fd uintptr) bool {
		var errRead error
		for n, errRead = unix.Read(int(fd), p); errors.Is(errRead, unix.EINTR); {
			n, errRead = unix.Read(int(fd), p)
		}
		return errRead == nil && n > 0
	})
	return n, err
}

// send drops what nobody reads, as a wire does.
func (s *serial) send(frame []byte, at time.Time) {
	frame, took := s.carry(frame)
	s.sent = s.firmware.chip.spend(Line, later(s.sent, at), took)
	s.firmware.chip.sleepUntil(s.sent)
	_ = s.raw.Control(func(fd uintptr) { _, _ = unix.Write(int(fd), frame) })
}
