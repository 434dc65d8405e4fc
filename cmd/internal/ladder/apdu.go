package ladder

import (
	"bytes"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"
)

// The commands of the apdu carrier, by CLA and INS.
const (
	apduSelect = "\x00\xa4"
	apduFetch  = "\x00\xc0"
	apduLine   = "\x80\xc2"
	apduPiece  = "\x90\xc2" // of a body that goes on

	ourAID   = "\xf0NFCSEC"
	statusOK = "\x90\x00"
	moreData = 0x61 // the first octet of a status

	titleLen = 10
)

// retrySilence is longer than a reader waits before it asks a card again that refused it.
const retrySilence = time.Second

var statuses = map[string]string{
	"\x6a\x82": "no such app, or the phone is locked", "\x6a\x88": "no such service", "\x69\x85": "no such line",
}

type apduState struct {
	command string // CLA and INS of the command that awaits its answer
	line    byte
	begin   bool
	pending [2][]byte // the pieces of a body, and of an answer
	lines   map[byte]*session
	refused bool // the last answer was no success
	lost    bool // the exchange under way lacks frames
}

// startsAnew reports whether an APDU is a SELECT that does not follow on a refusal. A
// PC/SC reader shows nothing else of a card's coming.
func (s *apduState) startsAnew(from side, apdu []byte, silence time.Duration) bool {
	return from == initiator && bytes.HasPrefix(apdu, []byte(apduSelect)) && (!s.refused || silence > retrySilence)
}

func (s *apduState) lose() { s.command, s.pending, s.lost = "", [2][]byte{}, true }

func (t *tap) apduFrame(from side, apdu []byte) {
	s, row := &t.apdu, Row{Layer: layerAPDU, Octets: len(apdu)}
	switch {
	case s.lost: // until an exchange has been seen to end
		if from == initiator {
			s.command = string(apdu[:min(2, len(apdu))])
		} else if s.command == apduLine || s.command == apduFetch || s.command == apduSelect {
			s.lost = len(apdu) < 2 || apdu[len(apdu)-2] == moreData
		}
		row.Message, row.Detail = "fragment", "its start may be in the gap"
		t.message(from, row)
	case len(apdu) < [...]int{4, 2}[from]:
		row.Message, row.Detail = "malformed", "cut short"
		t.message(from, row)
	case from == initiator:
		t.command(row, apdu)
	default:
		t.response(row, apdu[:len(apdu)-2], string(apdu[len(apdu)-2:]))
	}
}

// command reads a short APDU (ISO 7816-4 5.1).
func (t *tap) command(row Row, apdu []byte) {
	s := &t.apdu
	var data cryptobyte.String
	if rest := cryptobyte.String(apdu[4:]); len(rest) > 1 && (!rest.ReadUint8LengthPrefixed(&data) || len(rest) > 1) {
		s.command, row.Message, row.Detail = "", "malformed", "not as long as it says"
		t.message(initiator, row)
		return
	}
	if string(apdu[:2]) == apduFetch && len(s.pending[target]) > 0 {
		t.piece(initiator, "fetch", row) // the answer is still to the command before
		return
	}
	t.abandon(target, layerAPDU, &s.pending[target])
	switch s.command = string(apdu[:2]); s.command {
	case apduPiece:
		s.pending[initiator] = append(s.pending[initiator], data...)
		t.piece(initiator, "piece", row)
		return
	case apduLine:
		body := append(s.pending[initiator], data...)
		s.pending[initiator], s.begin, s.line = nil, apdu[2] == 1, apdu[3]
		t.lineBody(initiator, row, body)
		return
	case apduSelect:
		if row.Message, row.Detail = "SELECT", fmt.Sprintf("AID %x", []byte(data)); string(data) == ourAID {
			row.Detail = "NFC-SEC"
		}
	default:
		row.Message, row.Detail = "command", fmt.Sprintf("starts %.4x", apdu)
	}
	t.abandon(initiator, layerAPDU, &s.pending[initiator])
	t.message(initiator, row)
}

func (t *tap) response(row Row, data []byte, status string) {
	s := &t.apdu
	s.refused = status != statusOK && status[0] != moreData
	switch {
	case s.command == apduPiece && status == statusOK:
		t.piece(target, "go on", row)
	case s.command == apduLine && status[0] == moreData:
		s.pending[target] = append(s.pending[target], data...)
		t.piece(target, "piece", row)
	case s.command == apduLine && status == statusOK:
		body := append(s.pending[target], data...)
		s.pending[target] = nil
		t.lineBody(target, row, body)
	default:
		row.Message, row.Detail = fmt.Sprintf("% X", status), statuses[status]
		if s.command == apduSelect && status == statusOK && len(data) > 0 {
			row.Detail = fmt.Sprint("version ", data[0])
		}
		t.message(target, row)
	}
}

// piece is for an APDU that counts towards the row of a PDU.
func (t *tap) piece(from side, name string, row Row) {
	if row.Message = name; t.opts.All {
		t.message(from, row)
	}
}

// lineBody handles all that one side has to say on a line, for one command.
func (t *tap) lineBody(from side, row Row, body cryptobyte.String) {
	s := &t.apdu
	if s.lines[s.line] == nil || s.begin && from == initiator {
		s.lines[s.line] = &session{marked: [2]bool{true, true}} // this carrier always binds
	}
	line := s.lines[s.line]
	var service cryptobyte.String
	if s.begin && (!body.Skip(titleLen) || from == initiator && !body.ReadUint8LengthPrefixed(&service)) {
		row.Message, row.Detail = "malformed", "a line begins with no title"
		t.message(from, row)
		return
	}
	if service != nil {
		line.service = string(service)
	}
	if len(body) == 0 {
		row.Message, row.Service = "empty", line.service
		t.filler(from, "empty APDU", row)
		return
	}
	t.secPDU(from, line, body)
}
