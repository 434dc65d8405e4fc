package pn532

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"time"
)

// bindRetry is how often a chip tries for the field's address while another target has it.
const bindRetry = 5 * time.Millisecond

// A target is the chip's state towards an initiator.
type target struct {
	activated bool
	released  bool // the field has dropped since
	initiator *net.UDPAddr
	inbox     []byte // the reply for a frame that the host has yet to ask for
}

// An identity is what TgInitAsTarget has the chip answer to discovery.
type identity struct {
	sensRes, sddRes, selRes []byte
	nfcid2, pad, system     []byte
	selected                bool // at 106
	polled                  bool // at 212 or 424
}

func (f *firmware) initAsTarget(p []byte) ([]byte, error) {
	const fixed, depOnly = 35, 0x02
	// General bytes and historical bytes follow, each after its length.
	if len(p) < fixed+2 || len(p) < fixed+2+int(p[fixed]) || len(p) != fixed+2+int(p[fixed])+int(p[fixed+1+int(p[fixed])]) {
		return nil, errSyntax
	}
	if f.parameters&paramAutoATR != 0 { // the chip's own NFC-DEP is not modelled
		return nil, errSyntax
	}
	nfcid1 := []byte{0x08, p[3], p[4], p[5]}
	id := identity{
		sensRes: p[1:3], sddRes: append(nfcid1, checkOctet(nfcid1)), selRes: p[6:7],
		nfcid2: p[7:15], pad: p[15:23], system: p[23:25],
	}
	f.target = target{}
	for {
		var retry <-chan time.Time
		if !f.bound {
			f.leaveAir()
			if f.openSocket(f.chip.field) != nil {
				retry = time.After(bindRetry)
			}
		}
		d, err := f.wait(retry)
		if errors.Is(err, errExpired) {
			continue
		} else if err != nil {
			return nil, err
		}
		answer, forHost := id.hear(d)
		if answer != nil {
			f.emit(d.speed, answer, false, d.from)
		}
		if !forHost {
			continue
		}
		f.tune(d.speed)
		data, ok := f.demodulate(d)
		isATR := len(data) >= 17 && int(data[0]) == len(data) && data[1] == 0xD4 && data[2] == 0x00 &&
			(d.speed == speed106 || bytes.HasPrefix(data[3:], id.nfcid2))
		if !ok || !isATR && p[0]&depOnly != 0 {
			continue
		}
		f.target = target{activated: true, initiator: d.from}
		mode := d.speed.modeBits()
		if isATR {
			mode |= 0x04
		}
		return append([]byte{mode}, data...), nil
	}
}

func isPoll(d datagram) bool {
	if d.speed == speed106 {
		return len(d.data) == 1 && (d.data[0] == 0x26 || d.data[0] == 0x52)
	}
	return len(d.data) == 6 && d.data[0] == 6 && d.data[1] == 0x00
}

// hear runs discovery. It returns the answer to a frame, or says that the frame is past discovery.
func (id *identity) hear(d datagram) (answer []byte, forHost bool) {
	switch {
	case d.off:
		id.selected, id.polled = false, false
	case d.speed != speed106 && !isPoll(d):
		return nil, id.polled
	case d.speed != speed106:
		for i, wanted := range d.data[2:4] {
			if wanted != 0xFF && wanted != id.system[i] {
				return nil, false
			}
		}
		answer, id.polled = slices.Concat([]byte{0, 0x01}, id.nfcid2, id.pad), true
		if d.data[4] == 0x01 {
			answer = append(answer, id.system...)
		}
		answer[0] = byte(len(answer))
	case isPoll(d):
		answer, id.selected = id.sensRes, false
	case bytes.Equal(d.data, []byte{0x93, 0x20}):
		answer = id.sddRes
	case bytes.Equal(d.data, append([]byte{0x93, 0x70}, id.sddRes...)):
		answer, id.selected = id.selRes, true
	default:
		return nil, id.selected
	}
	return answer, false
}

// overhear takes in a datagram for an activated target, whether or not the host is asking.
func (f *firmware) overhear(d datagram) {
	if !f.activated || f.released {
		return
	}
	// An initiator that was killed sends no RFOFF. Its successor's poll shows that the field dropped.
	if d.off || isPoll(d) && d.from.Port != f.initiator.Port {
		f.released = true
	} else if data, ok := f.demodulate(d); ok && !isPoll(d) {
		f.inbox, f.now = received(data), later(f.now, d.at)
	}
}

func (f *firmware) getInitiatorCommand() ([]byte, error) {
	for {
		switch reply := f.inbox; {
		case !f.activated:
			return []byte{statusContext}, nil
		case reply != nil:
			f.inbox = nil
			return reply, nil
		case f.released:
			return []byte{statusReleased}, nil
		}
		d, err := f.wait(nil)
		if err != nil {
			return nil, err
		}
		f.overhear(d)
	}
}

func (f *firmware) responseToInitiator(frame []byte) []byte {
	switch {
	case !f.activated:
		return []byte{statusContext}
	case f.released:
		return []byte{statusReleased}
	}
	f.inbox = nil // sending goes through the same buffer
	f.transmit(frame, f.initiator)
	return []byte{statusOK}
}
