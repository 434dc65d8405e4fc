package isodep

import (
	"errors"
	"time"
)

const (
	crcLen   = 2
	maxBlock = 254
	maxFWI   = 14
	maxWTXM  = 59
	maxCID   = 14

	startRATS = 0xE0
	startPPS  = 0xD0 // with the CID in its lower half

	// In T0, the second octet of an ATS: which interface octets follow.
	hasTA = 0x10
	hasTB = 0x20
	hasTC = 0x40

	pcbChaining = 0x10
	pcbCID      = 0x08
	pcbNAD      = 0x04
	pcbNumber   = 0x01
)

// frameSizes is indexed by FSDI or FSCI. Higher codes mean more than a radio takes.
var frameSizes = [...]int{16, 24, 32, 40, 48, 64, 96, 128, maxBlock + crcLen}

// What is wrong with a block.
var (
	errCut    = errors.New("a block is cut short")
	errLong   = errors.New("a block is too long")
	errPCB    = errors.New("a block is of no known type")
	errWTXM   = errors.New("a request for more time is not from 1 to 59 waiting times")
	errCID    = errors.New("a block has the wrong CID")
	errNAD    = errors.New("a block has a NAD that was not agreed")
	errNumber = errors.New("a block has the wrong number")
	errOrder  = errors.New("a block is out of place")
	errATS    = errors.New("the ATS is not as long as it says")
)

// frameSize returns the size that the lower half of an octet stands for.
func frameSize(code byte) int { return frameSizes[min(int(code&0x0F), len(frameSizes)-1)] }

// sizeCode returns the largest code whose frames fit in size octets, or 0.
func sizeCode(size int) byte {
	code := byte(len(frameSizes) - 1)
	for code > 0 && frameSizes[code] > size {
		code--
	}
	return code
}

// waitingTime returns the FWT for an FWI, or the SFGT for an SFGI: 4096 / 13.56 MHz × 2^FWI.
func waitingTime(fwi uint8) time.Duration { return (4096 * time.Second << fwi) / 13_560_000 }

// extended returns the waiting time after S(WTX), which never exceeds that of FWI 14 (7.3).
func extended(fwt time.Duration, wtxm byte) time.Duration {
	return min(fwt*time.Duration(wtxm), waitingTime(maxFWI))
}

// An ats is what a reader needs of a card's answer to RATS (5.2).
type ats struct {
	frameSize int
	fwi, sfgi uint8
}

// append gives the ATS of a card that stays at 106 kbit/s, and takes a CID but no NAD.
func (a ats) append(b []byte) []byte {
	return append(b, 5, hasTA|hasTB|hasTC|sizeCode(a.frameSize), 0x80, a.fwi<<4|a.sfgi, 0x02)
}

// parseATS takes the default for each value that is left out or is reserved.
func parseATS(frame []byte) (ats, error) {
	a := ats{frameSize: 32, fwi: 4}
	if len(frame) == 0 || int(frame[0]) != len(frame) {
		return ats{}, errATS
	}
	if len(frame) == 1 {
		return a, nil
	}
	t0, rest := frame[1], frame[2:]
	a.frameSize = frameSize(t0)
	for _, flag := range [...]byte{hasTA, hasTB, hasTC} {
		if t0&flag == 0 {
			continue
		}
		if len(rest) == 0 {
			return ats{}, errATS
		}
		if fwi := rest[0] >> 4; flag == hasTB && fwi <= maxFWI {
			a.fwi = fwi
		}
		if sfgi := rest[0] & 0x0F; flag == hasTB && sfgi <= maxFWI {
			a.sfgi = sfgi
		}
		rest = rest[1:]
	}
	return a, nil
}

// A blockType is a PCB less its flags and its block number (7.1.1.1).
type blockType byte

const (
	information blockType = 0x02
	ack         blockType = 0xA2
	nak         blockType = 0xB2
	deselect    blockType = 0xC2
	extension   blockType = 0xF2 // S(WTX)
)

// A block is an I-block, an R-block or an S-block.
type block struct {
	typ    blockType
	more   bool
	number byte
	hasCID bool
	cid    byte
	data   []byte
}

// headerLen is the length of the block without its data.
func (b *block) headerLen() int { return 1 + int(bit(b.hasCID, 1)) }

func (b *block) append(to []byte) []byte {
	to = append(to, byte(b.typ)|bit(b.more, pcbChaining)|bit(b.hasCID, pcbCID)|b.number)
	if b.hasCID {
		to = append(to, b.cid)
	}
	return append(to, b.data...)
}

// parseBlock returns a block whose data is part of frame.
func parseBlock(frame []byte) (block, error) {
	if len(frame) == 0 {
		return block{}, errCut
	}
	pcb := frame[0]
	b := block{typ: blockType(pcb &^ (pcbCID | pcbNumber)), number: pcb & pcbNumber, hasCID: pcb&pcbCID != 0, data: frame[1:]}
	if b.hasCID {
		if len(b.data) == 0 {
			return block{}, errCut
		}
		b.cid, b.data = b.data[0]&0x0F, b.data[1:] // the upper half tells a power level
	}
	switch {
	case b.typ&^(pcbChaining|pcbNAD) == information:
		if pcb&pcbNAD != 0 {
			return block{}, errNAD
		}
		b.typ, b.more = information, pcb&pcbChaining != 0
	case b.typ == ack, b.typ == nak, b.typ == deselect && b.number == 0:
		if len(b.data) != 0 {
			return block{}, errLong
		}
	case b.typ == extension && b.number == 0:
		if len(b.data) != 1 || b.wtxm() == 0 || b.wtxm() > maxWTXM {
			return block{}, errWTXM
		}
	default:
		return block{}, errPCB
	}
	return b, nil
}

// wtxm returns the factor that an S(WTX) asks for. The two bits above it tell a power level.
func (b *block) wtxm() byte { return b.data[0] & 0x3F }

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
