package pn53x

import (
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

// The chip's commands.
const (
	Diagnose              = 0x00
	GetFirmwareVersion    = 0x02
	ReadRegister          = 0x06
	WriteRegister         = 0x08
	SetSerialBaudRate     = 0x10
	SetParameters         = 0x12
	SAMConfiguration      = 0x14
	RFConfiguration       = 0x32
	InCommunicateThru     = 0x42
	InListPassiveTarget   = 0x4A
	TgGetInitiatorCommand = 0x88
	TgInitAsTarget        = 0x8C
	TgResponseToInitiator = 0x90
)

// The items of RFConfiguration.
const (
	itemField   = 0x01
	itemTimings = 0x02
	itemResends = 0x04
	itemRetries = 0x05
)

// FieldCommand returns the command that switches the field. With AutoRFCA set,
// the chip keeps its own off while another reader's is there.
func FieldCommand(on bool) []byte {
	const autoRFCA, rfOn = 0x02, 0x01
	if on {
		return []byte{RFConfiguration, itemField, autoRFCA | rfOn}
	}
	return []byte{RFConfiguration, itemField, autoRFCA}
}

// The registers of the contactless interface, all on one page.
const (
	registerPage  = 0x63
	regMode       = 0x01
	regTxMode     = 0x02
	regRxMode     = 0x03
	regTxAuto     = 0x05
	regBitFraming = 0x3D

	modePlain   = 0x3B // the reset value
	modeSync    = 0x7B // at 106 kbit/s the chip adds and strips the start octet
	crcOn       = 0x80 // in TxMode and RxMode
	rxNoError   = 0x08 // in RxMode: pass over noise of less than four bits
	force100ASK = 0x40 // in TxAuto: type A's modulation
)

const startOctet = 0xF0

// HasStatus reports whether a command's reply starts with a status.
func HasStatus(code byte) bool {
	return code == InCommunicateThru || code == TgGetInitiatorCommand || code == TgResponseToInitiator
}

// rates is indexed by the chip's code for each.
var rates = [...]drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424}

func rateCode(rate drivers.Rate) (byte, error) {
	for code, r := range rates {
		if r == rate {
			return byte(code), nil
		}
	}
	return 0, fmt.Errorf("%w: no rate of %d kbit/s", drivers.ErrProtocol, uint16(rate))
}

// modeBits returns TxMode or RxMode for a rate: CRC on, the speed, and the framing.
func modeBits(rate drivers.Rate) byte {
	switch rate {
	case drivers.Rate212:
		return 0x92
	case drivers.Rate424:
		return 0xA2
	}
	return 0x80
}

// The chip's timer runs for 100 µs × 2^(code-1).
const (
	maxTimerCode = 16
	MaxTimer     = 100 * time.Microsecond << (maxTimerCode - 1)
)

func timerLength(code byte) time.Duration { return 100 * time.Microsecond << (code - 1) }

// timerCode returns the shortest timer that is no shorter than d, or else the longest.
func timerCode(d time.Duration) byte {
	code := byte(1)
	for code < maxTimerCode && timerLength(code) < d {
		code++
	}
	return code
}

// ShortReply is how a chip fails that sends too little.
const ShortReply = "sent an empty or cut reply"

func (r *radio) failShort() error { return r.chip.Fail(ShortReply) }

// checkStatus takes the status off a reply.
func (r *radio) checkStatus(reply []byte) ([]byte, error) {
	if len(reply) == 0 {
		return nil, r.failShort()
	}
	switch status := reply[0] & 0x3F; status {
	case 0x00:
		return reply[1:], nil
	case 0x01:
		return nil, drivers.ErrTimeout
	case 0x0A, 0x25, 0x27, 0x29, 0x2B, 0x31: // no field, released, or no longer in the role
		return nil, drivers.ErrLost
	case 0x0D:
		return nil, r.chip.Fail("has overheated")
	case 0x2D:
		return nil, r.chip.Fail("draws too much current")
	}
	// Anyone in range can cause the rest, so none may take the reader down.
	return nil, drivers.ErrDamaged
}

// unframe checks and removes LEN, and the start octet if there should be one.
func unframe(b []byte, start bool) ([]byte, error) {
	if start {
		if len(b) == 0 || b[0] != startOctet {
			return nil, drivers.ErrDamaged
		}
		b = b[1:]
	}
	if len(b) < 3 || int(b[0]) != len(b) {
		return nil, drivers.ErrDamaged
	}
	return b[1:], nil
}
