package pn53x

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"example.com/nfcsec/drivers"
)

// Listen has the chip answer discovery, and leave the ATR_REQ to the host.
func (r *radio) Listen(ctx context.Context, timeout time.Duration) (drivers.Contact, []byte, error) {
	if err := r.readyFor(ctx, drivers.Target); err != nil {
		return drivers.Contact{}, nil, err
	}
	// On a slow bus, getting ready could use up the short listen of a reader in both roles.
	if err := r.prepareToListen(ctx); err != nil {
		return drivers.Contact{}, nil, err
	}
	for deadline := time.Now().Add(timeout); ; {
		reply, err := r.listenOnce(ctx, deadline)
		if err == nil {
			if contact, first, ok := r.activated(reply); ok {
				return contact, first, nil
			}
		} else if !errors.Is(err, drivers.ErrTimeout) {
			return drivers.Contact{}, nil, err
		}
		if !time.Now().Before(deadline) {
			return drivers.Contact{}, nil, drivers.ErrTimeout
		}
	}
}

func (r *radio) prepareToListen(ctx context.Context) error {
	if err := r.switchField(ctx, fieldOff); err != nil {
		return err
	}
	return r.write(ctx, setting{regMode, modeSync})
}

func (r *radio) listenOnce(ctx context.Context, deadline time.Time) ([]byte, error) {
	command := append(r.out[:0], TgInitAsTarget)
	if !r.chip.Waiting(TgInitAsTarget) {
		command = r.appendIdentity(command)
	}
	reply, err := r.chip.Watch(ctx, command, deadline)
	if err == nil && len(reply) == 0 {
		err = r.failShort()
	}
	return reply, err
}

// appendIdentity appends the parameters of TgInitAsTarget, with fresh identifiers.
func (r *radio) appendIdentity(b []byte) []byte {
	var random [9]byte
	rand.Read(random[:])
	copy(r.nfcid2[copy(r.nfcid2[:], nfcid2DEP):], random[3:])

	const passiveOnly, depOnly = 0x01, 0x02 // or each poll in active mode would end the wait
	b = append(b, passiveOnly|depOnly)
	b = append(b, 0x01, 0x01, random[0], random[1], random[2], selResDEP) // SENS_RES, NFCID1 after its 08, SEL_RES
	b = append(b, r.nfcid2[:]...)
	b = append(b, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF) // padding, system code
	b = append(b, r.nfcid2[:]...)
	b = append(b, 0, 0) // an NFCID3, for an ATR_RES that the chip never sends
	// Only the PN532 and PN533 take lengths for general and historical bytes.
	if !r.config.PN531 {
		b = append(b, 0, 0)
	}
	return b
}

// activated reads TgInitAsTarget's reply: how the chip was activated, then the first frame.
func (r *radio) activated(reply []byte) (drivers.Contact, []byte, bool) {
	const framingMask, framingActive = 0x03, 0x01
	code := int(reply[0] >> 4 & 7)
	first, err := unframe(reply[1:], false)
	if err != nil || code >= len(rates) || reply[0]&framingMask == framingActive {
		return drivers.Contact{}, nil, false
	}
	contact := drivers.Contact{Rate: rates[code]}
	if contact.Rate != drivers.Rate106 {
		contact.NFCID2 = bytes.Clone(r.nfcid2[:])
	}
	r.found(drivers.Target, contact.Rate)
	return contact, first, true
}

// Receive costs one command.
func (r *radio) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	if err := r.readyAs(ctx, drivers.Target); err != nil {
		return nil, err
	}
	// TxMode can wait for the response. The request after PSL is already on its way.
	if err := r.write(ctx, setting{regRxMode, modeBits(r.receiveRate) | rxNoError}); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(timeout); ; {
		reply, err := r.chip.Watch(ctx, append(r.out[:0], TgGetInitiatorCommand), deadline)
		if err == nil {
			reply, err = r.checkStatus(reply)
		}
		switch {
		case err == nil:
			return unframe(reply, false)
		case !errors.Is(err, drivers.ErrTimeout) || !time.Now().Before(deadline):
			return nil, err
		}
	}
}

// Respond costs one command while the rates stay as they are.
func (r *radio) Respond(ctx context.Context, response []byte) error {
	if err := r.readyAs(ctx, drivers.Target); err != nil {
		return err
	}
	// The start octet is left to the chip for as long as either rate is 106: to
	// take it over would cost a command, and race with the next request.
	command, err := r.frameCommand(TgResponseToInitiator, response, false)
	if err != nil {
		return err
	}
	mode := byte(modePlain)
	if r.sendRate == drivers.Rate106 || r.receiveRate == drivers.Rate106 {
		mode = modeSync
	}
	err = r.write(ctx, setting{regMode, mode},
		setting{regTxMode, modeBits(r.sendRate)}, setting{regRxMode, modeBits(r.receiveRate) | rxNoError})
	if err != nil {
		return err
	}
	reply, err := r.chip.Run(ctx, command, 0)
	if err == nil {
		_, err = r.checkStatus(reply)
	}
	return err
}
