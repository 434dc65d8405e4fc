package pn532

import (
	"context"
	"errors"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers/internal/node"
)

// i2cAddress is the chip's, which cannot be changed.
const i2cAddress = 0x24

// From linux/i2c-dev.h and linux/i2c.h.
const (
	i2cClaim     = 0x0703 // I2C_SLAVE
	i2cTransfers = 0x0707 // I2C_RDWR
	i2cRead      = 0x0001 // I2C_M_RD
)

// An i2cMessage is a struct i2c_msg, and i2cMessages a struct i2c_rdwr_ioctl_data.
type (
	i2cMessage struct {
		address, flags, length uint16
		buffer                 *byte
	}
	i2cMessages struct {
		first *i2cMessage
		count uint32
	}
)

// refusals are how the kernel's adapters say that a transfer was not acknowledged, or was held up too long.
var refusals = []unix.Errno{unix.ENXIO, unix.EREMOTEIO, unix.EIO, unix.ETIMEDOUT, unix.EAGAIN}

// An i2c is a chip behind i2c-dev.
type i2c struct {
	claim *node.Claim
	hertz int
	in    [1 + maxFrame]byte
}

// openI2C fails with EBUSY if a driver in the kernel has the chip.
func openI2C(held *node.Claim, hertz int) (b *i2c, err error) {
	held.Control(func(fd int) { err = unix.IoctlSetInt(fd, i2cClaim, i2cAddress) })
	return &i2c{claim: held, hertz: hertz}, err
}

// transfer reports whether the chip took part. One that is asleep or busy does not.
func (b *i2c) transfer(flags uint16, p []byte) (taken bool, err error) {
	messages := i2cMessages{&i2cMessage{i2cAddress, flags, uint16(len(p)), &p[0]}, 1}
	b.claim.Control(func(fd int) { err = node.Ioctl(fd, i2cTransfers, unsafe.Pointer(&messages)) })
	if errno, ok := errors.AsType[unix.Errno](err); ok && slices.Contains(refusals, errno) {
		return false, nil
	}
	return err == nil, err
}

// insist repeats a refused transfer: the refusal itself has woken the chip.
func (b *i2c) insist(flags uint16, p []byte) (taken bool, err error) {
	for range tries {
		if taken, err = b.transfer(flags, p); taken || err != nil {
			break
		}
		time.Sleep(time.Millisecond)
	}
	return taken, err
}

func (b *i2c) wake() error { return nil }

func (b *i2c) write(frame []byte) error {
	_, err := b.insist(0, frame)
	return err
}

// look reads the status, with which every read starts. Only its lowest bit has a meaning.
func (b *i2c) look() (bool, error) {
	taken, err := b.transfer(i2cRead, b.in[:1])
	return taken && b.in[0]&statusReady != 0, err
}

// read takes a long frame twice: the chip forgets what a transfer leaves unread, and to read
// the longest each time would cost 6 ms at 400 kHz. So the first read only finds the length.
func (b *i2c) read(ctx context.Context, deadline time.Time, expect expectation) (frame, error) {
	for length := firstLength(expect); ; {
		if ready, err := awaitReady(ctx, deadline, expect, b.look); !ready && length > firstRead {
			return frame{kind: damaged}, err // the NACK was lost
		} else if !ready {
			return frame{}, err
		}
		in := b.in[:1+length]
		if taken, err := b.insist(i2cRead, in); !taken {
			return frame{}, err
		}
		f, n := parseFrame(in[1:])
		if f.kind != nothing || n >= maxFrame || length > firstRead {
			return verdict(in[1:], expect), nil
		}
		if err := b.write(nackFrame); err != nil {
			return frame{}, err
		}
		// The reply is there, so neither the caller's deadline nor its end may lose it now.
		length, expect = max(n+1, firstRead+1), expectReply
		ctx, deadline = context.WithoutCancel(ctx), time.Now().Add(commandWait/8)
	}
}

func (b *i2c) duration(octets int) time.Duration {
	return time.Duration(octets) * 9 * time.Second / time.Duration(b.hertz)
}

func (b *i2c) close() {}
