package stack

import (
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
)

// protocol is what the carriers are told of NFC-SEC.
var protocol = carrier.Protocol{
	MaxPDU:  sec.MaxPDU,
	IsTMN:   func(pdu []byte) bool { return is(pdu, sec.Tmn) },
	IsError: func(pdu []byte) bool { return is(pdu, sec.Error) },
	NewIdle: func() carrier.Idle { return &idleEntity{} },
}

func is(pdu []byte, want sec.Message) bool {
	_, message, err := sec.Header(pdu)
	return err == nil && message == want
}

// An idleEntity answers the PDUs that start nothing.
type idleEntity struct {
	ended bool // it has sent TMN or ERROR, which an ENC may have crossed
}

func (i *idleEntity) Sent(pdu []byte) {
	i.ended = i.ended || is(pdu, sec.Tmn) || is(pdu, sec.Error)
}

func (i *idleEntity) Answer(pdu []byte) []byte {
	answer := sec.IdleAnswer(pdu)
	if is(pdu, sec.Enc) && !i.ended {
		answer = sec.Reject(sec.SCH)
	}
	i.Sent(answer)
	return answer
}
