package ladder

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// The PDU types of LLCP 1.1 (4.3).
const (
	typeSYMM    = 0
	typePAX     = 1
	typeAGF     = 2
	typeUI      = 3
	typeCONNECT = 4
	typeDISC    = 5
	typeCC      = 6
	typeDM      = 7
	typeFRMR    = 8
	typeSNL     = 9
	typeI       = 12
	typeRR      = 13
	typeRNR     = 14
)

var typeNames = [16]string{
	typeSYMM: "SYMM", typePAX: "PAX", typeAGF: "AGF", typeUI: "UI", typeCONNECT: "CONNECT", typeDISC: "DISC", typeCC: "CC",
	typeDM: "DM", typeFRMR: "FRMR", typeSNL: "SNL", typeI: "I", typeRR: "RR", typeRNR: "RNR",
}

// The parameter types (4.5).
const (
	tlvVERSION = 1
	tlvMIUX    = 2
	tlvLTO     = 4
	tlvRW      = 5
	tlvSN      = 6
	tlvSDREQ   = 8
	tlvSDRES   = 9
)

var dmReasons = map[byte]string{0: "disconnected", 1: "no such connection", 2: "no such service", 3: "rejected"}

// An address is a SAP, or the identifier of a lookup, of one side.
type address struct {
	side side
	n    byte
}

type llcpState struct {
	conns    []*connection
	dialling map[address]string // the service that each CONNECT asked for
	lookups  map[address]string
	bound    map[address]string // what the lookups have found
	over     bool
}

func newLLCPState() llcpState {
	return llcpState{dialling: map[address]string{}, lookups: map[address]string{}, bound: map[address]string{}}
}

// startsAnew reports whether the link has been deactivated, and pdu is no answer to that.
func (s *llcpState) startsAnew(pdu []byte) bool {
	return s.over && !bytes.Equal(pdu, []byte{0x01, 0x40})
}

func (s *llcpState) find(saps [2]byte) *connection {
	if i := slices.IndexFunc(s.conns, func(c *connection) bool { return c.saps == saps }); i >= 0 {
		return s.conns[i]
	}
	return nil
}

func (t *tap) llcpFrame(from side, b []byte) {
	rest, aggregated := bytes.CutPrefix(b, []byte{0x00, 0x80})
	if !aggregated {
		t.llcpPDU(from, b)
		return
	}
	for len(rest) > 0 {
		if len(rest) < 2 || 2+int(binary.BigEndian.Uint16(rest)) > len(rest) {
			t.message(from, Row{Layer: layerLLCP, Message: "malformed", Octets: len(rest), Detail: "a PDU runs past the end of its AGF"})
			return
		}
		end := 2 + int(binary.BigEndian.Uint16(rest))
		t.llcpPDU(from, rest[2:end])
		rest = rest[end:]
	}
}

func (t *tap) llcpPDU(from side, b []byte) {
	row := Row{Layer: layerLLCP, Message: "malformed", Octets: len(b)}
	var typ byte
	if len(b) >= 2 {
		typ = b[0]&3<<2 | b[1]>>6
	}
	if len(b) < 2 || len(b) < 3 && typ >= typeI && typ <= typeRNR {
		t.message(from, row)
		return
	}
	s, dsap, ssap, info := &t.llcp, b[0]>>2, b[1]&0x3f, b[2:]
	var saps [2]byte
	saps[from], saps[from.other()] = ssap, dsap
	c := s.find(saps)
	if c != nil {
		row.Service = c.service
	}
	row.Message = cmp.Or(typeNames[typ], fmt.Sprint("type ", typ))
	row.Detail = fmt.Sprintf("SAP %d to %d", ssap, dsap)

	switch typ {
	case typeSYMM:
		row.Detail = ""
		t.filler(from, "SYMM", row)
		return
	case typeRR:
		row.Detail += fmt.Sprint(", N(R) ", info[0]&15)
		t.filler(from, "RR", row)
		return
	case typeI:
		row.Detail += fmt.Sprintf(", N(S) %d, N(R) %d", info[0]>>4, info[0]&15)
		t.information(from, c, row, info[0]>>4, info[1:])
		return
	case typeCONNECT:
		row.Service = s.bound[address{from.other(), dsap}]
		eachTLV(info, func(typ byte, v []byte) {
			if typ == tlvSN && dsap == 1 {
				row.Service = string(v)
			}
		})
		s.dialling[address{from, ssap}] = row.Service
		row.Service, _ = serviceName(row.Service)
		row.Detail = join(row.Detail, describeParams(info))
	case typeCC:
		t.disconnect(c)
		c = &connection{saps: saps}
		c.service, c.secure = serviceName(s.dialling[address{from.other(), dsap}])
		c.session.service = c.service
		s.conns = append(s.conns, c)
		row.Service, row.Detail = c.service, join(row.Detail, describeParams(info))
	case typeDISC:
		if dsap == 0 && ssap == 0 {
			s.over, row.Detail = true, "the link ends"
		}
		t.disconnect(c)
	case typeDM:
		if len(info) > 0 {
			row.Detail += ", " + cmp.Or(dmReasons[info[0]], fmt.Sprintf("reason %02x", info[0]))
		}
		t.disconnect(c)
	case typeFRMR:
		row.Detail = join(row.Detail, describeReject(info))
		t.disconnect(c)
	case typeSNL:
		row.Detail = s.lookup(from, info)
	case typePAX:
		row.Detail = describeParams(info)
	}
	t.message(from, row)
}

// serviceName shortens the name of an NFC-SEC service, and reports whether it is one.
func serviceName(urn string) (string, bool) { return strings.CutPrefix(urn, "urn:nfc:xsn:nfcsec:") }

func eachTLV(b []byte, visit func(typ byte, value []byte)) {
	for len(b) >= 2 && 2+int(b[1]) <= len(b) {
		visit(b[0], b[2:2+int(b[1])])
		b = b[2+int(b[1]):]
	}
}

func describeParams(b []byte) (detail string) {
	eachTLV(b, func(typ byte, v []byte) {
		switch {
		case typ == tlvVERSION && len(v) == 1:
			detail = join(detail, fmt.Sprintf("LLCP %d.%d", v[0]>>4, v[0]&15))
		case typ == tlvMIUX && len(v) == 2:
			detail = join(detail, fmt.Sprint("MIU ", 128+binary.BigEndian.Uint16(v)&0x7ff))
		case typ == tlvLTO && len(v) == 1:
			detail = join(detail, fmt.Sprintf("timeout %dms", 10*int(v[0])))
		case typ == tlvRW && len(v) == 1:
			detail = join(detail, fmt.Sprint("window ", v[0]&15))
		}
	})
	return detail
}

func describeReject(info []byte) (detail string) {
	for i, flag := range []string{"malformed", "bad information field", "bad N(R)", "bad N(S)"} {
		if len(info) > 0 && info[0]&(0x80>>i) != 0 {
			detail = join(detail, flag)
		}
	}
	return detail
}

// lookup describes an SNL PDU, and remembers what it finds.
func (s *llcpState) lookup(from side, info []byte) string {
	var parts []string
	eachTLV(info, func(typ byte, v []byte) {
		switch {
		case typ == tlvSDREQ && len(v) > 0:
			s.lookups[address{from, v[0]}] = string(v[1:])
			parts = append(parts, fmt.Sprintf("where is %q", v[1:]))
		case typ == tlvSDRES && len(v) == 2:
			name, sap := s.lookups[address{from.other(), v[0]}], v[1]&0x3f
			if sap == 0 {
				parts = append(parts, fmt.Sprintf("no %q", name))
				return
			}
			s.bound[address{from, sap}] = name
			parts = append(parts, fmt.Sprintf("%q is at %d", name, sap))
		}
	})
	return join(parts...)
}
