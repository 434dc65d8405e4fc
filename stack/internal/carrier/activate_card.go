package carrier

import (
	"context"
	"errors"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/isodep"
)

// cardSilence is how long a card may be silent. With the last wait, and the time between
// two presence checks, one that has left is noticed within a second, as on NFC-DEP.
const cardSilence = 800 * time.Millisecond

var (
	errWantAPDU = unsuitable{ErrWrongCarrier, `the peer speaks NFC-DEP, and this reader has only the carrier "apdu": add the peer's, as in carrier = ["llcp", "apdu"]`}
	errMute     = errors.New("a card answers the poll, and then falls silent")
)

// muteIfLost names the loss of a card that has not yet answered SELECT.
func muteIfLost(err error) error {
	if errors.Is(err, drivers.ErrLost) && !IsFault(err) {
		return errMute
	}
	return err
}

// activateCard brings up ISO-DEP with the card that the radio has just found.
func (f *Finder) activateCard(ctx context.Context) (Arrival, error) {
	began := time.Now()
	card, err := isodep.Activate(ctx, f.radio, isodep.Config{
		APDUTimeout: 2 * APDUTimeout, // so that it is always transmit's limit that runs out, as on a Terminal
		LinkTimeout: cardSilence, Observer: f.cfg.Observer,
	})
	if errors.Is(err, drivers.ErrProtocol) {
		return Arrival{}, notABadge("a card could not be activated: %v", err)
	} else if err != nil {
		return Arrival{}, muteIfLost(err)
	}
	return f.greet(ctx, card, began)
}

// poseAsCard waits for a reader, and brings up ISO-DEP with it.
func (f *Finder) poseAsCard(ctx context.Context, timeout time.Duration) (Arrival, error) {
	first, err := f.radio.(drivers.CardEmulator).ListenAsCard(ctx, timeout)
	if err != nil {
		return Arrival{}, err
	}
	began := time.Now()
	card, err := isodep.Accept(ctx, f.radio, first, isodep.Config{Observer: f.cfg.Observer})
	if err != nil {
		return Arrival{}, err
	}
	offer := f.cfg.Offered()
	return Arrival{newAPDUCard(card, f.cfg.Protocol, offer.Services()), APDU, began, offer}, nil
}

func (f *Finder) tryTerminal(ctx context.Context, terminal drivers.Terminal) (Arrival, error) {
	card, err := terminal.Card(ctx)
	if err != nil {
		return Arrival{}, err
	}
	if f.cfg.Observer != nil {
		card = observedCard{card, f.cfg.Observer}
	}
	return f.greet(ctx, card, time.Now())
}

// greet makes a link with a card once it takes SELECT. Until then the card is
// sent nothing else, and stays active: it may be a phone that is being unlocked.
func (f *Finder) greet(ctx context.Context, card drivers.Card, began time.Time) (Arrival, error) {
	for first := true; ; first, began = false, time.Now() {
		err := selectApplication(ctx, card)
		if err == nil {
			return Arrival{newAPDUReader(card, f.cfg), APDU, began, f.cfg.Offered()}, nil
		}
		if err = muteIfLost(err); ctx.Err() == nil && !IsFault(err) && !errors.Is(err, errMute) {
			err = f.putUpWith(ctx, card, err, first)
		}
		if err != nil {
			_ = card.Close() // a reader that fails here fails its next call too
			return Arrival{}, err
		}
	}
}

// putUpWith waits beside a card whose SELECT failed. It returns nil when it is time to ask again.
func (f *Finder) putUpWith(ctx context.Context, card drivers.Card, why error, first bool) error {
	refused := errors.Is(why, drivers.ErrNotDEP)
	if !refused {
		why = notABadge("a card failed to answer SELECT: %v", why)
	}
	if first {
		f.report(drivers.ErrNotDEP, why)
	}
	defer func() { f.seen = time.Now() }()
	if !refused {
		return card.Watch(ctx)
	}
	limited, cancel := context.WithTimeout(ctx, askAgain)
	defer cancel()
	if err := card.Watch(limited); IsFault(err) || !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return ctx.Err()
}

// An observedCard shows its APDUs, which are the lowest layer that a Terminal lets the host see.
type observedCard struct {
	drivers.Card
	observe drivers.Observer
}

func (c observedCard) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	c.observe(drivers.Frame{Layer: drivers.LayerAPDU, Role: drivers.Initiator, Sent: true, Data: command})
	response, err := c.Card.Transmit(ctx, command)
	if err == nil {
		c.observe(drivers.Frame{Layer: drivers.LayerAPDU, Role: drivers.Initiator, Data: response})
	}
	return response, err
}
