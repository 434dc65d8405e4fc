//go:build interop

package pcsc_test

import (
	"context"
	"encoding/binary"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/test/usb"
)

// An acr122u is a model of that reader, as far as libccid sees it: a device of the USB class CCID, revision 1.1.
type acr122u struct {
	t testing.TB

	mu    sync.Mutex
	cable *usb.Cable
	card  *card
	lying context.Context // ends when the card leaves
	leave context.CancelFunc
}

// Endpoints, messages (CCID, 6.1 to 6.3) and their status (6.2.6).
const (
	notifications = usb.In | 1
	requests      = 2
	replies       = usb.In | 2

	setParameters, powerOn, powerOff, getSlotStatus, transfer = 0x61, 0x62, 0x63, 0x65, 0x6F
	dataBlock, slotStatus, parameters, slotChange             = 0x80, 0x81, 0x82, 0x50

	noCard, failed, moreTime = 0x02, 0x40, 0x80
	cardMute                 = 0xFE
)

func (*acr122u) name() string { return "ACS ACR122U PICC Interface 00 00" }

func (r *acr122u) plug() {
	class, _ := binary.Append(nil, binary.LittleEndian, struct { // 5.1, with the values of firmware 2.07
		Length, Type                    byte
		Release                         uint16
		LastSlot, Voltages              byte
		Protocols, Clock, MaxClock      uint32
		_                               byte
		Rate, MaxRate                   uint32
		_                               byte
		MaxIFSD, _, _, Features, MaxLen uint32
		_                               [5]byte
		BusySlots                       byte
	}{
		Length: 54, Type: 0x21, Release: 0x100, Voltages: 7, Protocols: 2, Clock: 4000, MaxClock: 4000,
		Rate: 10752, MaxRate: 250000, MaxIFSD: 256, Features: 0x20040, MaxLen: 271, BusySlots: 1,
	})
	cable := usb.Plug(r.t, 1, usb.Device{
		Vendor: 0x072F, Product: 0x2200, Release: 0x207, Manufacturer: "ACS", Name: "ACR122U PICC Interface",
		Class: 0x0B, Descriptors: class,
		Endpoints: []usb.Endpoint{{Address: notifications, Interrupt: true}, {Address: requests}, {Address: replies}},
		Receive:   r.receive,
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cable = cable
}

func (r *acr122u) unplug() { r.cable.Unplug() }

func (r *acr122u) hold(ctx context.Context, c *card) {
	ctx, leave := context.WithCancel(ctx)
	set := func(c *card, change byte) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.card, r.lying, r.leave = c, ctx, leave
		r.cable.Send(notifications, []byte{slotChange, change})
	}
	set(c, 3)
	<-ctx.Done()
	set(nil, 2)
	c.powerOff()
}

func (r *acr122u) receive(cable *usb.Cable, _ byte, request []byte) {
	r.mu.Lock()
	c, lying, leave := r.card, r.lying, r.leave
	r.mu.Unlock()
	reply := func(kind, status, problem byte, data []byte) {
		header := binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(data)))
		cable.Send(replies, append(append(header, request[5], request[6], status, problem, 0), data...))
	}
	switch kind := request[0]; {
	case c == nil && (kind == getSlotStatus || kind == powerOff):
		reply(slotStatus, noCard, 0, nil)
	case c == nil:
		reply(dataBlock, failed|noCard, cardMute, nil)
	case kind == getSlotStatus:
		reply(slotStatus, 0, 0, nil)
	case kind == powerOff:
		c.powerOff()
		reply(slotStatus, 0, 0, nil)
	case kind == powerOn:
		c.powerOff()
		reply(dataBlock, 0, 0, c.atr)
	case kind == setParameters:
		reply(parameters, 0, 0, request[10:])
	case kind == transfer:
		answered := make(chan []byte, 1)
		go func() { answered <- c.transmit(lying, request[10:]) }()
		go func() {
			for {
				select {
				case <-time.After(time.Second):
					reply(dataBlock, moreTime, 1, nil)
					continue
				case answer := <-answered:
					if answer != nil {
						reply(dataBlock, 0, 0, answer)
						return
					}
				}
				leave()
				reply(dataBlock, failed|noCard, cardMute, nil)
				return
			}
		}()
	default:
		reply(slotStatus, failed, 0, nil)
	}
}
