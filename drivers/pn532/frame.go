package pn532

import (
	"bytes"

	"example.com/nfcsec/drivers/internal/pn53x"
)

// A frame between host and chip is normal or extended:
//
//	00 00 FF LEN LCS data DCS 00
//	00 00 FF FF FF LEN(2) LCS data DCS 00
//
// The data start with the direction, and each checksum brings its field's sum to zero.
const (
	toChip = 0xD4
	toHost = 0xD5

	maxData     = 1 + pn53x.MaxCommand
	maxFrame    = 10 + maxData
	maxAirFrame = 254
)

var (
	// From the chip, an ACK says that a command has arrived. From the host, it ends the running one.
	ackFrame = []byte{0x00, 0x00, 0xFF, 0x00, 0xFF, 0x00}
	// A NACK has the chip send its last reply again.
	nackFrame = []byte{0x00, 0x00, 0xFF, 0xFF, 0x00, 0x00}
)

func sum(b []byte) (s byte) {
	for _, octet := range b {
		s += octet
	}
	return s
}

// appendFrame appends the frame that carries a command.
func appendFrame(b, command []byte) []byte {
	b = append(b, 0x00, 0x00, 0xFF)
	if n := 1 + len(command); n <= 0xFF {
		b = append(b, byte(n), -byte(n))
	} else {
		b = append(b, 0xFF, 0xFF, byte(n>>8), byte(n), -(byte(n>>8) + byte(n)))
	}
	b = append(append(b, toChip), command...)
	return append(b, -(toChip + sum(command)), 0x00)
}

// A kind is what came from the chip.
type kind uint8

const (
	nothing kind = iota // or not yet all of a frame
	ack
	reply   // a sound frame with data
	scrap   // noise no longer than an ACK
	damaged // noise that may have been a reply
)

// A frame's data are valid until the bus is next read.
type frame struct {
	kind kind
	data []byte
}

// answers returns what follows the code, if f is the reply to a command with that code.
func (f frame) answers(code byte) ([]byte, bool) {
	if f.kind != reply || len(f.data) < 2 || f.data[0] != toHost || f.data[1] != code+1 {
		return nil, false
	}
	return f.data[2:], true
}

// refuses reports whether f is the error frame, which answers a command that the chip does not know.
func (f frame) refuses() bool { return f.kind == reply && len(f.data) == 1 && f.data[0] == 0x7F }

// parseFrame reads the frame that starts b, after any zeros. n is where its checksum ends or,
// if b is too short, the least that it must hold. Nothing is looked for behind noise, since
// a peer could put a frame of its own making in the data.
func parseFrame(b []byte) (f frame, n int) {
	start := len(b) - len(bytes.TrimLeft(b, "\x00"))
	h := b[start:]
	header, length := 3, 0
	switch {
	case len(h) > 0 && (start == 0 || h[0] != 0xFF):
		return frame{kind: damaged}, len(b)
	case len(h) < header:
		return frame{}, start + header
	case h[1] == 0x00 && h[2] == 0xFF:
		return frame{kind: ack}, start + header
	case h[1] == 0xFF && h[2] == 0xFF:
		if header = 6; len(h) < header {
			return frame{}, start + header
		}
		if sum(h[3:6]) == 0 {
			length = int(h[3])<<8 | int(h[4])
		}
	case h[1]+h[2] == 0:
		length = int(h[1])
	}
	switch n = start + header + length + 1; {
	case length == 0 || length > maxData:
		return frame{kind: damaged}, len(b)
	case len(b) < n:
		return frame{}, n
	case sum(b[start+header:n]) != 0:
		return frame{kind: damaged}, n
	}
	return frame{reply, h[header : header+length]}, n
}
