package sim

import (
	"bytes"
	"encoding/binary"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack"
)

// An overheard PDU is an NFC-SEC PDU as an eavesdropper has it, who also hears
// the frames that the peer does not. It shares no code with the stack.
type overheard struct {
	from drivers.Mode
	pdu  []byte
	cut  bool // the link ended before all of it was sent
}

// A listener reassembles what one end sends during one link.
type listener struct {
	from    drivers.Mode
	carrier stack.Carrier
	emit    func(overheard)

	last    []byte // the last numbered frame
	chain   []byte
	stream  []byte // of the LLCP connection
	greeted bool
}

// overhear returns the PDUs on the air, in the order in which they were completed.
func (w *world) overhear() (pdus []overheard) {
	if w.layout.carrier == stack.APDU {
		return w.overhearCard()
	}
	var atr []byte
	var listeners map[drivers.Mode]*listener
	newLink := func() {
		for _, l := range listeners {
			l.flush()
		}
		listeners = map[drivers.Mode]*listener{}
		for _, from := range []drivers.Mode{drivers.Initiator, drivers.Target} {
			listeners[from] = &listener{from: from, carrier: w.layout.carrier, emit: func(o overheard) { pdus = append(pdus, o) }}
		}
	}
	for _, f := range w.air {
		switch command := f.data[1] &^ 1; {
		case command == 0x00 && f.from == drivers.Initiator && !bytes.Equal(f.data, atr):
			atr = f.data
			newLink()
		case command == 0x06 && !listeners[f.from].frame(f.data):
			w.complain("at %v the %v sent other octets under the same packet number", f.at, f.from)
		}
	}
	newLink()
	return pdus
}

// frame takes a DEP_REQ or a DEP_RES, and reports whether it is new or a true repeat.
func (l *listener) frame(frame []byte) bool {
	const more, pni, ack, nack = 0x10, 0x03, 0x40, 0x50
	pfb := frame[2]
	switch {
	case pfb >= nack: // or ATN, or RTOX
		return true
	case l.last != nil && l.last[2]&pni == pfb&pni:
		return bytes.Equal(frame, l.last)
	}
	if l.last = frame; pfb < ack {
		if l.chain = append(l.chain, frame[3:]...); pfb&more == 0 {
			l.endChain(false)
		}
	}
	return true
}

func (l *listener) endChain(cut bool) {
	if l.carrier == stack.LLCP {
		l.llcp(l.chain)
	} else if len(l.chain) > 0 {
		l.emit(overheard{l.from, l.chain, cut})
	}
	l.chain = nil
}

func (l *listener) llcp(pdu []byte) {
	const agf, connect, cc, information = 2, 4, 6, 12
	if len(pdu) < 2 {
		return
	}
	switch binary.BigEndian.Uint16(pdu) >> 6 & 15 {
	case agf:
		for rest := pdu[2:]; len(rest) >= 2; {
			pdu, rest, _ = cutRecord(rest)
			l.llcp(pdu)
		}
	case connect, cc:
		l.stream, l.greeted = nil, false
	case information:
		l.stream = append(l.stream, pdu[min(3, len(pdu)):]...)
		l.records(false)
	}
}

// records passes on the whole records of the stream, and at its end the rest too.
func (l *listener) records(atEnd bool) {
	const greeting = 1 + 10
	for len(l.stream) >= 2 {
		body, rest, cut := cutRecord(l.stream)
		if cut && !atEnd {
			return
		}
		if !l.greeted {
			body, l.greeted = body[min(greeting, len(body)):], true
		}
		l.emit(overheard{l.from, body, cut})
		l.stream = rest
	}
}

func (l *listener) flush() {
	l.endChain(true)
	l.records(true)
}

// cutRecord splits length(2) || body from what follows it.
func cutRecord(b []byte) (body, rest []byte, cut bool) {
	end := 2 + int(binary.BigEndian.Uint16(b))
	if end > len(b) {
		return b[2:], nil, true
	}
	return b[2:end], b[end:], false
}
