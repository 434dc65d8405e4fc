package udp

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

// Discovery at 106 kbit/s.
const (
	sensReq     = 0x26
	allReq      = 0x52
	selLevel1   = 0x93 // levels 2 and 3 are 0x95 and 0x97
	selLevel3   = 0x97
	sddReq      = 0x20 // after the level: send all of the identifier
	selReq      = 0x70 // after the level: all of the identifier follows
	sensAnticol = 0x1F // in SENS_RES: zero for a type 1 tag
	selCascade  = 0x04 // in SEL_RES: the identifier goes on
	selISODEP   = 0x20 // in SEL_RES: ISO-DEP is spoken
	selDEP      = 0x40 // in SEL_RES: NFC-DEP is spoken
	randomUID   = 0x08 // starts an NFCID1 that is not fixed
)

// Discovery at 212 and 424 kbit/s.
const (
	sensfReq    = "\x06\x00\xFF\xFF" // LEN, the command and any system code; a request code and the slots follow
	sensfRes    = 0x01
	sensfResLen = 18
	nfcid2DEP   = "\x01\xFE" // starts the NFCID2 of an NFC-DEP target
)

const (
	// pollWait bounds a poll that meets silence, where no ICMP refusal comes.
	pollWait = 50 * time.Millisecond
	// selectWait bounds each later step, once somebody is known to be there.
	selectWait = 200 * time.Millisecond
)

// discoverA selects a type A target, through as many cascade levels as it has. With
// cards, it takes one that offers ISO-DEP, and notes that in r.card.
func (r *Radio) discoverA(ctx context.Context, cards bool) error {
	sens, err := r.ask(ctx, []byte{sensReq}, pollWait, isSensRes)
	if err != nil {
		return err
	}
	if sens[0]&sensAnticol == 0 {
		return fmt.Errorf("%w: a type 1 tag", drivers.ErrNotDEP)
	}
	for level := byte(selLevel1); level <= selLevel3; level += 2 {
		uid, err := r.ask(ctx, []byte{level, sddReq}, selectWait, func(p []byte) bool { return len(p) == 5 && bcc(p) == 0 })
		if err != nil {
			return err
		}
		sel, err := r.ask(ctx, append([]byte{level, selReq}, uid...), selectWait, func(p []byte) bool { return len(p) == 1 })
		switch {
		case err != nil:
			return err
		case sel[0]&selCascade != 0:
		case cards && sel[0]&selISODEP != 0:
			r.card = true
			return nil
		case sel[0]&selDEP == 0:
			return fmt.Errorf("%w: a type A card with SEL_RES %02x", drivers.ErrNotDEP, sel[0])
		default:
			return nil
		}
	}
	return fmt.Errorf("%w: a type A card whose identifier does not end", drivers.ErrNotDEP)
}

// discoverF returns the NFCID2 of a type F target.
func (r *Radio) discoverF(ctx context.Context) ([]byte, error) {
	res, err := r.ask(ctx, []byte(sensfReq+"\x00\x00"), pollWait, isSensfRes)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(res[2:], []byte(nfcid2DEP)) {
		return nil, fmt.Errorf("%w: a type F card", drivers.ErrNotDEP)
	}
	return bytes.Clone(res[2:10]), nil
}

func isSensRes(p []byte) bool { return len(p) == 2 }

func isSensfRes(p []byte) bool {
	return len(p) >= sensfResLen && int(p[0]) == len(p) && p[1] == sensfRes
}

// ask sends a command of discovery and returns the first answer that fits.
func (r *Radio) ask(ctx context.Context, command []byte, wait time.Duration, fits func([]byte) bool) ([]byte, error) {
	if err := r.write(appendDatagram(r.out[:0], r.sendRate, command)); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(wait); ; {
		d, _, err := r.read(ctx, deadline)
		if err != nil && !errors.Is(err, drivers.ErrDamaged) {
			return nil, err
		}
		if d.off {
			return nil, errGone
		}
		if d.rate == r.receiveRate && fits(d.payload) {
			return d.payload, nil
		}
	}
}

// An identity is what a target shows to discovery.
type identity struct {
	nfcid1 [5]byte // with its BCC
	nfcid2 [8]byte
}

func newIdentity() (id identity) {
	rand.Read(id.nfcid1[:])
	rand.Read(id.nfcid2[:])
	id.nfcid1[0] = randomUID
	id.nfcid1[4] = bcc(id.nfcid1[:4])
	copy(id.nfcid2[:], nfcid2DEP)
	return id
}

// answer returns the response to a command of discovery, or nil if d is none. It
// keeps no state, so that initiators that poll at once do not upset each other.
func (id *identity) answer(d datagram, card bool) []byte {
	p, sens, sel := d.payload, []byte{0x01, 0x01}, byte(selDEP)
	if card {
		sens, sel = []byte{0x04, 0x00}, selISODEP
	}
	switch {
	case !d.startsDiscovery():
	case d.rate == drivers.Rate106:
		return sens
	case !card:
		res := append([]byte{0, sensfRes}, id.nfcid2[:]...)
		res = append(res, make([]byte, 8)...)
		if p[4] == 1 { // the request code asks for the system code
			res = append(res, 0xFF, 0xFF)
		}
		res[0] = byte(len(res))
		return res
	}
	switch {
	case d.rate != drivers.Rate106 || len(p) < 2 || p[0] != selLevel1:
	case p[1] == sddReq && len(p) == 2:
		return id.nfcid1[:]
	case p[1] == selReq && bytes.Equal(p[2:], id.nfcid1[:]):
		return []byte{sel}
	}
	return nil
}

// startsDiscovery reports whether d is a poll that an NFC-DEP target answers.
func (d datagram) startsDiscovery() bool {
	p := d.payload
	if d.rate == drivers.Rate106 {
		return len(p) == 1 && (p[0] == sensReq || p[0] == allReq)
	}
	return d.rate != 0 && len(p) == 6 && string(p[:4]) == sensfReq
}

func bcc(p []byte) (sum byte) {
	for _, b := range p {
		sum ^= b
	}
	return sum
}
