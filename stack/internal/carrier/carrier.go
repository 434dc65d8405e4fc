// Package carrier turns a reader into links, and a link into lines that move
// whole NFC-SEC PDUs. A [Finder] waits for a peer and brings up the carrier that
// suits it. Nothing above a [Link] knows which that is.
package carrier

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

// A Kind is one of the carriers.
type Kind uint8

// The carriers.
const (
	LLCP Kind = iota
	DEP
	APDU
)

// A Set holds carriers. It never has both LLCP and DEP.
type Set [APDU + 1]bool

const (
	// MaxTurnHold is the longest that an end with nothing to say may keep a channel's turn.
	MaxTurnHold = 25 * time.Millisecond
	// closeTime bounds a link's last exchanges, and then its release.
	closeTime = time.Second
)

// ErrWrongCarrier means that the peer has none of the reader's carriers.
var ErrWrongCarrier = errors.New("the peer has another carrier")

// unsuitable is one of the errors of [Config.Unsuitable], in words that say more.
type unsuitable struct {
	kind error
	text string
}

func (u unsuitable) Error() string { return u.text }
func (u unsuitable) Unwrap() error { return u.kind }

// A Link is one tap. It runs in a goroutine of its own, and goes on answering
// the peer whatever its users wait for.
type Link interface {
	// Dial opens a line for a Sender, and Accept returns the next for a Recipient.
	Dial(ctx context.Context, service string) (Line, error)
	Accept(ctx context.Context, service string) (Line, error)

	// Done is closed when the link has ended, and Err then says why.
	Done() <-chan struct{}
	Err() error

	// Close sends what is queued, within a bound, and drops the link, which
	// ends every call on its lines. It is called once.
	Close()
}

// A Line carries the PDUs of one service, for one goroutine. A Sender takes a
// new one after a TMN, so that no answer to the old attempt reaches the next.
type Line interface {
	// Send queues a PDU, within the time that the peer has to answer it.
	Send(pdu []byte) error
	Inbox() *Inbox
	// Titles and BindsTitles are those of sec.BindingTransport.
	Titles() (sender, recipient []byte)
	BindsTitles() bool
	// Close lets what is queued go first.
	Close()
}

// A Service is one that a reader offers.
type Service struct {
	Name   string
	Sender bool // this end's role
}

// An Offer is a reader's services at one moment.
type Offer interface {
	Services() []Service
	// Changed is closed when the offer is out of date.
	Changed() <-chan struct{}
}

// A Protocol is the little that the carriers must know of NFC-SEC.
type Protocol struct {
	MaxPDU int
	// IsTMN and IsError recognise the two PDUs that are never answered.
	IsTMN, IsError func(pdu []byte) bool
	// NewIdle returns an entity in the state Idle.
	NewIdle func() Idle
}

// An Idle entity answers the PDUs that come for a Sender which has no line.
type Idle interface {
	// Sent shows it each PDU that this end sends.
	Sent(pdu []byte)
	// Answer returns the PDU to send, or nil.
	Answer(pdu []byte) []byte
}

// A Config describes what a [Finder] is to look for.
type Config struct {
	Kinds    Set // the finder leaves out those that the device cannot do
	Mode     drivers.Mode
	Rate     drivers.Rate // zero means the reader's own limit
	MIU      int
	Observer drivers.Observer
	Protocol Protocol

	// Guard wraps the device once its abilities are known. It must keep them.
	Guard func(drivers.Device) drivers.Device
	// Offered returns what the reader offers now.
	Offered func() Offer
	// Unsuitable is told once of a peer that cannot be served. The error matches
	// [drivers.ErrNotDEP] or [ErrWrongCarrier], or with a service [drivers.ErrNoService].
	Unsuitable func(service string, err error)
}

// Lacking adds the remedy to the error with which a peer turned a service away.
func Lacking(service string, err error) error {
	return fmt.Errorf("%w: it needs a service %q in the role of recipient", err, service)
}

// IsFault reports whether the reader itself has failed.
func IsFault(err error) bool {
	_, ok := errors.AsType[*drivers.Fault](err)
	return ok
}
