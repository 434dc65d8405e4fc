package pn532

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"example.com/nfcsec/drivers/internal/pn53x"
)

// bauds is indexed by SetSerialBaudRate's code for each speed.
var bauds = []int{9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000}

const (
	// baseBaud is a chip's speed from power-up.
	baseBaud = 115200
	// usualCeiling is the fastest standard speed. Few ports can make the one above it.
	usualCeiling = 921600

	// A line is slowed down once it has damaged more than about one frame in noiseStep for a while.
	noiseStep  = 20
	noiseLimit = 5 * noiseStep

	// speedWait is the wait for a command while the speed is in doubt.
	speedWait = 400 * time.Millisecond
	// moveWait is how long a change of speed is tried again.
	moveWait = 3 * time.Second
)

// speedUp goes up a step at a time. A chip can be told to go back only over the line itself,
// which is likelier to work at the first speed that is too much than at the highest.
func (d *dialogue) speedUp(ctx context.Context) error {
	best := baseBaud
	if err := d.moveTo(ctx, best); err != nil {
		return err
	}
	for _, speed := range d.line.speeds {
		if speed <= best || speed > d.line.ceiling {
			continue
		}
		if d.shift(ctx, speed) != nil || !d.clean(ctx) {
			break
		}
		best = speed
	}
	return d.moveTo(ctx, best)
}

// clean reports whether the longest frames cross the line each way with no damage.
func (d *dialogue) clean(ctx context.Context) bool {
	echo := make([]byte, pn53x.MaxCommand-1) // Diagnose, and its test 0
	for i := 2; i < len(echo); i++ {
		echo[i] = byte(i)
	}
	for range 2 {
		d.noise = 0
		if got, err := d.ask(ctx, echo, speedWait); err != nil || d.noise > 0 || !bytes.Equal(got, echo[1:]) {
			d.unsure = true
			return false
		}
	}
	return true
}

// shift changes the speed at both ends. The chip does so once it has the host's ACK of its reply.
func (d *dialogue) shift(ctx context.Context, speed int) error {
	if _, err := d.ask(ctx, []byte{pn53x.SetSerialBaudRate, byte(slices.Index(bauds, speed))}, speedWait); err != nil {
		d.unsure = true
		return err
	}
	if err := d.bus.write(ackFrame); err != nil {
		return err
	}
	// A USB adapter cannot tell when the ACK has left it, and the chip needs 200 µs more.
	time.Sleep(d.bus.duration(len(ackFrame)) + 5*time.Millisecond)
	return d.line.setSpeed(speed)
}

// moveTo brings both ends to a speed, and looks for the chip whenever it may not have followed.
func (d *dialogue) moveTo(ctx context.Context, speed int) error {
	for began := time.Now(); time.Since(began) < moveWait; {
		var err error
		if d.line.speed != speed {
			err = d.shift(ctx, speed)
		}
		if err == nil {
			_, err = d.ask(ctx, []byte{pn53x.GetFirmwareVersion}, speedWait)
		}
		if err == nil {
			d.noise = 0
			return nil
		}
		if err := d.find(ctx); err != nil && !errors.Is(err, errSilent) {
			return err
		}
	}
	return errNoisy
}

// slowDownIfNoisy takes a serial line one step down, where it stays until it is next opened.
func (d *dialogue) slowDownIfNoisy(ctx context.Context) error {
	if d.noise < noiseLimit {
		return nil
	}
	if d.noise = 0; d.line == nil || d.line.speed <= baseBaud {
		return nil
	}
	return d.moveTo(ctx, d.line.speeds[slices.Index(d.line.speeds, d.line.speed)-1])
}
