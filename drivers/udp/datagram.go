package udp

import (
	"bytes"
	"encoding/hex"

	"example.com/nfcsec/drivers"
)

const (
	maxFrame = 254
	// maxPayload is the longest frame with its start octet and LEN.
	maxPayload = maxFrame + 2
	// maxDatagram leaves room to tell a datagram that is too long from one that fits.
	maxDatagram = 1024

	startOctet = 0xF0
	fieldOff   = "RFOFF"
)

// A datagram is one frame as it is in the air, less its CRC, or the field dropping.
type datagram struct {
	off     bool
	rate    drivers.Rate // zero for a technology that NFC-DEP does not use, such as 106B
	payload []byte
}

func rateName(rate drivers.Rate) string {
	switch rate {
	case drivers.Rate106:
		return "106A"
	case drivers.Rate212:
		return "212F"
	case drivers.Rate424:
		return "424F"
	}
	return ""
}

// appendDatagram appends the text of a frame that is sent as it is.
func appendDatagram(b []byte, rate drivers.Rate, payload []byte) []byte {
	return hex.AppendEncode(append(append(b, rateName(rate)...), ' '), payload)
}

// appendFrame appends the text of an NFC-DEP frame, which gains a start octet at
// 106 kbit/s, and LEN.
func appendFrame(b []byte, rate drivers.Rate, frame []byte) []byte {
	head := []byte{startOctet, byte(len(frame) + 1)}
	if rate != drivers.Rate106 {
		head = head[1:]
	}
	return hex.AppendEncode(appendDatagram(b, rate, head), frame)
}

// parseDatagram decodes text, with the payload in buf. It reports whether it could.
func parseDatagram(text []byte, buf *[maxPayload]byte) (datagram, bool) {
	if len(text) >= maxDatagram {
		return datagram{}, false
	}
	text = bytes.TrimSpace(text)
	if string(text) == fieldOff {
		return datagram{off: true}, true
	}
	name, digits, _ := bytes.Cut(text, []byte(" "))
	if len(name) != len("106A") || len(digits) == 0 || len(digits) > 2*maxPayload {
		return datagram{}, false
	}
	n, err := hex.Decode(buf[:], digits)
	if err != nil {
		return datagram{}, false
	}
	d := datagram{payload: buf[:n]}
	for _, rate := range [...]drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424} {
		if string(name) == rateName(rate) {
			d.rate = rate
		}
	}
	return d, true
}

// frame returns what follows the start octet and LEN, if those are right.
func (d datagram) frame() ([]byte, bool) {
	p := d.payload
	if d.rate == drivers.Rate106 {
		if len(p) == 0 || p[0] != startOctet {
			return nil, false
		}
		p = p[1:]
	}
	if d.rate == 0 || len(p) < 2 || int(p[0]) != len(p) {
		return nil, false
	}
	return p[1:], true
}

// The NFC-DEP requests that a target must know before the host has a link.
const (
	atrReq = "\xD4\x00"
	depReq = "\xD4\x06"
)

// rats starts the first block of ISO-DEP.
const rats = 0xE0

// opens reports whether d is the first frame of a link: RATS for a card, or else ATR_REQ.
func (d datagram) opens(card bool) bool {
	if card {
		return d.rate == drivers.Rate106 && len(d.payload) == 2 && d.payload[0] == rats
	}
	return d.is(atrReq)
}

// continues reports whether d is a request within a link, whose sender waits for an answer.
func (d datagram) continues(card bool) bool {
	if card { // an I-block, an R-block or S(WTX)
		return d.rate == drivers.Rate106 && len(d.payload) > 0 &&
			(d.payload[0]&0xE2 == 0x02 || d.payload[0]&0xE6 == 0xA2 || d.payload[0]&0xF7 == 0xF2)
	}
	return d.is(depReq)
}

func (d datagram) is(request string) bool {
	f, ok := d.frame()
	return ok && len(f) >= 2 && string(f[:2]) == request
}
