package pn532

import (
	"bytes"
	"context"
	"errors"
	"time"

	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// A bus moves frames. Its errors are the system's, or that of the context.
type bus interface {
	// wake prepares a chip that may be asleep for the write that follows at once.
	wake() error
	// write sends a frame. Like any, it may be lost.
	write(frame []byte) error
	// read returns what the chip sends next, or nothing at the deadline.
	read(ctx context.Context, deadline time.Time, expect expectation) (frame, error)
	// duration returns the time of so many octets.
	duration(octets int) time.Duration
	close()
}

// An expectation lets a bus that must ask for frames choose how often, and for how much.
type expectation uint8

const (
	expectACK   expectation = iota
	expectReply             // which a peer is waiting on
	expectPeer              // who may never come
)

// How a dialogue goes wrong. All but the first two complete a sentence about the reader.
var (
	errPending = errors.New("the command is still running")
	errLost    = errors.New("the command or its reply was lost")
	errSilent  = errors.New(node.NoAnswer)
	errShort   = errors.New(pn53x.ShortReply)
	errNoisy   = errors.New("keeps losing commands or replies")
	errRefused = errors.New("refuses a command that every PN532 knows")
)

// A dialogue keeps host and chip in step: a command, its ACK, and its reply.
type dialogue struct {
	bus  bus
	line *uart // the bus, if it is a serial line

	// found is set once the chip has answered.
	found bool
	// running is set from when a command with this code is sent until its reply has come.
	running bool
	code    byte
	// owed is when the ACK is due, or else the reply that was asked for again. It is zero if neither is.
	owed  time.Time
	acked bool
	nacks int
	// unsure is set while a reply to an earlier command may yet come.
	unsure bool
	echoes byte
	// noise rises with each damaged frame, and sinks with each sound reply.
	noise int
	// troubled is when a frame was last damaged or lost.
	troubled time.Time

	out  [maxFrame]byte
	kept [maxData]byte
}

// chipWait allows for the chip's 15 ms, and for an adapter that holds its input back.
const chipWait = 40 * time.Millisecond

// ackWait also allows for a full frame each way.
func (d *dialogue) ackWait() time.Duration { return chipWait + d.bus.duration(2*maxFrame) }

func (d *dialogue) runs(code byte) bool { return d.running && !d.unsure && d.code == code }

func (d *dialogue) send(command []byte) error {
	d.running, d.code, d.acked, d.nacks = true, command[0], false, 0
	err := d.bus.write(appendFrame(d.out[:0], command))
	d.expect()
	return err
}

// expect sets when the chip's next frame is due. On a bus that has been sound, a late one
// more likely means a slow host or adapter, and to give up on it would lose what is not lost.
func (d *dialogue) expect() {
	const memory, benefit = 10 * time.Second, 300 * time.Millisecond
	if d.owed = time.Now().Add(d.ackWait()); time.Since(d.troubled) > memory {
		d.owed = d.owed.Add(benefit)
	}
}

// await returns the running command's reply. It asks again for one that is damaged.
func (d *dialogue) await(ctx context.Context, deadline time.Time) ([]byte, error) {
	for {
		until, expect := deadline, expectReply
		if !d.owed.IsZero() {
			until = earlier(deadline, d.owed)
		}
		if !d.acked {
			expect = expectACK
		} else if d.code == pn53x.InListPassiveTarget || d.code == pn53x.TgInitAsTarget {
			expect = expectPeer
		}
		f, err := d.bus.read(ctx, until, expect)
		if err != nil {
			return nil, err
		}
		data, answered := f.answers(d.code)
		switch {
		case answered:
			d.running, d.noise = false, max(0, d.noise-1)
			d.unsure = d.nacks > 0 // a repeat may follow
			return data, nil
		case f.refuses():
			d.running = false
			return nil, errRefused
		case f.kind == ack, f.kind == scrap && !d.acked:
			d.acked, d.owed = true, time.Time{}
		case f.kind == damaged:
			if d.nacks++; d.nacks > tries {
				return nil, errLost
			}
			if err := d.bus.write(nackFrame); err != nil {
				return nil, err
			}
			d.acked = true
			d.expect()
		}
		if f.kind == scrap || f.kind == damaged {
			d.noise, d.troubled = d.noise+noiseStep, time.Now()
		}
		switch now := time.Now(); {
		case !d.owed.IsZero() && !now.Before(d.owed):
			d.troubled = now
			return nil, errLost
		case !now.Before(deadline):
			return nil, errPending
		}
	}
}

// abort ends the running command, and gets back in step by an echo that no earlier frame can
// pass for. It returns the command's reply if that was on its way, and otherwise errLost.
func (d *dialogue) abort(ctx context.Context) (late []byte, err error) {
	running, failure := d.running, errSilent
	d.running, d.unsure, err = false, true, errLost
	for began := time.Now(); time.Since(began) < syncWait; {
		d.echoes++
		echo := []byte{pn53x.Diagnose, 0x00, d.echoes}
		if err := d.interrupt(echo); err != nil {
			return nil, err
		}
		// Each try waits longer, in case the host is only slow.
		deadline := earlier(time.Now().Add(d.ackWait()+time.Since(began)/2), began.Add(syncWait))
		for ok := true; ok; ok = time.Now().Before(deadline) {
			f, errRead := d.bus.read(ctx, deadline, expectReply)
			if errRead != nil {
				return nil, errRead
			}
			if data, ok := f.answers(pn53x.Diagnose); ok && bytes.Equal(data, echo[1:]) {
				d.unsure = false
				return late, err
			} else if ok && len(data) < len(echo[1:]) {
				failure = errShort
			} else if data, ok := f.answers(d.code); ok && running {
				late, err = append(d.kept[:0], data...), nil
			}
		}
	}
	return nil, failure
}

// interrupt sends a command to a chip that may be asleep, as one is that waits for a field, or busy.
// The second waking gives the chip time to act on the ACK, and serves if it has gone back to sleep.
func (d *dialogue) interrupt(command []byte) error {
	for _, frame := range [][]byte{ackFrame, appendFrame(d.out[:0], command)} {
		if err := d.bus.wake(); err != nil {
			return err
		}
		if err := d.bus.write(frame); err != nil {
			return err
		}
	}
	return nil
}

// settle makes the chip ready for a command.
func (d *dialogue) settle(ctx context.Context) error {
	if !d.running && !d.unsure {
		return nil
	}
	if _, err := d.abort(ctx); !errors.Is(err, errLost) {
		return err
	}
	return nil
}

// ask runs a command once. It allows a slow host all of the wait, even for the ACK.
func (d *dialogue) ask(ctx context.Context, command []byte, wait time.Duration) ([]byte, error) {
	if err := d.settle(ctx); err != nil {
		return nil, err
	}
	if err := d.send(command); err != nil {
		return nil, err
	}
	d.owed = time.Time{}
	return d.await(ctx, time.Now().Add(wait))
}

// greet reports whether a chip answers SAMConfiguration, which brings it out of its power-up state.
func (d *dialogue) greet(ctx context.Context, wait time.Duration) (bool, error) {
	const normalMode = 0x01
	d.running, d.unsure = false, true
	if err := d.interrupt([]byte{pn53x.SAMConfiguration, normalMode}); err != nil {
		return false, err
	}
	for deadline := time.Now().Add(wait); ; {
		f, err := d.bus.read(ctx, deadline, expectReply)
		if _, ok := f.answers(pn53x.SAMConfiguration); ok || err != nil || !time.Now().Before(deadline) {
			return ok, err
		}
	}
}

// find greets the chip until it answers. On a serial line it tries every speed, since a chip
// keeps its own when its host dies. The last try is long: some USB adapters are slow to start.
func (d *dialogue) find(ctx context.Context) error {
	speeds := make([]int, tries)
	if d.line != nil {
		speeds = d.line.searchOrder()
	}
	for i, speed := range speeds {
		if d.line != nil && d.line.setSpeed(speed) != nil {
			continue
		}
		wait := chipWait + d.bus.duration(4*firstRead) // the frames are short
		if i == len(speeds)-1 {
			wait = syncWait
		}
		if ok, err := d.greet(ctx, wait); ok || err != nil {
			d.found = d.found || ok
			return err
		}
	}
	return errSilent
}
