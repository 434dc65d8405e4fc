package pn532

import (
	"bytes"
	"time"
)

const (
	toChip  = 0xD4
	toHost  = 0xD5
	maxData = 265 // from the direction octet on
)

var (
	ackFrame   = []byte{0x00, 0x00, 0xFF, 0x00, 0xFF, 0x00}
	errorFrame = encode([]byte{0x7F})
)

func sum(b []byte) (s byte) {
	for _, x := range b {
		s += x
	}
	return s
}

func encode(data []byte) []byte {
	frame, length := []byte{0x00, 0x00, 0xFF}, []byte{byte(len(data))}
	if len(data) > 0xFF {
		frame, length = append(frame, 0xFF, 0xFF), []byte{byte(len(data) >> 8), byte(len(data))}
	}
	frame = append(append(frame, length...), -sum(length))
	return append(append(frame, data...), -sum(data), 0x00)
}

// A request is a frame from the host.
type request struct {
	command []byte    // from the code on; empty for an ACK, which cancels the running command
	nack    bool      // with no command, it asks for the last reply again
	lead    int       // the octets before its start code
	at      time.Time // when the last of it arrives
}

func (r request) isACK() bool { return len(r.command) == 0 && !r.nack }

// A decoder finds the host's frames. It passes over whatever is not one.
type decoder struct {
	buffer []byte
	lead   int
}

func (d *decoder) feed(p []byte) (requests []request) {
	d.buffer = append(d.buffer, p...)
	for len(d.buffer) >= 4 {
		data, n := decode(d.buffer)
		switch {
		case n == 0:
			return requests
		case n < 0:
			d.buffer, d.lead = d.buffer[1:], d.lead+1
		default:
			requests = append(requests, request{command: bytes.Clone(data), nack: n == 4 && d.buffer[2] == 0xFF, lead: d.lead})
			d.buffer, d.lead = d.buffer[n:], 0
		}
	}
	return requests
}

// decode reads the frame that starts b. n is 0 if it is not all there, and -1 if there is none.
func decode(b []byte) (command []byte, n int) {
	header, length := 4, int(b[2])
	switch {
	case b[0] != 0x00 || b[1] != 0xFF:
		return nil, -1
	case b[2] == 0x00 && b[3] == 0xFF, b[2] == 0xFF && b[3] == 0x00:
		return nil, 4
	case b[2] == 0xFF && b[3] == 0xFF:
		if header = 7; len(b) < header {
			return nil, 0
		}
		if length = int(b[4])<<8 | int(b[5]); sum(b[4:7]) != 0 {
			return nil, -1
		}
	case b[2]+b[3] != 0:
		return nil, -1
	}
	n = header + length + 1
	switch {
	case length < 2 || length > maxData:
		return nil, -1
	case len(b) < n:
		return nil, 0
	case b[header] != toChip || sum(b[header:n]) != 0:
		return nil, -1
	}
	return b[header+1 : n-1], n
}
