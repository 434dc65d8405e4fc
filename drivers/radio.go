package drivers

import (
	"context"
	"time"
)

// A Contact is a peer that discovery has found.
type Contact struct {
	// Rate is the rate at which it was found.
	Rate Rate
	// NFCID2 is the target's identifier at 212 and 424 kbit/s, where the NFCID3s
	// start with it. It is nil at 106.
	NFCID2 []byte
	// Card is set if the peer is to speak ISO-DEP, which only a [CardPoller] finds.
	Card bool
}

// A Radio is a reader that moves NFC-DEP frames.
//
// A frame here runs from D4 or D5 on: the driver adds and checks the start
// octet, LEN and CRC. A returned frame is valid until the next call, and the
// driver does not keep one that it is given.
//
// Only Close may be called while another call is under way. Every call returns
// soon after its context ends, with the context's error. Other errors match
// one of the four link errors or [ErrNotDEP], or are a [*Fault], after which
// the radio is good only for closing.
type Radio interface {
	Device

	// Poll switches the field on and runs one round of discovery at the given
	// rate. It returns [ErrTimeout] if nobody answers, and [ErrNotDEP] for a
	// card or a phone. The caller paces the rounds.
	Poll(ctx context.Context, rate Rate) (Contact, error)

	// Exchange sends a request to the target that Poll found, and returns the
	// response. It waits for timeout beyond the reader's own latency.
	Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error)

	// Listen answers discovery at every rate, under fresh random identifiers,
	// and returns the initiator's first frame. It returns [ErrTimeout] if no
	// initiator came in time, and may be called again at once with no poll missed.
	Listen(ctx context.Context, timeout time.Duration) (Contact, []byte, error)

	// Receive returns the next request of the initiator that Listen found.
	// It returns [ErrLost] once the field has dropped.
	Receive(ctx context.Context, timeout time.Duration) ([]byte, error)

	// Respond answers the last request. A target may also leave one unanswered.
	Respond(ctx context.Context, response []byte) error

	// SetRate changes the rates of the frames that follow. They are apart
	// because a target listens at the new rate before it sends PSL_RES at the old one.
	SetRate(ctx context.Context, send, receive Rate) error

	// Release forgets the peer. An initiator drops its field.
	Release(ctx context.Context) error
}

// An Awaiter is a [Radio] whose path to the target can hold frames back, so that
// Exchange may return the answer to an earlier request. The initiator then waits
// on for the right one: asking again would only put one more stale frame under way.
type Awaiter interface {
	// Await is Exchange with nothing sent.
	Await(ctx context.Context, timeout time.Duration) ([]byte, error)
}

// A Prober is a [Radio] that can tell a target that has reset from one that is slow
// or hard to hear. A target resets when it loses the field, however briefly, and then
// answers only discovery, which an active one ignores.
type Prober interface {
	// Probe sends the first command of discovery once, between two calls of Exchange,
	// and reports whether anybody answered within a few milliseconds. It keeps the
	// field on. If nobody answered, the link is as it was.
	Probe(ctx context.Context) (answered bool, err error)
}
