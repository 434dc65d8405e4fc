package ladder

import (
	"fmt"
	"time"
)

// The first octet of RATS, and the PCB of each kind of block less its CID bit and its
// block number (ISO 14443-4 5.1 and 7.1.1.1).
const (
	startRATS = 0xe0
	startPPS  = 0xd0

	pcbInformation = 0x02
	pcbACK         = 0xa2
	pcbNAK         = 0xb2
	pcbDeselect    = 0xc2
	pcbWTX         = 0xf2

	pcbChaining = 0x10
	pcbCID      = 0x08
	pcbNAD      = 0x04
	pcbNumber   = 0x01
)

type isodepState struct {
	activating bool    // RATS has come, and no block yet
	pps        bool    // the reader's last frame was PPS
	checking   bool    // the reader's last block was a presence check
	number     [2]byte // of each side's last I-block or R(ACK)
	chain      [2][]byte
}

func newISODEPState() isodepState { return isodepState{number: [2]byte{noPNI, noPNI}} }

func isRATS(from side, b []byte) bool { return from == initiator && len(b) == 2 && b[0] == startRATS }

// frameSize returns the FSD or FSC that the lower half of an octet stands for.
func frameSize(code byte) int {
	return [...]int{16, 24, 32, 40, 48, 64, 96, 128, 256, 512, 1024, 2048, 4096}[min(code&0x0f, 12)]
}

func (t *tap) isodepFrame(from side, b []byte) {
	s := &t.isodep
	row := Row{Layer: layerISODEP, Octets: len(b)}
	if from == initiator {
		s.pps = s.activating && len(b) > 1 && b[0]&0xf0 == startPPS
		s.activating = s.pps || isRATS(from, b)
	}
	switch {
	case len(b) == 0:
		row.Message = "malformed"
	case isRATS(from, b):
		row.Message, row.Detail = "RATS", fmt.Sprint("frames of ", frameSize(b[1]>>4))
	case s.pps:
		row.Message = "PPS"
	case s.activating:
		row.Message, row.Detail = "ATS", describeATS(b)
	default:
		t.block(from, row, b)
		return
	}
	t.message(from, row)
}

// describeATS reads TL, T0 and TB, each of which has a default (5.2).
func describeATS(b []byte) string {
	if int(b[0]) != len(b) {
		return "not as long as it says"
	}
	t0, fwi := byte(2), byte(4)
	if len(b) > 1 {
		t0 = b[1]
	}
	if tb := 2 + int(t0>>4&1); t0&0x20 != 0 && tb < len(b) && b[tb]>>4 < 15 {
		fwi = b[tb] >> 4
	}
	return fmt.Sprint("frames of ", frameSize(t0), ", waiting time ", waitingTime(fwi))
}

func waitingTime(exponent byte) time.Duration {
	const unit = 302065 * time.Nanosecond // 4096 / 13.56 MHz
	return (unit << exponent).Round(100 * time.Microsecond)
}

func (t *tap) block(from side, row Row, b []byte) {
	s, pcb := &t.isodep, b[0]
	typ, number, header := pcb&^(pcbCID|pcbNumber), pcb&pcbNumber, 1+int(pcb&pcbCID/pcbCID)
	if typ&^(pcbChaining|pcbNAD) == pcbInformation {
		typ, header = pcbInformation, header+int(pcb&pcbNAD/pcbNAD)
	}
	if from == initiator {
		s.checking = typ == pcbNAK && number != s.number[from]
	}
	switch {
	case len(b) < header:
		row.Message, row.Detail = "malformed", "cut short"
	case typ == pcbDeselect:
		row.Message = "DESELECT"
	case typ == pcbWTX && len(b) > header:
		row.Message, row.Detail = "WTX", fmt.Sprintf("%d waiting times", b[header]&0x3f)
	case s.checking && typ == [...]byte{pcbNAK, pcbACK}[from]:
		row.Message, row.Detail = [...]string{"NAK", "ACK"}[from], "a presence check"
		t.filler(from, "presence "+row.Message, row)
		return
	case typ == pcbNAK:
		row.Message, row.Detail = "NAK", "no whole answer came in time"
	case typ != pcbInformation && typ != pcbACK:
		row.Message, row.Detail = "malformed", fmt.Sprintf("PCB %02x", pcb)
	case typ == pcbACK && from == target && number != s.number[initiator]:
		row.Message, row.Detail = "ACK", "the last block did not arrive"
	case number == s.number[from]:
		row.Message, row.Detail = "repeat", fmt.Sprintf("block %d again", number)
	default:
		if s.number[from] = number; typ == pcbACK {
			return
		}
		if s.chain[from] = append(s.chain[from], b[header:]...); pcb&pcbChaining == 0 {
			t.apduFrame(from, s.chain[from])
			s.chain[from] = s.chain[from][:0]
		}
		return
	}
	t.message(from, row)
}
