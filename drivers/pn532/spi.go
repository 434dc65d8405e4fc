package pn532

import (
	"context"
	"math/bits"
	"time"
	"unsafe"

	"example.com/nfcsec/drivers/internal/node"
)

// The first octet of a transfer says what it is for.
const (
	spiWrite  = 0x01
	spiStatus = 0x02
	spiRead   = 0x03
)

// From linux/spi/spidev.h.
const (
	spiSetMode    = 0x40016B01 // SPI_IOC_WR_MODE
	spiOneMessage = 0x40206B00 // SPI_IOC_MESSAGE(1)
)

// An spiTransfer is a struct spi_ioc_transfer.
type spiTransfer struct {
	tx, rx        uint64
	length, hertz uint32
	holdMicros    uint16
	bitsPerWord   uint8
	_             [5]uint8
}

// An spi is a chip behind spidev.
type spi struct {
	claim *node.Claim
	hertz int
	// whole is set after a damaged frame, which is then read in one piece.
	whole bool

	// The kernel is given these buffers' addresses, so an spi must stay on the heap.
	tx, rx [1 + maxFrame]byte
	in     [maxFrame]byte
}

func openSPI(held *node.Claim, hertz int) (s *spi, err error) {
	var mode0 uint8
	held.Control(func(fd int) { err = node.Ioctl(fd, spiSetMode, unsafe.Pointer(&mode0)) })
	return &spi{claim: held, hertz: hertz}, err
}

// transfer selects the chip for n octets, which start with purpose and out, and for hold
// after them. It returns the n that came back. The chip sends the lowest bit first, which
// few controllers can, so each octet is turned round here.
func (s *spi) transfer(purpose byte, out []byte, n int, hold time.Duration) (in []byte, err error) {
	clear(s.tx[:n])
	s.tx[0] = bits.Reverse8(purpose)
	for i, octet := range out {
		s.tx[1+i] = bits.Reverse8(octet)
	}
	t := spiTransfer{
		tx: uint64(uintptr(unsafe.Pointer(&s.tx))), rx: uint64(uintptr(unsafe.Pointer(&s.rx))),
		length: uint32(n), hertz: uint32(s.hertz), holdMicros: uint16(hold.Microseconds()), bitsPerWord: 8,
	}
	s.claim.Control(func(fd int) { err = node.Ioctl(fd, spiOneMessage, unsafe.Pointer(&t)) })
	in = s.rx[:n]
	for i, octet := range in {
		in[i] = bits.Reverse8(octet)
	}
	return in, err
}

// wake keeps the chip selected while its oscillator starts.
func (s *spi) wake() error {
	_, err := s.transfer(spiStatus, nil, 2, 2*time.Millisecond)
	return err
}

func (s *spi) write(frame []byte) error {
	_, err := s.transfer(spiWrite, frame, 1+len(frame), 0)
	return err
}

// look takes only the exact status for ready: a sleeping or absent chip reads as all ones.
func (s *spi) look() (bool, error) {
	in, err := s.transfer(spiStatus, nil, 2, 0)
	return err == nil && in[1] == statusReady, err
}

// read takes a long frame in two transfers, since its length is in the frame itself. The
// chip goes on where it stopped, from the second transfer's very first octet. NXP
// does not promise that, but libnfc rests on it too, and a repeat is read whole.
func (s *spi) read(ctx context.Context, deadline time.Time, expect expectation) (frame, error) {
	if ready, err := awaitReady(ctx, deadline, expect, s.look); !ready {
		return frame{}, err
	}
	first := firstLength(expect)
	if s.whole {
		first = maxFrame
	}
	in, err := s.transfer(spiRead, nil, 1+first, 0)
	got := append(s.in[:0], in[1:]...)
	for err == nil {
		f, n := parseFrame(got)
		if f.kind != nothing || n >= maxFrame {
			break
		}
		in, err = s.transfer(spiRead, nil, n+1-len(got), 0) // with the postamble
		got = append(got, in...)
	}
	f := verdict(got, expect)
	s.whole = f.kind == damaged
	return f, err
}

func (s *spi) duration(octets int) time.Duration {
	return time.Duration(octets) * 8 * time.Second / time.Duration(s.hertz)
}

func (s *spi) close() {}
