package pn53x

import (
	"bytes"
	"context"
	"time"

	"example.com/nfcsec/drivers"
)

// The bits of SEL_RES, which ISO 14443 calls SAK, by which a target offers each protocol.
const (
	selResISODEP = 0x20
	selResDEP    = 0x40
)

// nfcid2DEP starts the NFCID2 of a target that offers NFC-DEP.
var nfcid2DEP = []byte{0x01, 0xFE}

// Poll costs one command while the field stays on.
func (r *radio) Poll(ctx context.Context, rate drivers.Rate) (drivers.Contact, error) {
	return r.poll(ctx, rate, selResDEP)
}

// PollCard leaves RATS to the host. The chip's own ISO-DEP cannot be had through
// libnfc, which does not chain what it sends.
func (r *radio) PollCard(ctx context.Context) (drivers.Contact, error) {
	return r.poll(ctx, drivers.Rate106, selResDEP|selResISODEP)
}

// poll looks for a target that offers one of the wanted protocols.
func (r *radio) poll(ctx context.Context, rate drivers.Rate, wanted byte) (drivers.Contact, error) {
	if err := r.readyFor(ctx, drivers.Initiator); err != nil {
		return drivers.Contact{}, err
	}
	code, err := rateCode(rate)
	if err != nil {
		return drivers.Contact{}, err
	}
	// Above 106 the host supplies the polling request: any system, one time slot.
	command, guard := []byte{InListPassiveTarget, 1, code, 0x00, 0xFF, 0xFF, 0x00, 0x00}, guardTimeF
	if rate == drivers.Rate106 {
		command, guard = command[:3], guardTimeA
	}
	if err := r.powerField(ctx, guard); err != nil {
		return drivers.Contact{}, err
	}
	reply, err := r.chip.Run(ctx, command, 0)
	if err != nil {
		return drivers.Contact{}, err
	}
	switch {
	case len(reply) == 0:
		return drivers.Contact{}, r.failShort()
	case reply[0] == 0:
		return drivers.Contact{}, drivers.ErrTimeout
	}
	nfcid2, offers, whole := parseTarget(reply[1:], rate)
	if !whole {
		return drivers.Contact{}, r.failShort()
	}
	if offers&wanted == 0 {
		// A selected card ignores polls until it loses power, and would seem to come and go.
		if err := r.switchField(ctx, fieldOff); err != nil {
			return drivers.Contact{}, err
		}
		return drivers.Contact{}, drivers.ErrNotDEP
	}
	r.found(drivers.Initiator, rate)
	r.card = offers&wanted&selResISODEP != 0
	return drivers.Contact{Rate: rate, NFCID2: bytes.Clone(nfcid2), Card: r.card}, nil
}

// powerField switches the field on, and uses the guard time to prepare the next tap.
func (r *radio) powerField(ctx context.Context, guard time.Duration) error {
	if err := r.switchField(ctx, fieldOn); err != nil {
		return err
	}
	if err := r.write(ctx, setting{regMode, modePlain}); err != nil {
		return err
	}
	if r.firstTimer != 0 {
		if err := r.setTimer(ctx, r.firstTimer); err != nil {
			return err
		}
	}
	return r.holdField(ctx, guard)
}

// parseTarget reads InListPassiveTarget's description of one target. What it offers is in SEL_RES's bits.
func parseTarget(b []byte, rate drivers.Rate) (nfcid2 []byte, offers byte, whole bool) {
	if rate == drivers.Rate106 { // number, SENS_RES(2), SEL_RES, length, NFCID1
		if len(b) < 5 || len(b) < 5+int(b[4]) {
			return nil, 0, false
		}
		return nil, b[3], true
	}
	// number, LEN, 01, NFCID2(8), padding(8). LEN is the peer's, and may be too small.
	if len(b) < 2 || len(b) < 1+int(b[1]) {
		return nil, 0, false
	}
	if b[1] < 18 || !bytes.HasPrefix(b[3:], nfcid2DEP) {
		return nil, 0, true
	}
	return b[3:11], selResDEP, true
}

// Exchange costs one command while the rates and the timeout stay as they are.
func (r *radio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	if err := r.readyAs(ctx, drivers.Initiator); err != nil {
		return nil, err
	}
	command, err := r.frameCommand(InCommunicateThru, request, r.sendRate == drivers.Rate106)
	if err != nil {
		return nil, err
	}
	timer := timerCode(timeout)
	if !r.exchanged {
		r.firstTimer, r.exchanged = timer, true
	}
	if err := r.tuneInitiator(ctx, r.sendRate, r.receiveRate, false); err != nil {
		return nil, err
	}
	reply, err := r.communicate(ctx, command, timer)
	if err != nil {
		return nil, err
	}
	if !r.card {
		return unframe(reply, r.receiveRate == drivers.Rate106)
	}
	if len(reply) == 0 || len(reply) > r.config.Capabilities.MaxFrame {
		return nil, drivers.ErrDamaged
	}
	return reply, nil
}

// communicate runs an InCommunicateThru, and returns what the target sent.
func (r *radio) communicate(ctx context.Context, command []byte, timer byte) ([]byte, error) {
	if err := r.setTimer(ctx, timer); err != nil {
		return nil, err
	}
	reply, err := r.chip.Run(ctx, command, timerLength(timer))
	if err != nil {
		return nil, err
	}
	return r.checkStatus(reply)
}

func (r *radio) setTimer(ctx context.Context, code byte) error {
	if r.timerCode == code {
		return nil
	}
	r.timerCode = 0
	const atrDefault = 0x0B // for the chip's own NFC-DEP, which is not used
	_, err := r.chip.Run(ctx, []byte{RFConfiguration, itemTimings, 0x00, atrDefault, code}, 0)
	if err == nil {
		r.timerCode = code
	}
	return err
}

// tuneInitiator brings the registers into line with the rates. A short frame has seven bits and no CRC.
func (r *radio) tuneInitiator(ctx context.Context, send, receive drivers.Rate, short bool) error {
	tx, rx, lastBits := modeBits(send), modeBits(receive)|rxNoError, byte(0)
	if short {
		tx, rx, lastBits = tx&^crcOn, rx&^crcOn, 7
	}
	if r.registers[regTxMode] == tx && r.registers[regRxMode] == rx && !short && !r.shortFrames {
		return nil
	}
	if !r.txAutoKnown {
		reply, err := r.chip.Run(ctx, []byte{ReadRegister, registerPage, regTxAuto}, 0)
		if err != nil {
			return err
		}
		if len(reply) == 0 {
			return r.failShort()
		}
		r.txAuto, r.txAutoKnown = reply[len(reply)-1], true // a PN533 puts a status first
	}
	auto := r.txAuto &^ force100ASK
	if send == drivers.Rate106 {
		auto |= force100ASK
	}
	r.registers[regTxAuto] = 0 // each poll rewrites it
	settings := []setting{{regTxMode, tx}, {regRxMode, rx}, {regTxAuto, auto}, {regBitFraming, lastBits}}
	if r.shortFrames = r.shortFrames || short; !r.shortFrames {
		settings = settings[:3]
	}
	r.registers[regBitFraming] = 0
	err := r.write(ctx, settings...)
	if err == nil {
		r.shortFrames = short
	}
	return err
}
