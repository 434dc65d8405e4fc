// Package trace records a reader's traffic in a pcapng file, and reads it back.
//
// Each run of the daemon adds one section with one interface, named for the
// reader, of link type USER0. A packet is a four-octet header and one frame:
//
//	version  1
//	layer    0 NFC-DEP from D4 or D5 on, 1 LLCP, 2 an ISO-DEP block, 3 an APDU
//	flags    1 from the target or card, 2 sent by the end that recorded it, 4 recovery
//	rate     0 unknown, 1 106 kbit/s, 2 212, 3 424
package trace

import (
	"encoding/binary"
	"slices"

	"example.com/nfcsec/drivers"
)

// Block types and options of pcapng (draft-ietf-opsawg-pcapng).
const (
	blockSection    = 0x0a0d0d0a
	blockInterface  = 1
	blockStatistics = 5
	blockPacket     = 6

	byteOrderMagic = 0x1a2b3c4d

	optComment       = 1
	optApplication   = 4 // shb_userappl
	optName          = 2 // if_name
	optResolution    = 9 // if_tsresol
	optDroppedBefore = 4 // epb_dropcount
	optDroppedInAll  = 7 // isb_osdrop

	linkType = 147 // LINKTYPE_USER0

	// maxBlock is far above the longest frame, a full LLCP PDU.
	maxBlock = 128 << 10
	maxFrame = 64 << 10
)

// The packet header.
const (
	headerLen     = 4
	headerVersion = 1

	flagFromTarget = 1
	flagSent       = 2
	flagRecovery   = 4
)

var (
	rates = []drivers.Rate{0, drivers.Rate106, drivers.Rate212, drivers.Rate424}
	le    = binary.LittleEndian
)

// FromTarget reports which way a frame went.
func FromTarget(f drivers.Frame) bool { return f.Sent == (f.Role == drivers.Target) }

func appendHeader(b []byte, f drivers.Frame) []byte {
	var flags byte
	if FromTarget(f) {
		flags |= flagFromTarget
	}
	if f.Sent {
		flags |= flagSent
	}
	if f.Recovery {
		flags |= flagRecovery
	}
	return append(b, headerVersion, byte(f.Layer), flags, byte(max(0, slices.Index(rates, f.Rate))))
}

func parseFrame(packet []byte) (drivers.Frame, bool) {
	if len(packet) < headerLen || packet[0] != headerVersion {
		return drivers.Frame{}, false
	}
	flags := packet[2]
	f := drivers.Frame{
		Layer: drivers.Layer(packet[1]), Role: drivers.Initiator,
		Sent: flags&flagSent != 0, Recovery: flags&flagRecovery != 0, Data: packet[headerLen:],
	}
	if f.Sent == (flags&flagFromTarget != 0) {
		f.Role = drivers.Target
	}
	if int(packet[3]) < len(rates) {
		f.Rate = rates[packet[3]]
	}
	return f, true
}
