//go:build kernel

package kernel_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/usb"
	"example.com/nfcsec/test/vm/guest"
)

// A chip is a model of a PN533 on USB, with the commands that Linux's pn533 driver sends in
// passive mode. Its own NFC-DEP is played by package dep. It has not been compared with a real one.
type chip struct {
	*field.Radio
	device string // for a configuration
	cable  *usb.Cable

	cancel  context.CancelFunc // aborts the running command
	running sync.WaitGroup
	link    *dep.Link // the running command's

	mu     sync.Mutex
	count  map[[2]byte]int // of the commands, by code and, for a poll, by modulation
	garble bool            // spoils the reply to the next poll
}

// Commands and their status (PN533 User Manual, 8 and 8.1).
const (
	getFirmwareVersion  = 0x02
	rfConfiguration     = 0x32
	inDataExchange      = 0x40
	inListPassiveTarget = 0x4A
	inRelease           = 0x52
	inJumpForDEP        = 0x56
	tgGetData           = 0x86
	tgInitAsTarget      = 0x8C
	tgSetData           = 0x8E

	statusOK, statusTimeout, statusReleased = 0x00, 0x01, 0x29
	moreFollows                             = 0x40
)

const (
	chipOut, chipIn = 0x04, usb.In | 4
	// chipPace is far slower than a chip. The kernel sends SYMM as fast as it can, and emulating that is what these tests cost.
	chipPace = 15 * time.Millisecond
	// activeWait is how long nobody answers in active mode.
	activeWait = 100 * time.Millisecond
)

var ackFrame = []byte{0x00, 0x00, 0xFF, 0x00, 0xFF, 0x00}

func plugChip(t *testing.T, port int, air *field.Field) *chip {
	t.Helper()
	must(t, guest.Load("pn533_usb"))
	c := &chip{Radio: air.Radio(), cancel: func() {}, count: map[[2]byte]int{}}
	t.Cleanup(func() { c.cancel() })
	c.cable = usb.Plug(t, port, usb.Device{
		Vendor: 0x04CC, Product: 0x2533, Manufacturer: "NXP", Name: "PN533", Class: 0xFF,
		Endpoints: []usb.Endpoint{{Address: chipOut}, {Address: chipIn}}, Receive: c.receive,
	})
	c.device = "kernel:" + c.cable.Socket + ":1.0"
	rig.Eventually(t, c.device, func() bool {
		devices, _ := kernel.List()
		return slices.ContainsFunc(devices, func(d kernel.Info) bool { return "kernel:"+d.StableName() == c.device })
	})
	return c
}

func (c *chip) commands(code, modulation byte) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.count[[2]byte{code, modulation}]
}

func (c *chip) garbleNextPoll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.garble = true
}

func checksum(b []byte) (sum byte) {
	for _, octet := range b {
		sum -= octet
	}
	return sum
}

// receive takes a frame. Any frame ends the running command, and an ACK does no more.
func (c *chip) receive(cable *usb.Cable, _ byte, frame []byte) {
	c.cancel()
	c.running.Wait()
	cable.Flush(chipIn)
	if len(frame) < 9 || int(frame[3]) != len(frame)-7 || checksum(frame[5:]) != 0 {
		return
	}
	cable.Send(chipIn, ackFrame)
	code, p := frame[6], frame[7:len(frame)-2]
	c.mu.Lock()
	key, garble := [2]byte{code}, false
	if code == inListPassiveTarget {
		key[1], garble, c.garble = p[1], c.garble, false
	}
	c.count[key]++
	c.mu.Unlock()

	ctx, cancel := context.WithCancel(context.Background())
	c.cancel = cancel
	c.running.Go(func() {
		data := append([]byte{0xD5, code + 1}, c.execute(ctx, code, p)...)
		sum := checksum(data)
		if garble {
			sum++
		}
		if ctx.Err() == nil {
			cable.Send(chipIn, slices.Concat([]byte{0, 0, 0xFF, byte(len(data)), -byte(len(data))}, data, []byte{sum, 0}))
		}
	})
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func (c *chip) execute(ctx context.Context, code byte, p []byte) []byte {
	switch {
	case code == getFirmwareVersion:
		return []byte{0x33, 0x02, 0x07, 0x07}
	case code == rfConfiguration:
		if p[0] == 1 && p[1]&1 == 0 {
			c.leave()
		}
		return nil
	case code == inListPassiveTarget:
		return c.list(ctx, p[1])
	case code == inJumpForDEP && p[0] == 1:
		pause(ctx, activeWait)
		return []byte{statusTimeout}
	case code == inJumpForDEP:
		return c.jump(ctx, p[3+5+10:]) // after the mode, the poll and the NFCID3
	case code == tgInitAsTarget:
		return c.listen(ctx, p[36:][:p[35]])
	case code == inRelease:
		c.leave()
		return []byte{statusOK}
	case c.link == nil:
	case code == inDataExchange && p[0]&moreFollows == 0:
		pause(ctx, chipPace)
		if c.link.Send(ctx, p[1:]) != nil {
			return []byte{statusTimeout}
		}
		fallthrough
	case code == tgGetData:
		if data, _, err := c.link.Receive(ctx); err == nil {
			return append([]byte{statusOK}, data...)
		}
	case code == tgSetData:
		if pause(ctx, chipPace); c.link.Send(ctx, p) == nil {
			return []byte{statusOK}
		}
	}
	return []byte{statusReleased}
}

// leave drops the field, or forgets the initiator.
func (c *chip) leave() {
	_ = c.Release(context.Background()) // the model's radio never fails
	c.link = nil
}

func (c *chip) list(ctx context.Context, modulation byte) []byte {
	c.leave()
	if pause(ctx, chipPace); modulation > 2 {
		return []byte{0}
	}
	contact, err := c.Poll(ctx, drivers.Rate106<<modulation)
	switch {
	case modulation == 0 && errors.Is(err, drivers.ErrNotDEP):
		return []byte{1, 1, 0x00, 0x04, 0x20, 4, 8, 1, 2, 3} // a card with ISO-DEP
	case err != nil:
		return []byte{0}
	case modulation == 0:
		return []byte{1, 1, 0x01, 0x01, 0x40, 4, 8, 0, 0, 0}
	}
	return slices.Concat([]byte{1, 1, 18, 0x01}, contact.NFCID2, make([]byte, 8))
}

func (c *chip) jump(ctx context.Context, general []byte) []byte {
	c.leave()
	contact, err := c.Poll(ctx, drivers.Rate424)
	if err == nil {
		c.link, err = dep.Activate(ctx, c.Radio, contact, dep.Config{General: general})
	}
	if err != nil {
		return []byte{statusTimeout}
	}
	_, nfcid3 := c.link.NFCID3s()
	return slices.Concat([]byte{statusOK, 1}, nfcid3, []byte{0, 0, 0, 10, 0x32}, c.link.PeerGeneral())
}

func (c *chip) listen(ctx context.Context, general []byte) []byte {
	const depAt424 = 0x26
	for c.leave(); ctx.Err() == nil; {
		contact, first, err := c.Listen(ctx, time.Hour)
		reply := append([]byte{depAt424, byte(1 + len(first))}, first...)
		if err != nil {
			continue
		}
		if c.link, err = dep.Accept(ctx, c.Radio, contact, first, dep.Config{General: general, WT: 10}); err == nil {
			return reply
		}
	}
	return nil
}
