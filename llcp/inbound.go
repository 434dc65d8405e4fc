package llcp

import (
	"fmt"
	"io"
	"time"

	"example.com/nfcsec/drivers"
)

// maxAccepted bounds the connections that the peer has open to us. They share
// their services' addresses, so they take none that Dial needs.
const maxAccepted = 32

// receiveFrame acts on what the peer sent in its slot. An error ends the link.
func (l *Link) receiveFrame(b []byte) error {
	p, err := parsePDU(b)
	if err != nil || p.typ == typeSYMM {
		return err
	}
	l.lastBusy = time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.progress.Broadcast()
	if p.typ != typeAGF {
		return l.receive(p)
	}
	for rest := p.info; len(rest) > 0; {
		if b, rest, err = nextAggregated(rest); err != nil {
			return err
		}
		if p, err = parsePDU(b); err != nil {
			return err
		}
		if err = l.receive(p); err != nil {
			return err
		}
	}
	return nil
}

func (l *Link) receive(p pdu) error {
	switch {
	case p.typ == typeSYMM, p.typ == typeAGF, p.typ == typePAX:
		// The first two have no place inside an AGF, nor PAX on NFC-DEP (6.2.3.1).
	case p.typ == typeDISC && p.dsap == sapLink && p.ssap == sapLink:
		return errPeerLeft
	case p.typ == typeUI:
		l.receiveDatagram(p)
	case p.typ == typeSNL && p.dsap == sapDiscovery && p.ssap == sapDiscovery:
		l.receiveLookup(p)
	case p.typ == typeCONNECT:
		l.receiveConnect(p)
	default:
		if c := l.find(p.dsap, p.ssap); c == nil {
			l.receiveStray(p)
		} else if c.receive(p); c.state == gone {
			l.sweep()
		}
	}
	return nil
}

// find returns the connection between two addresses. One that was dialled by
// name does not know the peer's yet.
func (l *Link) find(local, remote SAP) *conn {
	for _, c := range l.conns {
		if c.local == local && (c.state == dialled || c.state != dialling && c.remote == remote) {
			return c
		}
	}
	return nil
}

// reply queues a PDU that goes back where p came from.
func (l *Link) reply(p pdu, typ ptype, info ...byte) {
	if len(l.control) < maxControl {
		l.queueControl(append(appendHeader(nil, p.ssap, typ, p.dsap), info...))
	}
}

// receiveStray handles a PDU for no connection. DM, FRMR and unknown types get no answer.
func (l *Link) receiveStray(p pdu) {
	switch {
	case p.typ == typeCC:
		l.reply(p, typeDISC) // Dial gave up on it
	case p.typ == typeDISC, p.typ.numbered():
		l.reply(p, typeDM, dmNoConnection)
	}
}

// receiveConnect accepts a connection at once, and leaves it for Accept (5.6.3).
func (l *Link) receiveConnect(p pdu) {
	asked, whole := parseParams(p.info)
	s := l.serviceAt(p.dsap)
	if p.dsap == sapDiscovery {
		s = l.serviceNamed(asked.name)
	}
	if s == nil {
		l.reply(p, typeDM, dmNoService)
		return
	}
	if old := l.find(s.sap, p.ssap); old != nil {
		old.end(fmt.Errorf("%w: the peer connected again without disconnecting", drivers.ErrProtocol))
		l.sweep()
	}
	accepted := 0
	for _, c := range l.conns {
		if c.local < sapDialled {
			accepted++
		}
	}
	if !whole || p.ssap == sapLink || l.closing || accepted == maxAccepted || len(s.backlog) == cap(s.backlog) {
		l.reply(p, typeDM, dmRejected)
		return
	}
	c := l.newConn(accepting, s.sap, p.ssap)
	c.adopt(asked)
	s.backlog <- c
}

func (c *conn) receive(p pdu) {
	if c.state == dialled {
		c.receiveAnswer(p)
		return
	}
	switch p.typ {
	case typeI, typeRR, typeRNR:
		c.receiveNumbered(p)
	case typeDISC:
		c.link.reply(p, typeDM, dmDisconnected)
		c.end(io.EOF)
	case typeDM:
		c.end(io.EOF)
	case typeFRMR:
		c.end(fmt.Errorf("%w: the peer rejected a PDU (FRMR %.4x)", drivers.ErrProtocol, p.info))
	case typeCC:
		// A repeat changes nothing.
	default:
		c.reject(p, frmrMalformed, "a PDU of an unknown type")
	}
}

// receiveAnswer handles the answer to our CONNECT.
func (c *conn) receiveAnswer(p pdu) {
	switch p.typ {
	case typeCC:
		granted, whole := parseParams(p.info)
		if !whole {
			c.reject(p, frmrMalformed, "a CC whose parameters are cut short")
			return
		}
		c.adopt(granted)
		c.state, c.remote, c.ourTurn, c.fresh = connected, p.ssap, true, true
		signal(c.settled)
	case typeDM:
		c.end(refusal(p.info))
	default:
		c.link.receiveStray(p)
	}
}

// refusal returns the error for a DM that answers CONNECT (4.3.8). Reasons 03, 20
// and 21 come from a service that is there but has no room.
func refusal(reason []byte) error {
	if len(reason) == 1 && (reason[0] == dmRejected || reason[0]&^1 == dmTemporary) {
		return fmt.Errorf("the peer takes no connection for now (DM reason %x)", reason)
	}
	return fmt.Errorf("%w (DM reason %.1x)", drivers.ErrNoService, reason)
}

// receiveNumbered handles I, RR and RNR (5.6.4, 5.6.5).
func (c *conn) receiveNumbered(p pdu) {
	switch {
	case p.typ != typeI && len(p.info) > 0:
		c.reject(p, frmrMalformed|frmrInformation, "an acknowledgement that carries data")
	case len(p.info) > c.link.cfg.MIU:
		c.reject(p, frmrInformation, fmt.Sprintf("%d octets where the MIU is %d", len(p.info), c.link.cfg.MIU))
	case p.typ == typeI && p.ns != c.vr:
		c.reject(p, frmrNS, "an I PDU out of sequence")
	case p.typ == typeI && (c.vr-c.vra)&seqMask == maxWindow:
		// Linux sends past a smaller window. That is harmless until the numbers would wrap.
		c.reject(p, frmrNS, "an I PDU beyond any window")
	case !c.acknowledge(p.nr):
		c.reject(p, frmrNR, "an acknowledgement of what was never sent")
	case p.typ == typeI:
		c.deliver(p.info)
	default:
		c.peerBusy = p.typ == typeRNR
	}
}

// acknowledge takes an N(R), and reports whether it is plausible. One that lags
// is: Linux lets an RR overtake the PDUs that it has already numbered.
func (c *conn) acknowledge(nr uint8) bool {
	n := (nr - c.vsa) & seqMask
	if n > c.unacknowledged() {
		return (c.vsa-nr)&seqMask <= c.acked
	}
	c.vsa, c.acked = nr, min(c.acked+n, seqMask)
	return true
}

func (c *conn) deliver(data []byte) {
	c.vr = (c.vr + 1) & seqMask
	if len(data) == 0 || c.closing {
		return
	}
	c.ourTurn, c.fresh = true, true
	if c.link.cfg.Records {
		c.midMessage = c.records.scan(data)
		c.ourTurn = c.records.size > 1 // or it is a notice
	} else {
		c.midMessage = len(data) == c.link.cfg.MIU
	}
	c.rx.push(c.store.clone(data))
	c.rxCost += len(data) + pduCost
	signal(c.readable)
}

// reject ends the connection with an FRMR (4.3.9).
func (c *conn) reject(p pdu, flags byte, what string) {
	c.link.reply(p, typeFRMR, flags|byte(p.typ), p.ns<<4|p.nr, c.vs<<4|c.vr, c.vsa<<4|c.vra)
	c.end(fmt.Errorf("%w: the peer sent %s", drivers.ErrProtocol, what))
}
