package sec

import (
	"bytes"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
)

var messageNames = [msgMask + 1]string{
	ActReq: "ACT_REQ", ActRes: "ACT_RES", VfyReq: "VFY_REQ", VfyRes: "VFY_RES",
	Enc: "ENC", Tmn: "TMN", Error: "ERROR",
}

// String returns the name that the standards use.
func (m Message) String() string {
	if m <= msgMask && messageNames[m] != "" {
		return messageNames[m]
	}
	return fmt.Sprintf("MSG %d", uint8(m))
}

// String returns the name that the standards use.
func (s Service) String() string {
	switch s {
	case SSE:
		return "SSE"
	case SCH:
		return "SCH"
	}
	return fmt.Sprintf("SVC %d", uint8(s))
}

func sep(svc Service, msg Message) byte { return byte(svc)<<svcShift | byte(msg) }

// Header decodes the first octet of a PDU, and looks no further. It fails if there
// is none, or it has a reserved value.
func Header(pdu []byte) (Service, Message, error) {
	if len(pdu) == 0 {
		return 0, 0, errors.New("the PDU is empty")
	}
	svc, msg := Service(pdu[0]>>svcShift), Message(pdu[0]&msgMask)
	if svc != SSE && svc != SCH || messageNames[msg] == "" {
		return 0, 0, fmt.Errorf("SEP %02X is reserved", pdu[0])
	}
	return svc, msg, nil
}

// Terminate returns a TMN.
func Terminate(svc Service) []byte { return []byte{sep(svc, Tmn)} }

// Reject returns an ERROR. It has no text: a peer is not told why it was refused.
func Reject(svc Service) []byte { return []byte{sep(svc, Error)} }

// IdleAnswer returns what an Idle entity sends in answer to a PDU that starts no
// handshake: an ERROR, or nil for TMN and ERROR, which are never answered, and for
// an ENC, which may have crossed one.
func IdleAnswer(pdu []byte) []byte {
	svc, msg, err := Header(pdu)
	if err == nil && (msg == Enc || msg == Tmn || msg == Error) {
		return nil
	}
	return Reject(svc)
}

// expect returns nil if pdu is the message that the state calls for, and otherwise
// ErrTerminated or a refusal. TMN and ERROR end the service whatever follows their
// SEP: they are not authenticated, so there is nothing to gain by being strict.
func expect(pdu []byte, wantSvc Service, want Message) error {
	svc, msg, err := Header(pdu)
	switch {
	case err != nil:
		return &Refusal{Reason: ProtocolError, Err: err}
	case msg == Tmn:
		return ErrTerminated
	case msg == Error:
		if text, _, _ := bytes.Cut(pdu[1:], []byte{0}); len(text) > 0 {
			return refuse(RejectedByPeer, "the peer sent ERROR with the text %+.80q", text)
		}
		return refuse(RejectedByPeer, "the peer sent ERROR; its log has the reason")
	case svc != wantSvc || msg != want:
		return refuse(ProtocolError, "got %v %v in place of %v %v", svc, msg, wantSvc, want)
	}
	return nil
}

// Types of the TLV fields (ECMA-410 8.4 to 8.6, ECMA-411 8.3).
const (
	typeSenderID, typeRecipientID = 1, 2
	typeA, typeB                  = 0, 1 // of Cert and Res

	maxTLV = 0xffff
)

// tlv encodes a value of 1 to maxTLV octets.
func tlv(kind byte, value []byte) []byte {
	return append([]byte{kind, byte(len(value) >> 8), byte(len(value))}, value...)
}

// readTLV reads a field of the given type, whose value must not be empty.
func readTLV(s *cryptobyte.String, kind byte, value *[]byte) bool {
	var got byte
	return s.ReadUint8(&got) && got == kind &&
		s.ReadUint16LengthPrefixed((*cryptobyte.String)(value)) && len(*value) > 0
}
