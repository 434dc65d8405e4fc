package stack

import (
	"time"

	"example.com/nfcsec/sec"
)

// An EventKind says what happened.
type EventKind string

// The kinds of event. Each PeerArrived is followed by exactly one PeerLeft, and
// each Opened by exactly one Ended.
const (
	ReaderUp       EventKind = "reader-up"
	ReaderDown     EventKind = "reader-down" // Err is a *drivers.Fault
	PeerArrived    EventKind = "peer-arrived"
	PeerLeft       EventKind = "peer-left"
	PeerUnsuitable EventKind = "peer-unsuitable" // Unsuitable and Err say why
	Refused        EventKind = "refused"         // Refusal is set
	Opened         EventKind = "open"            // Info is set
	SecretShared   EventKind = "secret"          // Info is set
	Ended          EventKind = "end"             // Info and End are set
)

// Unsuitable says why a peer that is there cannot even be tried.
type Unsuitable string

// The ways to be unsuitable.
const (
	NotDEP       Unsuitable = "not-nfc-dep" // a card or a phone that is no badge, or none for this reader
	WrongCarrier Unsuitable = "wrong-carrier"
	NoService    Unsuitable = "no-such-service"
)

// Reasons for a refusal that come from the stack, beside those of package sec.
const (
	// TimedOut means that the peer stayed in the field but let the handshake lapse.
	TimedOut sec.Reason = "timeout"
	// TooMany means that the reader is past its limit of failed handshakes a second.
	TooMany sec.Reason = "too-many"
)

// An Event is something that happened on a reader. It holds no key and no message.
type Event struct {
	Kind    EventKind
	Time    time.Time
	Reader  string
	Service string // empty for an event of the reader as a whole
	// App is the [Request.App] of the wait that it concerns, if any.
	App string

	Unsuitable Unsuitable
	Err        error
	Refusal    *sec.Refusal
	Info       *Info
	End        *End
}

// Info describes a handshake that succeeded.
type Info struct {
	// ID is unique within a stack.
	ID      uint64
	Reader  string
	Service string
	Carrier Carrier
	Suite   sec.Suite
	Peer    sec.Peer
	// TTP is true if a trusted third party vouched for the peer.
	TTP bool
	// Binding is the hash of the handshake. Both ends have the same one unless
	// someone stands between them.
	Binding [32]byte
	// CertificatesBound is true if the keys cover both ends' certificates, so that
	// nobody in the middle can have put another in the place of either.
	CertificatesBound bool
	// TapTime runs to the handshake's end, from the peer's arrival or, if that
	// was later, from the start of the wait.
	TapTime time.Duration
}
