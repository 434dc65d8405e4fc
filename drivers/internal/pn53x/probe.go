package pn53x

import (
	"context"
	"errors"
	"time"

	"example.com/nfcsec/drivers"
)

// Probe implements [drivers.Prober], in the type in which the target was found. It goes round
// InListPassiveTarget, which would select whoever answers. The next frame puts the registers back.
func (r *radio) Probe(ctx context.Context) (bool, error) {
	if err := r.readyAs(ctx, drivers.Initiator); err != nil {
		return false, err
	}
	// SENSF_REQ for any system, whose 16 time slots last 22 ms.
	rate, command, wait := drivers.Rate212, []byte{InCommunicateThru, 6, 0x00, 0xFF, 0xFF, 0x00, 0x0F}, 22*time.Millisecond
	if r.foundAt == drivers.Rate106 { // ALL_REQ
		rate, command, wait = drivers.Rate106, []byte{InCommunicateThru, 0x52}, 5*time.Millisecond
	}
	if err := r.tuneInitiator(ctx, rate, rate, rate == drivers.Rate106); err != nil {
		return false, err
	}
	answer, err := r.communicate(ctx, command, timerCode(wait))
	switch {
	case errors.Is(err, drivers.ErrTimeout), errors.Is(err, drivers.ErrDamaged):
		return false, nil
	case err != nil:
		return false, err
	case rate == drivers.Rate106:
		return len(answer) == 2, nil
	}
	return len(answer) >= 18 && answer[1] == 0x01, nil
}
