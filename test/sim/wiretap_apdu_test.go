package sim

import (
	"bytes"

	"example.com/nfcsec/drivers"
)

// A cardListener reassembles what one end sends on the apdu carrier, during one link.
type cardListener struct {
	last       []byte // the last block that moved the numbering on
	apdu, body []byte
	skip       int // the octets of body that come before the PDU
}

// overhearCard is overhear for ISO-DEP.
func (w *world) overhearCard() (pdus []overheard) {
	const (
		rats, more, number = 0xe0, 0x10, 0x01
		iBlock, rAck       = 0x02, 0xa2
	)
	var reader, card cardListener
	emit := func(l *cardListener, from drivers.Mode, cut bool) {
		if len(l.body) > l.skip {
			pdus = append(pdus, overheard{from, l.body[l.skip:], cut})
		}
		l.body, l.skip = nil, 0
	}
	command := func(apdu []byte) { // whole or not
		if len(apdu) > 5 && apdu[1] == 0xc2 {
			if reader.body = append(reader.body, apdu[5:min(len(apdu), 5+int(apdu[4]))]...); apdu[2] == 1 {
				reader.skip, card.skip = 10+1+len(service), 10
			}
		}
	}
	newLink := func() {
		command(reader.apdu)
		card.body = append(card.body, card.apdu...)
		emit(&reader, drivers.Initiator, true)
		emit(&card, drivers.Target, true)
		reader, card = cardListener{}, cardListener{}
	}
	for _, f := range w.air {
		l, pcb := &card, f.data[0]
		if f.from == drivers.Initiator {
			l = &reader
		}
		isI := pcb&^(more|number) == iBlock
		switch {
		case pcb == rats && l == &reader:
			newLink()
			continue
		case !isI && pcb&^number != rAck:
			continue
		case l.last != nil && l.last[0]&number == pcb&number:
			if isI && !bytes.Equal(f.data, l.last) {
				w.complain("at %v the %v sent other octets under the same block number", f.at, f.from)
			}
			continue
		}
		if l.last, l.apdu = f.data, append(l.apdu, f.data[1:]...); !isI || pcb&more != 0 {
			continue
		}

		apdu := l.apdu
		l.apdu = nil
		switch {
		case l == &card:
			data, sw1 := apdu[:len(apdu)-2], apdu[len(apdu)-2]
			if card.body = append(card.body, data...); sw1 != 0x61 {
				emit(&card, f.from, false)
			}
		case apdu[1] == 0xa4:
			card.skip = 1 // the version
		case apdu[1] == 0xc2:
			if command(apdu); apdu[0] == 0x80 {
				emit(&reader, f.from, false)
			}
		}
	}
	newLink()
	return pdus
}
