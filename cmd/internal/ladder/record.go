package ladder

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// helloLen is what precedes the PDU in each end's first record: a version and a title.
const helloLen = 1 + titleLen

// bindMark ends the title of an end that can bind the certificates to the keys.
const bindMark = "bnd1"

// A connection is an LLCP data link connection.
type connection struct {
	saps    [2]byte
	service string
	secure  bool // it carries NFC-SEC, in records
	streams [2]stream
	session session
}

// A stream is one direction of a connection.
type stream struct {
	ns      byte   // expected next
	pending []byte // of an unfinished record
	greeted bool
	lost    bool // where the next record starts is not known
}

func (s *llcpState) midRecord() bool {
	return slices.ContainsFunc(s.conns, func(c *connection) bool {
		return len(c.streams[initiator].pending)+len(c.streams[target].pending) > 0
	})
}

func (s *llcpState) lose() {
	for _, c := range s.conns {
		for i := range c.streams {
			c.streams[i].lose()
		}
	}
}

func (s *stream) lose() { s.pending, s.greeted, s.lost = nil, true, true }

// information handles an I PDU, whose own row is given.
func (t *tap) information(from side, c *connection, row Row, ns byte, data []byte) {
	if c == nil || !c.secure {
		t.message(from, row)
		return
	}
	s, back := &c.streams[from], &c.streams[from.other()]
	if ns != s.ns && !s.lost && s.ns != anyNS {
		s.lose()
	}
	s.ns = (ns + 1) & 15
	// The ends take turns, so the other's next PDU will start a record.
	if back.lost {
		back.lost, back.ns = false, anyNS
	}
	if s.lost || t.opts.All {
		t.message(from, row)
	}
	if s.lost {
		return
	}
	for s.pending = append(s.pending, data...); len(s.pending) >= 2; {
		end := 2 + int(binary.BigEndian.Uint16(s.pending))
		if end > len(s.pending) {
			break
		}
		body := s.pending[2:end]
		s.pending = s.pending[end:]
		switch {
		case s.greeted:
			t.secPDU(from, &c.session, body)
		case len(body) >= helloLen && body[0] == 1:
			c.session.marked[from] = string(body[helloLen-len(bindMark):helloLen]) == bindMark
			t.secPDU(from, &c.session, body[helloLen:])
		default:
			t.message(from, Row{Layer: layerNFCSEC, Message: "malformed", Service: c.service, Octets: len(body), Detail: "the first record has no title"})
		}
		s.greeted = true
	}
}

// anyNS matches every N(S).
const anyNS = 0xff

// disconnect forgets a connection, if there is one, and shows any record that it left unfinished.
func (t *tap) disconnect(c *connection) {
	if c == nil {
		return
	}
	t.llcp.conns = slices.DeleteFunc(t.llcp.conns, func(o *connection) bool { return o == c })
	for from, s := range c.streams {
		if len(s.pending) == 0 {
			continue
		}
		row := Row{Layer: layerLLCP, Message: "unfinished", Service: c.service, Octets: len(s.pending)}
		if len(s.pending) >= 2 {
			row.Detail = fmt.Sprint("the record was to have ", 2+int(binary.BigEndian.Uint16(s.pending)))
		}
		t.message(side(from), row)
	}
}
