// Package drivers holds the seams between readers and the protocol stack.
//
// A [Radio] moves frames and leaves NFC-DEP to the host. A [Linker] runs
// NFC-DEP and LLCP itself, as the Linux kernel does, and hands out [Link]s.
// The stack builds a Link on a Radio too, so at that level every reader can
// stand in for every other. Likewise a [Terminal] runs ISO-DEP itself and hands
// out [Card]s, which the stack builds on a Radio that is a [CardPoller].
package drivers

import (
	"context"
	"fmt"
	"time"
)

// A Mode says which NFC-DEP roles a reader takes. The role of one link is
// Initiator or Target, never Both.
type Mode uint8

// The modes.
const (
	Initiator Mode = 1 << iota // makes the field and polls
	Target                     // waits to be polled
	Both      = Initiator | Target
)

// String returns the mode as a configuration spells it.
func (m Mode) String() string {
	switch m {
	case Initiator:
		return "initiator"
	case Target:
		return "target"
	case Both:
		return "both"
	}
	return fmt.Sprintf("mode(%d)", uint8(m))
}

// A Rate is a bit rate in kbit/s. In passive mode it also fixes the framing:
// type A at 106, type F above.
type Rate uint16

// The rates of passive NFC-DEP.
const (
	Rate106 Rate = 106
	Rate212 Rate = 212
	Rate424 Rate = 424
)

// String returns the rate with its framing: 106A, 212F or 424F.
func (r Rate) String() string {
	if r == Rate106 {
		return "106A"
	}
	return fmt.Sprintf("%dF", uint16(r))
}

// Capabilities says what a reader can do.
type Capabilities struct {
	// Modes holds the roles that the reader can take.
	Modes Mode
	// MaxRate is the fastest rate. The slower ones work too.
	MaxRate Rate
	// MaxFrame is the longest frame in octets, from D4 or D5 on. It is at most 254.
	MaxFrame int
	// Latency is the longest that the path between host and reader adds to
	// taking one frame in and putting one out. A target's waiting time allows for it.
	Latency time.Duration
}

// A Device is an open reader: a [Radio], a [Linker] or a [Terminal].
type Device interface {
	// Capabilities never changes while the device is open.
	Capabilities() Capabilities

	// Close releases the reader. It may be called from any goroutine and more
	// than once. A blocked call returns a [*Fault] promptly, as does every later one.
	Close() error
}

// An Opener opens a reader for the given mode. It is called again after each
// failure, so it must find a reader that has moved. Its error should be a [*Fault].
type Opener func(ctx context.Context, mode Mode) (Device, error)
