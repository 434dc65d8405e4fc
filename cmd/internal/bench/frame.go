package bench

import (
	"bytes"
	"strconv"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// The door polls and is the Sender. The badge is the target and the Recipient.
const (
	door  = drivers.Initiator
	badge = drivers.Target
)

// A frame is all that decides a frame's time in the air.
type frame struct {
	sender drivers.Mode
	rate   drivers.Rate
	size   int // in octets from D4 or D5 on
}

// framing is what an NFC-DEP frame gains at 106 kbit/s: F0, LEN and the CRC.
const framing = 4

// discoveryFrame returns the frame that is as long as one of type A's discovery.
// Only SEL_REQ and SEL_RES have a CRC.
func discoveryFrame(sender drivers.Mode, octets int) frame {
	if sender == door && octets == 7 || sender == badge && octets == 1 {
		octets += 2
	}
	return frame{sender, drivers.Rate106, octets - framing}
}

// block returns the frame that is as long as an ISO-DEP block, which has a CRC.
func block(sender drivers.Mode, octets int) frame {
	return frame{sender, drivers.Rate106, octets + 2 - framing}
}

// isBlock tells an ISO-DEP block from a frame of type A's discovery, by the first octet.
func isBlock(digits []byte) bool {
	first, _ := strconv.ParseUint(string(digits[:min(2, len(digits))]), 16, 8)
	const iBlock, ats, firstOther = 0x02, 0x05, 0xa2 // then come R(ACK), R(NAK), the S-blocks and RATS
	return first&^0x11 == iBlock || first == ats || first >= firstOther
}

// parseFrame reads a datagram of the simulated field, such as "106A 9320".
func parseFrame(sender drivers.Mode, text []byte) (f frame, ok bool) {
	technology, digits, _ := bytes.Cut(text, []byte(" "))
	octets := len(digits) / 2
	switch string(technology) {
	case "106A":
		if octets > 2 && bytes.HasPrefix(digits, []byte("f0")) {
			return frame{sender, drivers.Rate106, octets - 2}, true
		}
		if isBlock(digits) {
			return block(sender, octets), true
		}
		return discoveryFrame(sender, octets), true
	case "212F":
		return frame{sender, drivers.Rate212, octets - 1}, true
	case "424F":
		return frame{sender, drivers.Rate424, octets - 1}, true
	}
	return frame{}, false
}

// gap is the silence that must follow f.
func (f frame) gap() time.Duration { return field.Gap(f.rate, f.sender) }

// airTime includes the gap.
func (f frame) airTime() time.Duration { return field.AirTime(f.rate, f.sender, f.size) }

func airTime(frames []frame) (total time.Duration) {
	for _, f := range frames {
		total += f.airTime()
	}
	return total
}
