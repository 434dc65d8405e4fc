package dep

import (
	"errors"
	"slices"

	"example.com/nfcsec/drivers"
)

// NFC-SEC's mapping onto NFC-DEP. These two values are reconstructed: they have
// not been checked against the text of ECMA-340 or ECMA-385.
const (
	ppSecure          = 0x80 // in PP: this end takes protected PDUs
	protected pduType = 0x20 // in PFB: a protected PDU
)

// A frame starts with its direction and its command.
const (
	request  = 0xD4
	response = 0xD5 // with the command's code plus one

	cmdATR = 0x00
	cmdWUP = 0x02
	cmdPSL = 0x04
	cmdDEP = 0x06
	cmdDSL = 0x08
	cmdRLS = 0x0A
)

const (
	maxFrame  = 254
	nfcid2Len = 8
	nfcid3Len = 10
	atrReqLen = 16 // without general bytes
	atrResLen = 17
	maxATR    = 64
	maxDID    = 14
	maxWT     = 14
	maxRTOX   = 59

	ppGeneral = 0x02
	ppNAD     = 0x01

	pfbType = 0xE0
	pfbFlag = 0x10 // MI in a data PDU; makes a NACK of an ACK, and an RTOX of an ATN
	pfbNAD  = 0x08
	pfbDID  = 0x04
	pfbPNI  = 0x03
)

var (
	frameSizes = [...]int{64, 128, 192, maxFrame}                                     // by LR
	rates      = [...]drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424} // by DSI or DRI
)

// What is wrong with a frame.
var (
	errCut     = errors.New("a frame is cut short")
	errLong    = errors.New("a frame is too long")
	errCommand = errors.New("a frame has an unexpected command")
	errPFB     = errors.New("a PDU is of no known type")
	errRTOX    = errors.New("an RTOX is not from 1 to 59")
	errDID     = errors.New("a frame has the wrong DID")
	errNAD     = errors.New("a PDU has a NAD that was not agreed")
	errPNI     = errors.New("a PDU has the wrong packet number")
	errOrder   = errors.New("a PDU is out of place")
	errRate    = errors.New("a PSL_REQ asks for a rate that the reader lacks")
)

// lengthReduction returns the largest LR whose frames fit in size octets, or 0.
func lengthReduction(size int) byte {
	lr := byte(len(frameSizes) - 1)
	for lr > 0 && frameSizes[lr] > size {
		lr--
	}
	return lr
}

// divisor returns the DSI or DRI of a rate.
func divisor(rate drivers.Rate) (byte, bool) {
	i := slices.Index(rates[:], rate)
	return byte(i), i >= 0
}

// appendHeader starts a request or a response.
func appendHeader(b []byte, direction, command byte) []byte {
	return append(b, direction, command+direction-request)
}

// is reports whether frame is the given request or response.
func is(frame []byte, direction, command byte) bool {
	return len(frame) >= 2 && frame[0] == direction && frame[1] == command+direction-request
}

// appendEnd appends a DSL or an RLS, which have a DID only if one is in use.
func appendEnd(b []byte, direction, command, did byte) []byte {
	b = appendHeader(b, direction, command)
	if did != 0 {
		b = append(b, did)
	}
	return b
}

// attributes are the contents of an ATR_REQ or an ATR_RES.
type attributes struct {
	nfcid3   [nfcid3Len]byte
	did      byte
	wt       byte // ATR_RES only
	maxFrame int
	nad      bool
	secure   bool
	general  []byte
}

func (a *attributes) append(b []byte, direction byte) []byte {
	b = append(appendHeader(b, direction, cmdATR), a.nfcid3[:]...)
	b = append(b, a.did, 0, 0) // BS and BR offer only rates above 424 kbit/s
	if direction == response {
		b = append(b, a.wt)
	}
	pp := lengthReduction(a.maxFrame)<<4 | bit(a.secure, ppSecure) | bit(len(a.general) > 0, ppGeneral) | bit(a.nad, ppNAD)
	return append(append(b, pp), a.general...)
}

// parseAttributes keeps no reference to frame.
func parseAttributes(frame []byte, direction byte) (attributes, error) {
	fixed := atrReqLen
	if direction == response {
		fixed = atrResLen
	}
	switch {
	case !is(frame, direction, cmdATR):
		return attributes{}, errCommand
	case len(frame) < fixed:
		return attributes{}, errCut
	case len(frame) > maxATR:
		return attributes{}, errLong
	}
	pp := frame[fixed-1]
	a := attributes{
		nfcid3:   [nfcid3Len]byte(frame[2:]),
		did:      frame[2+nfcid3Len],
		maxFrame: frameSizes[pp>>4&3],
		nad:      pp&ppNAD != 0,
		secure:   pp&ppSecure != 0,
	}
	if a.did > maxDID {
		return attributes{}, errDID
	}
	if direction == response {
		a.wt = min(frame[fixed-2]&0x0F, maxWT)
	}
	if pp&ppGeneral != 0 {
		a.general = append(a.general, frame[fixed:]...)
	}
	return a, nil
}

// A pduType is the upper half of a PFB, less MI.
type pduType byte

const (
	information pduType = 0x00
	ack         pduType = 0x40
	nack        pduType = 0x50
	attention   pduType = 0x80
	extension   pduType = 0x90 // RTOX
)

func (t pduType) carriesData() bool { return t == information || t == protected }

// A pdu is the contents of a DEP_REQ or a DEP_RES.
type pdu struct {
	typ    pduType
	more   bool
	pni    byte
	did    byte // 0 if absent
	hasNAD bool
	nad    byte
	data   []byte
}

// headerLen is the length of the frame without its data.
func (p *pdu) headerLen() int { return 3 + int(bit(p.did != 0, 1)+bit(p.hasNAD, 1)) }

func (p *pdu) append(b []byte, direction byte) []byte {
	pfb := byte(p.typ) | bit(p.more, pfbFlag) | bit(p.hasNAD, pfbNAD) | bit(p.did != 0, pfbDID) | p.pni
	b = append(appendHeader(b, direction, cmdDEP), pfb)
	if p.did != 0 {
		b = append(b, p.did)
	}
	if p.hasNAD {
		b = append(b, p.nad)
	}
	return append(b, p.data...)
}

// parsePDU returns a pdu whose data is part of frame.
func parsePDU(frame []byte, direction byte) (pdu, error) {
	if len(frame) < 3 {
		return pdu{}, errCut
	}
	if !is(frame, direction, cmdDEP) {
		return pdu{}, errCommand
	}
	pfb, rest := frame[2], frame[3:]
	p := pdu{typ: pduType(pfb & pfbType), pni: pfb & pfbPNI, hasNAD: pfb&pfbNAD != 0}
	if pfb&pfbDID != 0 {
		if len(rest) == 0 {
			return pdu{}, errCut
		}
		p.did, rest = rest[0], rest[1:]
	}
	if p.hasNAD {
		if len(rest) == 0 {
			return pdu{}, errCut
		}
		p.nad, rest = rest[0], rest[1:]
	}
	p.data = rest
	if p.typ.carriesData() {
		p.more = pfb&pfbFlag != 0
		return p, nil
	}
	switch p.typ |= pduType(pfb & pfbFlag); p.typ {
	case ack, nack, attention:
		if len(rest) != 0 {
			return pdu{}, errLong
		}
	case extension:
		if len(rest) != 1 || p.rtox() == 0 || p.rtox() > maxRTOX {
			return pdu{}, errRTOX
		}
	default:
		return pdu{}, errPFB
	}
	return p, nil
}

// rtox returns the factor that an RTOX asks for. The two bits above it tell a power level.
func (p *pdu) rtox() byte { return p.data[0] & 0x3F }

func nextPNI(pni byte) byte     { return (pni + 1) & pfbPNI }
func previousPNI(pni byte) byte { return (pni - 1) & pfbPNI }

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
