package pcsc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// sharingLimit is how long another program may look at a card that has come, as desktops do.
	sharingLimit = 2 * time.Second
	// noticeLimit is how long pcscd may take to see that a card has left. It asks some readers only every 400 ms.
	noticeLimit = time.Second
)

var errLeft = fmt.Errorf("the card has left: %w", drivers.ErrLost)

// Card implements [drivers.Terminal]. A card that gives an error does so once, and is
// then ignored until it leaves. One that was closed and is still there is returned again, reset.
func (t *Terminal) Card(ctx context.Context) (drivers.Card, error) {
	if err := t.call(ctx, t.disconnect); err != nil { // a context may have ended before the last card was let go
		return nil, err
	}
	s, err := t.await(ctx, func(s slot) bool { return s.card != 0 && s.card != t.spent })
	if err != nil {
		return nil, err
	}
	if err = s.checkCard(); err == nil {
		err = t.connect(ctx, s.card)
	}
	if err == nil {
		return &card{t, s.card}, nil
	}
	if ctx.Err() == nil {
		t.spent = s.card
	}
	return nil, err
}

func (t *Terminal) connect(ctx context.Context, card uint64) error {
	patience, cancel := context.WithTimeout(ctx, sharingLimit)
	defer cancel()
	for {
		_, changed := t.now()
		err := t.call(ctx, func() (err error) {
			t.card = card
			t.handle, err = t.calls.connect(t.context, t.name)
			return err
		})
		if !errors.Is(err, errSharing) {
			return t.judge(ctx, card, err)
		}
		select {
		case <-changed:
			if s, _ := t.now(); s.card != card {
				return errLeft
			}
		case <-t.life.Done():
		case <-patience.Done():
			if ctx.Err() == nil {
				t.fail(faultShared(t.name))
			}
		}
	}
}

// disconnect resets a card that is still there, so that nobody inherits its session. It needs t.turn.
func (t *Terminal) disconnect() error {
	h, disposition := t.handle, uint32(leaveCard)
	if h == (handle{}) {
		return nil
	}
	if s, _ := t.now(); s.card == t.card {
		disposition = resetCard
	}
	t.handle = handle{}
	return t.calls.disconnect(h, disposition)
}

// judge turns pcscd's result for a card into a link error or a fault.
func (t *Terminal) judge(ctx context.Context, card uint64, err error) error {
	code, ok := errors.AsType[result](err)
	switch {
	case !ok:
		return err
	case code == errNoCard, code == errRemoved:
		t.spent = card // our copy of the table may still show it
		return errLeft
	case code == errNoRoom:
		return fmt.Errorf("the card's answer is longer than %d octets: %w", maxAnswer, drivers.ErrProtocol)
	case code == errSecurity:
		t.fail(faultRefused())
	case code == errUnknownReader, code == errUnavailable:
		t.fail(faultRemoved(t.name))
	}
	return t.unlessLeft(ctx, card, fmt.Errorf("the reader got no answer from the card (%w): %w", code, drivers.ErrTimeout))
}

// unlessLeft returns err if the card and the reader stay. Readers have one code for all that can go wrong.
func (t *Terminal) unlessLeft(ctx context.Context, card uint64, err error) error {
	ctx, cancel := context.WithTimeout(ctx, noticeLimit)
	defer cancel()
	if _, waitErr := t.await(ctx, func(s slot) bool { return s.card != card }); waitErr == nil {
		return errLeft
	}
	if t.life.Err() != nil {
		return context.Cause(t.life)
	}
	return err
}

// A card is pcscd's exclusive connection to one.
type card struct {
	t  *Terminal
	id uint64
}

func (c *card) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	if len(command) > maxCommand {
		return nil, fmt.Errorf("a command of %d octets is no short APDU: %w", len(command), drivers.ErrProtocol)
	}
	command = bytes.Clone(command) // the call may outlast this one
	var answer []byte
	err := c.t.call(ctx, func() (err error) {
		answer, err = c.t.calls.transmit(c.t.handle, command)
		return err
	})
	switch {
	case err != nil:
		return nil, c.t.judge(ctx, c.id, err)
	case len(answer) < 2:
		return nil, c.t.unlessLeft(ctx, c.id, fmt.Errorf("an answer with no status: %w", drivers.ErrProtocol))
	}
	return answer, nil
}

// Watch sends nothing: the reader checks for the card by itself.
func (c *card) Watch(ctx context.Context) error {
	if _, err := c.t.await(ctx, func(s slot) bool { return s.card != c.id || c.t.spent == c.id }); err != nil {
		return err
	}
	return errLeft
}

func (c *card) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), tidyLimit)
	defer cancel()
	_ = c.t.call(ctx, c.t.disconnect) // the next Card tries again, or reports the fault
	return nil
}
