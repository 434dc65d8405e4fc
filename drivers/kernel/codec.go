package kernel

import (
	"errors"
	"fmt"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// A request is a command of the generic netlink family "nfc" (linux/nfc.h).
// Each command uses only some of the fields.
type request struct {
	command   uint8
	device    uint32
	target    uint32
	initiator uint32 // protocols to poll for
	listener  uint32 // protocols to answer
	miu       int
	service   string
	all       bool // GET_DEVICE: every device, not one
}

// encode returns the request's message and the flags to send it with.
func (r request) encode() (genetlink.Message, netlink.HeaderFlags, error) {
	flags := netlink.Request | netlink.Acknowledge
	attrs := netlink.NewAttributeEncoder()
	if !r.all {
		attrs.Uint32(unix.NFC_ATTR_DEVICE_INDEX, r.device)
	}
	switch r.command {
	case unix.NFC_CMD_GET_DEVICE:
		flags = netlink.Request
		if r.all {
			flags |= netlink.Dump
		}
	case unix.NFC_CMD_GET_TARGET:
		flags = netlink.Request | netlink.Dump
	case unix.NFC_CMD_START_POLL:
		attrs.Uint32(unix.NFC_ATTR_IM_PROTOCOLS, r.initiator)
		attrs.Uint32(unix.NFC_ATTR_TM_PROTOCOLS, r.listener)
	case unix.NFC_CMD_DEP_LINK_UP:
		attrs.Uint32(unix.NFC_ATTR_TARGET_INDEX, r.target)
		attrs.Uint8(unix.NFC_ATTR_COMM_MODE, unix.NFC_COMM_PASSIVE)
	case unix.NFC_CMD_DEP_LINK_DOWN, unix.NFC_CMD_DEACTIVATE_TARGET:
		// DEP_LINK_DOWN insists on an index even in the target role, and ignores it.
		attrs.Uint32(unix.NFC_ATTR_TARGET_INDEX, r.target)
	case unix.NFC_CMD_LLC_GET_PARAMS:
		// The kernel insists on this attribute too, and ignores it.
		flags = netlink.Request
		attrs.String(unix.NFC_ATTR_FIRMWARE_NAME, "-")
	case unix.NFC_CMD_LLC_SDREQ:
		attrs.Nested(unix.NFC_ATTR_LLC_SDP, func(list *netlink.AttributeEncoder) error {
			list.Nested(1, func(entry *netlink.AttributeEncoder) error {
				entry.String(unix.NFC_SDP_ATTR_URI, r.service)
				return nil
			})
			return nil
		})
	case unix.NFC_CMD_LLC_SET_PARAMS:
		attrs.Uint8(unix.NFC_ATTR_LLC_PARAM_LTO, uint8(linkTimeout/ltoUnit))
		attrs.Uint16(unix.NFC_ATTR_LLC_PARAM_MIUX, uint16(r.miu-minMIU))
	}
	data, err := attrs.Encode()
	header := genetlink.Header{Command: r.command, Version: unix.NFC_GENL_VERSION}
	return genetlink.Message{Header: header, Data: data}, flags, err
}

// A report is an event, or one entry of a reply.
type report struct {
	command   uint8
	device    uint32
	hasDevice bool
	name      string
	target    uint32
	protocols uint32
	rfMode    uint8
}

// decode parses an event or a reply. It skips attributes that it does not know.
func decode(m genetlink.Message) (report, error) {
	r := report{command: m.Header.Command, rfMode: unix.NFC_RF_NONE}
	attrs, err := netlink.NewAttributeDecoder(m.Data)
	if err != nil {
		return report{}, fmt.Errorf("NFC netlink message %d: %w", r.command, err)
	}
	for attrs.Next() {
		switch attrs.Type() {
		case unix.NFC_ATTR_DEVICE_INDEX:
			r.device, r.hasDevice = attrs.Uint32(), true
		case unix.NFC_ATTR_DEVICE_NAME:
			r.name = attrs.String()
		case unix.NFC_ATTR_TARGET_INDEX:
			r.target = attrs.Uint32()
		case unix.NFC_ATTR_PROTOCOLS:
			r.protocols = attrs.Uint32()
		case unix.NFC_ATTR_RF_MODE:
			r.rfMode = attrs.Uint8()
		}
	}
	if err = attrs.Err(); err == nil && r.rfMode > unix.NFC_RF_NONE {
		err = errors.New("unknown RF mode")
	}
	if err != nil {
		return report{}, fmt.Errorf("NFC netlink message %d: %w", r.command, err)
	}
	return r, nil
}

// concerns reports whether an event is about the given device. TARGET_LOST
// alone carries the device's name in place of its index.
func (r report) concerns(device Info) bool {
	if r.hasDevice {
		return r.device == device.index
	}
	return r.name == device.Name
}

// endsLink reports whether an event means that the link is over. Some drivers
// send TM_DEACTIVATED or TARGET_LOST with no DEP_LINK_DOWN.
func (r report) endsLink() bool {
	switch r.command {
	case unix.NFC_CMD_DEP_LINK_DOWN, unix.NFC_EVENT_TM_DEACTIVATED, unix.NFC_EVENT_TARGET_LOST:
		return true
	}
	return false
}

func (r report) isLinkUp() bool { return r.command == unix.NFC_CMD_DEP_LINK_UP }

// isArrival reports whether an event ends a poll.
func (r report) isArrival() bool { return r.isLinkUp() || r.command == unix.NFC_EVENT_TARGETS_FOUND }

// peer returns what a DEP_LINK_UP event says of the link.
func (r report) peer() peer {
	if r.rfMode == unix.NFC_RF_TARGET {
		return peer{role: drivers.Target}
	}
	return peer{role: drivers.Initiator, target: r.target}
}
