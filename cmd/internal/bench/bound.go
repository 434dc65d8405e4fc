package bench

import (
	"time"

	"example.com/nfcsec/drivers"
)

// Sizes in octets. They come from the protocols, and not from what the daemons send.
const (
	depHeader  = 3 // D4 06 PFB, which is all of an ACK
	depPayload = 254 - depHeader
	titleSize  = 10
	tlvHeader  = 3
	tagSize    = 12
	nonceSize  = 16
	p256Point  = 33
	sigSize    = 64

	llcpGeneral = 3 + 3 + 4 // the magic, VERSION and MIUX; LTO, which we also send, is optional
)

// A bound is the least time that the air allows a tap: that of the frames which the
// protocol needs, each sent as soon as the gap after the last has passed.
type bound struct {
	discovery, activation, connection, handshake time.Duration
}

func (b bound) total() time.Duration { return b.discovery + b.activation + b.connection + b.handshake }

// boundOf calculates the bound of a tap that is found at 106 kbit/s and moves to 424 at
// once, given the sizes of the two certificates.
func boundOf(kind setup, certA, certB int) (b bound) {
	for i, octets := range []int{1, 2, 2, 5, 7, 1} { // SENS, SDD and SEL
		b.discovery += discoveryFrame(speaker(i), octets).airTime()
	}

	general, titles := 0, 2*titleSize
	if kind.carrier == "llcp" {
		general, titles = llcpGeneral, titles+len(service)
	}
	for i, octets := range []int{16 + general, 17 + general, 5, 3} { // ATR and PSL
		b.activation += frame{speaker(i), drivers.Rate106, octets}.airTime()
	}

	pdus := handshakePDUs(kind, titles, certA, certB)
	if kind.carrier == "llcp" {
		const cc = 2 + 4 + 3 // the header, MIUX and RW
		const connect = cc + 2 + len("urn:nfc:xsn:nfcsec:"+service)
		b.connection = chainTime(door, connect) + chainTime(badge, cc)
		for i := range pdus {
			pdus[i] += 3 + 2 // the I PDU's header and the record's length
		}
		pdus[0] += 1 + titleSize
		pdus[1] += 1 + titleSize
	}
	for i, octets := range pdus {
		b.handshake += chainTime(speaker(i), octets)
	}
	b.handshake -= frame{badge, drivers.Rate424, 0}.gap() // nothing need follow VFY_RES
	return b
}

func speaker(turn int) drivers.Mode { return [...]drivers.Mode{door, badge}[turn%2] }

// handshakePDUs returns the sizes of ACT_REQ, ACT_RES, VFY_REQ and VFY_RES.
func handshakePDUs(kind setup, titles, certA, certB int) [4]int {
	var actReq, actRes, vfyReq int
	switch kind.suite {
	case "ecdh192":
		actReq, actRes = 25+12, 25+12
	case "ecdh256":
		actReq, actRes = p256Point+nonceSize, p256Point+nonceSize
	case "psk":
		authEncData := 2*nonceSize + 2*tlvHeader + titles + 32 + tagSize
		actReq, actRes, vfyReq = nonceSize, 2*nonceSize+authEncData, 2*nonceSize+authEncData
	case "cert":
		actReq = 1 + nonceSize + tlvHeader + certA
		actRes = 1 + 2*nonceSize + tlvHeader + certB + p256Point + sigSize
		vfyReq = 2*nonceSize + p256Point + sigSize
	}
	if kind.ttp {
		vfyReq += 2*(tlvHeader+1) + certA + certB + sigSize
	}
	const sep, pid = 1, 1
	return [...]int{sep + pid + actReq, sep + actRes, sep + vfyReq + tagSize, sep + tagSize}
}

// chainTime is the air time of so many octets in the largest frames at 424 kbit/s,
// with the ACK of each frame but the last.
func chainTime(sender drivers.Mode, octets int) time.Duration {
	var frames []frame
	for ; octets > depPayload; octets -= depPayload {
		frames = append(frames,
			frame{sender, drivers.Rate424, depHeader + depPayload}, frame{drivers.Both &^ sender, drivers.Rate424, depHeader})
	}
	return airTime(append(frames, frame{sender, drivers.Rate424, depHeader + octets}))
}

// ceiling is the goodput of an endless chain, in kB/s.
func ceiling() float64 {
	return kilobytesPerSecond(depPayload, chainTime(door, 2*depPayload)-chainTime(door, depPayload))
}
