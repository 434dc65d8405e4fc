package llcp

import (
	"encoding/binary"
	"fmt"

	"example.com/nfcsec/drivers"
)

// A SAP is a service access point: the six-bit address of one end of a
// connection or of a datagram.
type SAP uint8

// The address space (LLCP 1.1, 4.2.1).
const (
	sapLink      SAP = 0
	sapDiscovery SAP = 1
	sapSNEP      SAP = 4
	sapNamed     SAP = 16 // the first of those that discovery advertises
	sapDialled   SAP = 32 // the first of those that it does not
	sapAnonymous SAP = 63 // the source of datagrams that belong to no service
)

// A ptype is the type of a PDU (4.3).
type ptype uint8

const (
	typeSYMM    ptype = 0
	typePAX     ptype = 1
	typeAGF     ptype = 2
	typeUI      ptype = 3
	typeCONNECT ptype = 4
	typeDISC    ptype = 5
	typeCC      ptype = 6
	typeDM      ptype = 7
	typeFRMR    ptype = 8
	typeSNL     ptype = 9
	typeI       ptype = 12
	typeRR      ptype = 13
	typeRNR     ptype = 14
)

func (t ptype) numbered() bool { return t == typeI || t == typeRR || t == typeRNR }

// The reasons of a DM PDU (4.3.8). Linux ends a pending connect on dmNoService
// and dmRejected alone, so we never refuse with another.
const (
	dmDisconnected = 0x00
	dmNoConnection = 0x01
	dmNoService    = 0x02
	dmRejected     = 0x03
	dmTemporary    = 0x20
)

// The flags of an FRMR PDU (4.3.9).
const (
	frmrMalformed   = 0x80 // W
	frmrInformation = 0x40 // I
	frmrNR          = 0x20 // R
	frmrNS          = 0x10 // S
)

// The parameter types (4.5).
const (
	tlvVERSION = 1
	tlvMIUX    = 2
	tlvWKS     = 3
	tlvLTO     = 4
	tlvRW      = 5
	tlvSN      = 6
	tlvOPT     = 7
	tlvSDREQ   = 8
	tlvSDRES   = 9
)

const (
	headerLen = 2
	seqMask   = 0x0f // sequence numbers count modulo 16
)

// A pdu is a parsed PDU. Its information field points into the frame.
type pdu struct {
	dsap, ssap SAP
	typ        ptype
	ns, nr     uint8
	info       []byte
}

func parsePDU(b []byte) (pdu, error) {
	if len(b) < headerLen {
		return pdu{}, fmt.Errorf("%w: an LLCP PDU of %d octets", drivers.ErrProtocol, len(b))
	}
	p := pdu{dsap: SAP(b[0] >> 2), typ: ptype(b[0]&3<<2 | b[1]>>6), ssap: SAP(b[1] & 0x3f), info: b[headerLen:]}
	if p.typ.numbered() {
		if len(p.info) == 0 {
			return pdu{}, fmt.Errorf("%w: a numbered LLCP PDU has no sequence field", drivers.ErrProtocol)
		}
		p.ns, p.nr, p.info = p.info[0]>>4, p.info[0]&seqMask, p.info[1:]
	}
	return p, nil
}

func appendHeader(b []byte, dsap SAP, t ptype, ssap SAP) []byte {
	return append(b, byte(dsap)<<2|byte(t)>>2, byte(t)<<6|byte(ssap))
}

// nextAggregated splits the first PDU off the information field of an AGF PDU (4.3.3).
func nextAggregated(b []byte) (first, rest []byte, err error) {
	if len(b) >= 2 {
		if end := 2 + int(binary.BigEndian.Uint16(b)); end <= len(b) {
			return b[2:end], b[end:], nil
		}
	}
	return nil, nil, fmt.Errorf("%w: a PDU runs past the end of its AGF", drivers.ErrProtocol)
}

// eachTLV visits a list of parameters (4.4), and reports whether it is whole.
func eachTLV(b []byte, visit func(typ byte, value []byte)) bool {
	for len(b) >= 2 {
		end := 2 + int(b[1])
		if end > len(b) {
			break
		}
		visit(b[0], b[2:end])
		b = b[end:]
	}
	return len(b) == 0
}

// A frame gathers the PDUs of one slot: none makes a SYMM, several an AGF.
type frame struct {
	buf   []byte // always laid out as an AGF
	count int
	miu   int // the peer's link MIU, which bounds an AGF's information field
}

func (f *frame) reset() {
	f.buf, f.count = appendHeader(f.buf[:0], sapLink, typeAGF, sapLink), 0
}

// add appends the PDU head||body if there is room. The first always fits.
func (f *frame) add(head, body []byte) bool {
	n := len(head) + len(body)
	if f.count > 0 && len(f.buf)-headerLen+2+n > f.miu {
		return false
	}
	f.buf = binary.BigEndian.AppendUint16(f.buf, uint16(n))
	f.buf = append(append(f.buf, head...), body...)
	f.count++
	return true
}

func (f *frame) bytes() []byte {
	switch f.count {
	case 0:
		return appendHeader(f.buf[:0], sapLink, typeSYMM, sapLink)
	case 1:
		return f.buf[headerLen+2:]
	}
	return f.buf
}
