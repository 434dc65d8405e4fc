package carrier

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/drivers"
)

// The apdu carrier is this project's own: short APDUs of ISO 7816-4, in which the
// reader is the Sender. docs/design/conformance.md has its rules.
const (
	applicationID = "\xF0NFCSEC"
	apduVersion   = 0x01

	claISO, claLast, claMore          = 0x00, 0x80, 0x90
	insSelect, insCarry, insGetAnswer = 0xA4, 0xC2, 0xC0
	p1GoOn, p1Begin, p1ByName         = 0x00, 0x01, 0x04

	// maxLines is the highest line number, which is P2. The lowest is 1.
	maxLines = 16
	// Pieces of these sizes fit one frame of 256 octets, and an ACR122U's buffer.
	maxCommandPiece = 247
	maxAnswerPiece  = 251
)

// A status ends each response (ISO 7816-4, 5.6).
type status uint16

const (
	statusOK         status = 0x9000
	statusMore       status = 0x6100 // plus the length of the next piece
	statusBadLength  status = 0x6700
	statusNoLine     status = 0x6985
	statusBadBody    status = 0x6A80
	statusNoApp      status = 0x6A82
	statusBadP1      status = 0x6A86
	statusNoService  status = 0x6A88
	statusUnknownINS status = 0x6D00
	statusUnknownCLA status = 0x6E00
)

// Error makes a status that the reader did not expect an error.
func (s status) Error() string {
	return fmt.Sprintf("the card answered %02X %02X", byte(s>>8), byte(s))
}

// after returns the response that has data and the status.
func (s status) after(data []byte) []byte {
	return binary.BigEndian.AppendUint16(slices.Clip(data), uint16(s))
}

func parseResponse(response []byte) (data []byte, s status, err error) {
	end := len(response) - 2
	if end < 0 {
		return nil, 0, violation("the card's response has no status")
	}
	return response[:end], status(binary.BigEndian.Uint16(response[end:])), nil
}

// A command is a short command APDU (ISO 7816-4, 5.1).
type command struct {
	cla, ins, p1, p2 byte
	data             []byte
	le               int // the longest answer that it takes, up to 256; zero if it has no Le
}

var selectCommand = command{claISO, insSelect, p1ByName, 0, []byte(applicationID), 256}

func (c command) encode() []byte {
	apdu := append(make([]byte, 0, 6+len(c.data)), c.cla, c.ins, c.p1, c.p2)
	if len(c.data) > 0 {
		apdu = append(append(apdu, byte(len(c.data))), c.data...)
	}
	if c.le > 0 {
		apdu = append(apdu, byte(c.le))
	}
	return apdu
}

func parseCommand(apdu []byte) (c command, ok bool) {
	if len(apdu) < 4 {
		return c, false
	}
	c = command{cla: apdu[0], ins: apdu[1], p1: apdu[2], p2: apdu[3]}
	rest := cryptobyte.String(apdu[4:])
	if len(rest) > 1 && (!rest.ReadUint8LengthPrefixed((*cryptobyte.String)(&c.data)) || len(c.data) == 0) {
		return c, false
	}
	if len(rest) == 1 {
		c.le = expected(rest[0])
	}
	return c, len(rest) <= 1
}

// expected reads Le, or the second octet of statusMore, in which 0 means 256.
func expected(octet byte) int { return int(octet-1) + 1 }

// beginBody returns the body that begins a line: title || length(1) || service || PDU.
func beginBody(title []byte, service string, pdu []byte) []byte {
	return slices.Concat(title, []byte{byte(len(service))}, []byte(service), pdu)
}

func parseBegin(body cryptobyte.String) (title []byte, service string, pdu []byte, ok bool) {
	var name cryptobyte.String
	ok = body.ReadBytes(&title, titleSize) && body.ReadUint8LengthPrefixed(&name)
	return bytes.Clone(title), string(name), body, ok
}

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", drivers.ErrProtocol, fmt.Sprintf(format, args...))
}
