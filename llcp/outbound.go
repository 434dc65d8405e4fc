package llcp

import (
	"net"
	"slices"
)

// maxControl bounds the PDUs that wait outside connections. Only a peer that
// asks faster than it lets us answer can reach it, and it loses those answers.
const maxControl = 64

func (l *Link) queueControl(pdu []byte) bool {
	if len(l.control) == maxControl {
		return false
	}
	l.control = append(l.control, pdu)
	return true
}

// fill builds the next frame. The connections and the datagrams each add one PDU
// in turn, and the first that finds no room leads the next frame, so none starves.
func (l *Link) fill() {
	l.out.reset()
	for len(l.control) > 0 {
		if !l.out.add(l.control[0], nil) {
			return // nothing overtakes a DM or a lookup
		}
		l.control = slices.Delete(l.control, 0, 1)
	}
	sources := len(l.conns) + 1
	for idle := 0; idle < sources; l.turn++ {
		l.turn %= sources
		before := l.out.count
		if !l.emit(l.turn) {
			break
		}
		if idle++; l.out.count > before {
			idle = 0
		}
	}
	for _, c := range l.conns {
		c.fresh = false
	}
	l.sweep()
}

// emit adds a source's next PDU, if it has one. It returns false if there is no room.
func (l *Link) emit(source int) bool {
	if source < len(l.conns) {
		return l.conns[source].emit(&l.out)
	}
	if len(l.datagrams) > 0 {
		if !l.out.add(l.datagrams[0], nil) {
			return false
		}
		l.datagrams = slices.Delete(l.datagrams, 0, 1)
		<-l.room
	}
	return true
}

// nextType returns the type of the PDU that c would send now, if any.
func (c *conn) nextType() (ptype, bool) {
	switch c.state {
	case dialling:
		return typeCONNECT, true
	case accepting:
		return typeCC, true
	case dialled, gone:
		return 0, false
	}
	switch congested := c.congested(); {
	case congested && !c.busy:
		return typeRNR, true
	case c.busy && !congested:
		return typeRR, true
	case c.tx.len() > 0 && !c.hangUp && !c.peerBusy && c.unacknowledged() < c.window:
		return typeI, true
	case c.vr != c.vra && !c.busy:
		return typeRR, true
	case c.hangUp, c.closing && c.undelivered() == 0:
		return typeDISC, true
	}
	return 0, false
}

func (c *conn) emit(f *frame) bool {
	typ, ok := c.nextType()
	if !ok {
		return true
	}
	var space [16]byte
	head := appendHeader(space[:0], c.remote, typ, c.local)
	var body []byte

	// N(R) covers all that has arrived, or stays where it was. Linux answers
	// anything in between by sending PDUs twice. It stays while we are busy,
	// because nfcpy heeds a closed window but not RNR.
	nr := c.vr
	switch typ {
	case typeCONNECT, typeCC:
		head = append(appendMIUX(head, c.link.cfg.MIU), tlvRW, 1, byte(c.link.cfg.Window))
		if typ == typeCONNECT {
			head, body = append(head, tlvSN, byte(len(c.name))), []byte(c.name)
		}
	case typeI:
		if c.busy {
			nr = c.vra
		}
		head, body = append(head, c.vs<<4|nr), c.tx.peek(c.miu)
	case typeRR, typeRNR:
		head = append(head, nr)
	}
	if !f.add(head, body) {
		return false
	}

	switch typ {
	case typeCONNECT:
		c.state = dialled
	case typeCC:
		c.state = connected
	case typeDISC:
		c.end(net.ErrClosed) // the DM that answers it tells us nothing
	case typeI:
		c.tx.drop(len(body))
		c.vs, c.vra, c.ourTurn = (c.vs+1)&seqMask, nr, false
		signal(c.writable)
	case typeRR, typeRNR:
		c.vra, c.busy = nr, typ == typeRNR
	}
	return true
}
