// Package usb plugs a model of a USB device into the guest of package vm, so that
// the kernel's real drivers, and libusb's users, have something to drive.
//
// The kernel's end is vhci-hcd, the host controller of USB/IP. The guest must have
// been given [Module].
package usb

import (
	"encoding/binary"
	"unicode/utf16"
)

// A Device is a full-speed device with one interface. Its functions are called
// one at a time, and hold up every transfer while they run.
type Device struct {
	Vendor, Product, Release uint16
	Manufacturer, Name       string
	// Class is the interface's, and Descriptors are those that the class defines.
	Class       byte
	Descriptors []byte
	Endpoints   []Endpoint

	// Control, if set, answers the requests of the class and the vendor. The reply
	// is cut to the length that was asked for. If ok is false the request stalls.
	Control func(r Request) (reply []byte, ok bool)
	// Receive, if set, takes each transfer to an OUT endpoint. It may call [Cable.Send].
	Receive func(c *Cable, endpoint byte, data []byte)
}

// An Endpoint moves packets of 64 octets. An address with [In] set sends to the host.
type Endpoint struct {
	Address   byte
	Interrupt bool // otherwise bulk
}

// In marks an endpoint's address, or a request's type, as from the device to the host.
const In = 0x80

// A Request is a control transfer (USB 2.0, 9.3).
type Request struct {
	Type, Request        byte
	Value, Index, Length uint16
	// Data is what the host sent with it.
	Data []byte
}

// USB 2.0, tables 9-2 and 9-4 to 9-13.
const (
	typeMask = 0x60 // zero in a standard request

	getStatus        = 0
	getDescriptor    = 6
	getConfiguration = 8

	deviceDescriptor        = 1
	configurationDescriptor = 2
	stringDescriptor        = 3
	interfaceDescriptor     = 4
	endpointDescriptor      = 5

	bulk       = 2
	interrupt  = 3
	packetSize = 64
)

var le = binary.LittleEndian

func (d *Device) control(r Request) (reply []byte, ok bool) {
	switch {
	case r.Type&typeMask != 0 && d.Control != nil:
		return d.Control(r)
	case r.Type&typeMask != 0:
		return nil, false
	case r.Request == getStatus:
		return []byte{0, 0}, true
	case r.Request == getConfiguration:
		return []byte{1}, true
	case r.Request == getDescriptor:
		reply = d.describe(byte(r.Value>>8), byte(r.Value))
		return reply, reply != nil
	}
	return nil, r.Type&In == 0 // there is nothing to set or to clear
}

func (d *Device) describe(kind, index byte) []byte {
	switch {
	case kind == deviceDescriptor:
		// USB 2.0, the class left to the interface; then two strings, and one configuration.
		body, _ := binary.Append([]byte{0, 2, 0, 0, 0, packetSize}, le, []uint16{d.Vendor, d.Product, d.Release})
		return descriptor(kind, append(body, 1, 2, 0, 1)...)
	case kind == configurationDescriptor:
		return d.configuration()
	case kind == stringDescriptor && index == 0:
		return descriptor(kind, 0x09, 0x04) // English
	case kind == stringDescriptor && index <= 2:
		var text []byte
		for _, unit := range utf16.Encode([]rune([]string{d.Manufacturer, d.Name}[index-1])) {
			text = le.AppendUint16(text, unit)
		}
		return descriptor(kind, text...)
	}
	return nil
}

func (d *Device) configuration() []byte {
	all := descriptor(configurationDescriptor, 0, 0, 1, 1, 0, 0x80, 100) // one interface, 200 mA from the bus
	all = append(all, descriptor(interfaceDescriptor, 0, 0, byte(len(d.Endpoints)), d.Class, 0, 0, 0)...)
	all = append(all, d.Descriptors...)
	for _, e := range d.Endpoints {
		var kind, interval byte = bulk, 0
		if e.Interrupt {
			kind, interval = interrupt, 10
		}
		all = append(all, descriptor(endpointDescriptor, e.Address, kind, packetSize, 0, interval)...)
	}
	le.PutUint16(all[2:], uint16(len(all)))
	return all
}

func descriptor(kind byte, body ...byte) []byte {
	return append([]byte{byte(2 + len(body)), kind}, body...)
}
