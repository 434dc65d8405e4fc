package drivers

import (
	"context"
	"time"
)

// A Card is a phone or a smart card in a reader's field, with ISO-DEP active.
// It takes one call at a time.
//
// Errors match one of the four link errors, after which the card is good only
// for Watch and Close, or are a [*Fault], or that of the context.
type Card interface {
	// Transmit sends a command APDU and returns the response, status included,
	// which is the caller's to keep. If ctx ends first, the card's state is unknown.
	Transmit(ctx context.Context, command []byte) ([]byte, error)

	// Watch keeps the card powered and active, and returns [ErrLost] once it has
	// left. If ctx ends first, the card is as it was and Transmit may follow.
	Watch(ctx context.Context) error

	// Close lets the card go, within a bound. The reader is then free for the next.
	// It must be called even if the card has left.
	Close() error
}

// A Terminal is a reader that runs ISO-DEP itself, as a PC/SC reader does.
type Terminal interface {
	Device

	// Card waits for a card, for as long as ctx lasts; the card outlives ctx.
	// The previous one must have been closed. Card returns [ErrNotDEP] for one
	// that takes no APDUs, a link error if one came but could not be activated,
	// and a [*Fault] if the reader has failed.
	Card(ctx context.Context) (Card, error)
}

// A CardPoller is a [Radio] that can also move the blocks of ISO-DEP (ISO 14443-4).
type CardPoller interface {
	// PollCard is Poll at 106 kbit/s, except that a target whose SAK offers ISO-DEP
	// stays selected and is returned with [Contact.Card] set. Until the next poll or
	// Release, Exchange then moves bare blocks, from RATS on, of at most
	// [Capabilities.MaxFrame] octets without their CRC.
	PollCard(ctx context.Context) (Contact, error)
}

// A CardEmulator is a [Radio] that can pose as an ISO-DEP card.
type CardEmulator interface {
	// ListenAsCard is Listen at 106 kbit/s, with a SAK that offers ISO-DEP alone. It
	// returns the reader's first block, and Receive and Respond then move bare blocks.
	ListenAsCard(ctx context.Context, timeout time.Duration) ([]byte, error)
}
