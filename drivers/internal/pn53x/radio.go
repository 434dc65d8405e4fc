package pn53x

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

// A radio is a [drivers.Radio] on a PN53x. It remembers what the chip has been
// told, because every command costs milliseconds on a serial line.
type radio struct {
	chip   Transport
	config Config

	// role is 0 between peers.
	role drivers.Mode
	// card is set while the peer speaks ISO-DEP, whose blocks have no start octet and no LEN.
	card bool
	// sendRate and receiveRate are for the next frames.
	sendRate, receiveRate drivers.Rate
	foundAt               drivers.Rate

	// What the chip holds, or 0 if that is not known.
	registers [regBitFraming + 1]byte
	// shortFrames is set while BitFraming may be set for a probe.
	shortFrames bool
	timerCode   byte

	field        field
	fieldChanged time.Time

	// txAuto is that register as the firmware sets it for an initiator.
	txAuto      byte
	txAutoKnown bool
	// firstTimer is the timer of the last tap's first exchange, and so of the next one's.
	firstTimer byte
	exchanged  bool

	nfcid2 [8]byte
	// out holds the command for a frame, which may have come from the chip's own buffer.
	out [MaxCommand]byte
	// writing holds a WriteRegister, which may go before that command.
	writing [1 + 3*4]byte
}

type field uint8

const (
	fieldUnknown field = iota
	fieldOff
	fieldOn
)

// Times that ECMA-340 and the NFC Forum give a target to lose and to find power.
const (
	resetTime  = 5100 * time.Microsecond
	guardTimeA = 5 * time.Millisecond
	guardTimeF = 20 * time.Millisecond
)

var errNoPeer = fmt.Errorf("%w: there is no peer", drivers.ErrLost)

func (r *radio) setUp(ctx context.Context) error {
	for _, command := range [][]byte{
		// No automatic ATR_RES or RATS; and no NAD, which sets the status bit that libnfc aborts on.
		{SetParameters, 0x00},
		// The chip must not repeat a frame by itself: recovery is the link protocol's.
		{RFConfiguration, itemResends, 0x00},
		// One more try at discovery, not for ever. With none a PN531 misses targets.
		{RFConfiguration, itemRetries, 0x00, 0x01, 0x01},
	} {
		if _, err := r.chip.Run(ctx, command, 0); err != nil {
			return err
		}
	}
	return r.switchField(ctx, fieldOff)
}

func (r *radio) Capabilities() drivers.Capabilities { return r.config.Capabilities }

func (r *radio) Close() error { return r.chip.Close() }

func (r *radio) SetRate(ctx context.Context, send, receive drivers.Rate) error {
	if err := r.ready(ctx); err != nil {
		return err
	}
	_, errSend := rateCode(send)
	_, errReceive := rateCode(receive)
	if err := errors.Join(errSend, errReceive); err != nil {
		return err
	}
	// The registers follow with the first frame that needs them.
	r.sendRate, r.receiveRate = send, receive
	return nil
}

// forgetPeer also forgets a target's Mode register, which the firmware may have
// changed during the activation.
func (r *radio) forgetPeer() {
	if r.role == drivers.Target {
		r.registers[regMode] = 0
	}
	r.role, r.card = 0, false
}

func (r *radio) Release(ctx context.Context) error {
	r.forgetPeer()
	if err := r.ready(ctx); err != nil {
		return err
	}
	// A target needs no command: the chip sends nothing that it is not given.
	return r.switchField(ctx, fieldOff)
}

func (r *radio) ready(ctx context.Context) error {
	if err := r.chip.Err(); err != nil {
		return err
	}
	return ctx.Err()
}

// readyAs is ready, for a call that needs a peer.
func (r *radio) readyAs(ctx context.Context, role drivers.Mode) error {
	err := r.ready(ctx)
	if err == nil && r.role != role {
		err = errNoPeer
	}
	return err
}

// readyFor is ready, for a call that looks for a new peer.
func (r *radio) readyFor(ctx context.Context, role drivers.Mode) error {
	r.forgetPeer()
	err := r.ready(ctx)
	if err == nil && r.config.Mode&role == 0 {
		err = &drivers.Fault{Cause: fmt.Sprintf("%s was not opened as %s", r.config.Name, role), Remedy: `open it with the mode "both"`}
	}
	return err
}

// found notes a new peer, for which the firmware has set the rates.
func (r *radio) found(role drivers.Mode, rate drivers.Rate) {
	r.role, r.foundAt, r.sendRate, r.receiveRate, r.exchanged = role, rate, rate, rate, false
	r.registers[regTxMode], r.registers[regRxMode] = modeBits(rate), modeBits(rate)|rxNoError
}

func (r *radio) switchField(ctx context.Context, to field) error {
	if r.field == to {
		return nil
	}
	if to == fieldOn {
		if err := r.holdField(ctx, resetTime); err != nil {
			return err
		}
	}
	r.field = fieldUnknown
	var err error
	if r.config.SwitchField != nil {
		err = r.config.SwitchField(ctx, to == fieldOn)
	} else {
		_, err = r.chip.Run(ctx, FieldCommand(to == fieldOn), 0)
	}
	if err != nil {
		return err
	}
	r.field, r.fieldChanged = to, time.Now()
	return nil
}

// holdField returns once the field has been as it is for d.
func (r *radio) holdField(ctx context.Context, d time.Duration) error {
	left := d - time.Since(r.fieldChanged)
	if left <= 0 {
		return nil
	}
	select {
	case <-time.After(left):
	case <-ctx.Done():
	}
	return r.ready(ctx)
}

type setting struct{ register, value byte }

// write sets, in one command, those registers that are not known to be set already.
func (r *radio) write(ctx context.Context, settings ...setting) error {
	command := append(r.writing[:0], WriteRegister)
	for _, s := range settings {
		if s.value == 0 || r.registers[s.register] != s.value {
			command = append(command, registerPage, s.register, s.value)
			r.registers[s.register] = 0
		}
	}
	if len(command) == 1 {
		return nil
	}
	if _, err := r.chip.Run(ctx, command, 0); err != nil {
		return err
	}
	for _, s := range settings {
		r.registers[s.register] = s.value
	}
	return nil
}

// frameCommand returns the command that sends a frame.
func (r *radio) frameCommand(code byte, frame []byte, start bool) ([]byte, error) {
	shortest := 2
	if r.card {
		shortest = 1
	}
	if longest := r.config.Capabilities.MaxFrame; len(frame) < shortest || len(frame) > longest {
		return nil, fmt.Errorf("%w: a frame of %d octets, where %s takes %d to %d", drivers.ErrProtocol, len(frame), r.config.Name, shortest, longest)
	}
	command := append(r.out[:0], code)
	if r.card {
		return append(command, frame...), nil
	}
	if start {
		command = append(command, startOctet)
	}
	return append(append(command, byte(1+len(frame))), frame...), nil
}
