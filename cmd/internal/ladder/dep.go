package ladder

import (
	"bytes"
	"fmt"

	"example.com/nfcsec/drivers"
)

// The commands of NFC-DEP (ECMA-340 12.4). A response's code is its request's plus one.
const (
	cmdRequest = 0xd4

	cmdATR = 0x00
	cmdWUP = 0x02
	cmdPSL = 0x04
	cmdDEP = 0x06
	cmdDSL = 0x08
	cmdRLS = 0x0a
)

var commandNames = map[byte]string{cmdATR: "ATR", cmdWUP: "WUP", cmdPSL: "PSL", cmdDEP: "DEP", cmdDSL: "DSL", cmdRLS: "RLS"}

// The PFB octet (12.6.1.1).
const (
	pfbType        = 0xe0
	pfbInformation = 0x00
	pfbProtected   = 0x20
	pfbAck         = 0x40
	pfbSupervisory = 0x80

	pfbFlag = 0x10 // more information, NACK or RTOX, by the type
	pfbNAD  = 0x08
	pfbDID  = 0x04
	pfbPNI  = 0x03

	noPNI = 0xff
)

type depState struct {
	atr     []byte // the ATR_REQ, until a link has come of it
	notLLCP bool
	pni     [2]byte // of each side's last numbered PDU
	chain   [2][]byte
	lost    bool // the chain under way lacks frames
	session session
}

func newDEPState() depState { return depState{pni: [2]byte{noPNI, noPNI}} }

// startsAnew reports whether frame is an ATR_REQ, and no repeat of the last.
func (s *depState) startsAnew(frame []byte) bool {
	return bytes.HasPrefix(frame, []byte{cmdRequest, cmdATR}) && !bytes.Equal(frame, s.atr)
}

func (s *depState) lose() {
	s.pni, s.chain, s.lost = [2]byte{noPNI, noPNI}, [2][]byte{}, true
}

func (t *tap) depFrame(from side, f drivers.Frame) {
	b := f.Data
	row := Row{Layer: layerDEP, Octets: len(b)}
	if len(b) < 2 || b[0] != cmdRequest+byte(from) || b[1]&1 != byte(from) || commandNames[b[1]&^1] == "" {
		row.Message, row.Detail = "malformed", fmt.Sprintf("starts %.4x", b)
		t.message(from, row)
		return
	}
	command, body := b[1]&^1, b[2:]
	row.Message = commandNames[command] + [...]string{"_REQ", "_RES"}[from]
	switch command {
	case cmdDEP:
		t.dep.atr = nil
		t.depPDU(from, row, body)
		return
	case cmdATR:
		if from == initiator {
			t.dep.atr = bytes.Clone(b)
		}
		if f.Rate != 0 {
			row.Detail = f.Rate.String()
		}
		row.Detail = join(row.Detail, t.describeATR(from, body))
	case cmdPSL:
		if from == initiator && len(body) >= 3 {
			row.Detail = fmt.Sprintf("to %d kbit/s, frames of %d", 106<<(body[1]>>3&7), frameLength(body[2]))
		}
	case cmdWUP:
		t.dep.pni = [2]byte{noPNI, noPNI}
	}
	t.message(from, row)
}

func frameLength(lr byte) int { return [...]int{64, 128, 192, 254}[lr&3] }

// describeATR reads NFCID3, DID, BS, BR, the target's TO, PP and the general bytes (12.5.1).
func (t *tap) describeATR(from side, body []byte) string {
	pp := 13 + int(from)
	if len(body) <= pp {
		return "cut short"
	}
	detail := fmt.Sprint("frames of ", frameLength(body[pp]>>4))
	if from == target {
		detail += fmt.Sprint(", waiting time ", waitingTime(body[13]&0x0f))
	}
	if body[pp]&0x80 != 0 {
		detail += ", NFC-SEC"
	}
	params, ok := bytes.CutPrefix(body[pp+1:], []byte("Ffm"))
	if !ok {
		t.dep.notLLCP = true
		return detail
	}
	return join(detail, describeParams(params))
}

func (t *tap) depPDU(from side, row Row, body []byte) {
	var pfb byte
	if len(body) > 0 {
		pfb = body[0]
	}
	header := 1 + int(pfb&pfbDID/pfbDID) + int(pfb&pfbNAD/pfbNAD)
	if len(body) < header {
		row.Detail = "cut short"
		t.message(from, row)
		return
	}
	data, typ, flag := body[header:], pfb&pfbType, pfb&pfbFlag != 0
	switch {
	case typ == pfbSupervisory && flag:
		row.Message = "RTOX"
		if len(data) > 0 {
			row.Detail = fmt.Sprintf("%d waiting times", data[0]&0x3f)
		}
	case typ == pfbSupervisory:
		row.Message, row.Detail = "ATN", [...]string{"no answer came in time", ""}[from]
	case typ == pfbAck && flag:
		row.Message, row.Detail = "NACK", "the answer was damaged"
	case typ != pfbAck && typ != pfbInformation && typ != pfbProtected:
		row.Detail = fmt.Sprintf("PFB %02x is reserved", pfb)
	case pfb&pfbPNI == t.dep.pni[from]:
		row.Message, row.Detail = "repeat", fmt.Sprintf("packet %d again", pfb&pfbPNI)
	default:
		t.dep.pni[from] = pfb & pfbPNI
		if typ != pfbAck {
			t.depData(from, typ, data, flag)
		}
		return
	}
	t.message(from, row)
}

func (t *tap) depData(from side, typ byte, data []byte, more bool) {
	s := &t.dep
	s.chain[from] = append(s.chain[from], data...)
	if more {
		return
	}
	whole, lost := s.chain[from], s.lost
	s.chain[from], s.lost = whole[:0], false
	row := Row{Layer: layerDEP, Message: "INF", Octets: len(whole)}
	switch {
	case lost:
		row.Message, row.Detail = "fragment", "its start may be in the gap"
		t.message(from, row)
	case typ == pfbProtected:
		t.secPDU(from, &s.session, whole)
	case len(whole) == 0:
		t.filler(from, "empty INF", row)
	case s.notLLCP:
		t.message(from, row)
	default:
		t.llcpFrame(from, whole)
	}
}
