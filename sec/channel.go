package sec

import (
	"errors"
	"fmt"
)

// ErrExhausted means that a channel has used its last sequence number, and must end with TMN.
var ErrExhausted = errors.New("the channel's sequence numbers are used up")

var (
	errOutOfTurn = errors.New("it is the peer's turn to send")
	errClosed    = errors.New("the channel is closed")
)

// encHeaderSize is the length of SEP || SN, with which every ENC starts.
const encHeaderSize = 1 + 3

// A protection is a channel's cryptography.
type protection interface {
	// overhead is the length of an ENC that has no data.
	overhead() int
	lastSN() uint32
	// seal appends the rest of an ENC to its header.
	seal(header, data []byte) []byte
	// open returns the data of an ENC that has at least overhead octets, if it is authentic.
	open(pdu []byte) (data []byte, ok bool)
}

// A Channel seals and opens the ENCs of one SCH. It is not safe for concurrent use.
//
// Both directions share a key and a sequence number, so ends that sent at once
// would repeat a nonce. They therefore alternate, the Sender first; an end with
// nothing to say seals no data.
type Channel struct {
	role  Role
	suite Suite
	peer  Peer

	protection protection
	snv        uint32 // the SN of the last ENC in either direction
	err        error
}

// Turn reports whether this end sends the next ENC.
func (c *Channel) Turn() bool { return (c.snv%2 == 0) == (c.role == Sender) }

// Seal returns the ENC for up to [MaxMessage] octets, and passes the turn to the peer.
// It does not keep data. It fails out of turn, and with [ErrExhausted] after the last
// sequence number; a failure changes nothing.
func (c *Channel) Seal(data []byte) (pdu []byte, err error) {
	switch {
	case c.err != nil:
		return nil, c.err
	case c.snv >= c.protection.lastSN():
		return nil, ErrExhausted
	case !c.Turn():
		return nil, errOutOfTurn
	case len(data) > MaxMessage:
		return nil, fmt.Errorf("the message has %d octets, and the limit is %d", len(data), MaxMessage)
	}
	c.snv++
	pdu = append(make([]byte, 0, c.protection.overhead()+len(data)), sep(SCH, Enc))
	return c.protection.seal(appendUint24(pdu, c.snv), data), nil
}

// Open returns the data of the peer's next ENC, and takes the turn. It neither changes
// nor keeps pdu.
//
// Any other PDU ends the channel, and every later call fails alike. TMN gives
// [ErrTerminated], and ERROR a [*Refusal] for [RejectedByPeer]. The rest give one
// for [ProtocolError], which the caller answers with [Reject].
func (c *Channel) Open(pdu []byte) (data []byte, err error) {
	if c.err != nil {
		return nil, c.err
	}
	if data, err = c.open(pdu); err != nil {
		if refusal, ok := errors.AsType[*Refusal](err); ok {
			refusal.Suite, refusal.Peer = c.suite, c.peer
		}
		c.protection, c.err = nil, err
		return nil, err
	}
	c.snv++
	return data, nil
}

// open makes the checks of ECMA-386 12.2.2.
func (c *Channel) open(pdu []byte) ([]byte, error) {
	if err := expect(pdu, SCH, Enc); err != nil {
		return nil, err
	}
	switch size := len(pdu) - c.protection.overhead(); {
	case size < 0 || size > MaxMessage:
		return nil, malformed(Enc)
	case c.snv >= c.protection.lastSN():
		return nil, refuse(ProtocolError, "an ENC came after the last sequence number")
	case c.Turn():
		return nil, refuse(ProtocolError, "an ENC came out of turn")
	case uint24(pdu[1:]) != c.snv+1:
		return nil, refuse(ProtocolError, "got SN %d in place of %d", uint24(pdu[1:]), c.snv+1)
	}
	data, ok := c.protection.open(pdu)
	if !ok {
		return nil, refuse(ProtocolError, "an ENC failed its integrity check")
	}
	return data, nil
}

// Close drops the keys. It sends nothing: see [Terminate].
func (c *Channel) Close() {
	c.protection = nil
	if c.err == nil {
		c.err = errClosed
	}
}

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func appendUint24(b []byte, v uint32) []byte { return append(b, byte(v>>16), byte(v>>8), byte(v)) }
