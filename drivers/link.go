package drivers

import "context"

// LinkConfig describes the LLCP link that a [Linker] is to make.
type LinkConfig struct {
	// Mode holds the roles to try.
	Mode Mode
	// Listen holds the service names that take connections. They are bound before
	// the link is up, so that the peer's first CONNECT finds them.
	Listen []string
	// MIU is the largest information field to accept, from 128 to 2175.
	// Zero means the largest.
	MIU int
	// Observer, if set, sees the link's PDUs.
	Observer Observer
}

// A Linker is a reader that runs NFC-DEP and LLCP itself.
type Linker interface {
	Device

	// Link waits for a peer, for as long as ctx lasts; the link outlives ctx.
	// The previous link must have been closed. Link returns [ErrNotDEP] for a card
	// or a phone, a link error if a peer came but no link did, and a [*Fault] if
	// the reader has failed or stalled.
	Link(ctx context.Context, cfg LinkConfig) (Link, error)
}

// A Link is one activation of LLCP: it begins with a tap and ends when the peer
// leaves. Its methods may be called concurrently. When it ends, blocked and
// later calls on it and on its connections return Err.
type Link interface {
	// Role is Initiator or Target.
	Role() Mode

	// Dial connects to a service by its full name, such as urn:nfc:sn:snep.
	// It returns [ErrNoService] if the peer has none. Another error may pass.
	Dial(ctx context.Context, service string) (Conn, error)

	// Accept returns the next connection to a service named in [LinkConfig.Listen].
	Accept(ctx context.Context, service string) (Conn, error)

	// Done is closed when the link has ended.
	Done() <-chan struct{}

	// Err is nil until the link ends. Then it matches [ErrLost] or [ErrProtocol],
	// or is a [*Fault].
	Err() error

	// Close sends what is still queued, within a bound, and drops the link as if
	// the peer had been lifted. The reader is then free for the next link.
	// It must be called even if the link has ended.
	Close() error
}

// A Conn is an LLCP data link connection: a reliable stream of octets.
// One Send and one Receive may be under way at once, beside Close.
type Conn interface {
	// Send queues p, split as the connection's MIU requires, and blocks while the
	// bounded queue is full. It does not keep p. After an error, part of p may have gone.
	Send(ctx context.Context, p []byte) error

	// Receive returns the information field of the next I PDU, which is never
	// empty and is the caller's to keep. What arrived before the connection or
	// the link ended is returned first; then comes io.EOF if the peer disconnected.
	Receive(ctx context.Context) ([]byte, error)

	// Close delivers what Send has queued, within a bound, and disconnects.
	// Blocked and later calls return net.ErrClosed.
	Close() error
}
