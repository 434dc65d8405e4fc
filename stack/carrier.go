package stack

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
)

// A carrier moves whole NFC-SEC PDUs over one link, which runs in a goroutine
// of its own and goes on answering the peer whatever its users wait for.
type carrier interface {
	// dial opens a line for a Sender, and accept returns the next for a Recipient.
	dial(ctx context.Context, service string) (line, error)
	accept(ctx context.Context, service string) (line, error)

	// done is closed when the link has ended, and err then says why.
	done() <-chan struct{}
	err() error

	// close sends what is queued, within a bound, and drops the link, which
	// ends every call on its lines. It is called once.
	close()
}

// A line carries the PDUs of one service, for one goroutine. A Sender takes a
// new one after a TMN, so that no answer to the old attempt reaches the next.
type line interface {
	// send queues a PDU, within the time that the peer has to answer it.
	send(pdu []byte) error
	incoming() *inbox
	titles() (sender, recipient []byte)
	// bindsTitles is that of [sec.BindingTransport].
	bindsTitles() bool
	// close lets what is queued go first.
	close()
}

// The wait for the peer's next PDU. It grows with the octets on the air, at a
// rate that the slowest reader beats several times over.
const (
	pduTimeout   = 5 * time.Second
	timePerOctet = time.Second / 500
)

func patience(octets int) time.Duration { return pduTimeout + time.Duration(octets)*timePerOctet }

// inboxSize bounds the PDUs that wait to be read. Ends alternate, so an honest
// peer is never more than a TMN or an ERROR ahead.
const inboxSize = 8

var (
	errSilent = errors.New("the peer is in the field but sent nothing in time")
	errFlood  = fmt.Errorf("%w: the peer sends PDUs out of turn", drivers.ErrProtocol)
)

// An inbox holds the PDUs that a line has received. The link fills and ends it.
type inbox struct {
	pdus     chan []byte               // closed after the last
	err      error                     // why; set before pdus is closed
	arriving atomic.Int64              // octets of the next so far
	began    atomic.Pointer[time.Time] // when its first came
}

func newInbox() *inbox { return &inbox{pdus: make(chan []byte, inboxSize)} }

// progress notes how much of the next PDU has come.
func (in *inbox) progress(octets int) {
	if octets > 0 && in.arriving.Load() == 0 {
		in.began.Store(new(time.Now()))
	}
	in.arriving.Store(int64(octets))
}

func (in *inbox) put(pdu []byte) error {
	in.arriving.Store(0)
	select {
	case in.pdus <- pdu:
		return nil
	default:
		return errFlood
	}
}

func (in *inbox) end(err error) {
	in.err = err
	close(in.pdus)
}

// A deadline times the wait for the peer's next PDU.
type deadline struct {
	*time.Timer
	in    *inbox
	since time.Time
	sent  int
}

// expect starts the wait, after sent octets of our own.
func (in *inbox) expect(sent int) *deadline {
	return &deadline{Timer: time.NewTimer(patience(sent)), in: in, since: time.Now(), sent: sent}
}

// passed is called when the timer fires. It allows for what has arrived meanwhile.
func (d *deadline) passed() bool {
	left := patience(d.sent+int(d.in.arriving.Load())) - time.Since(d.since)
	if left > 0 {
		d.Reset(left)
	}
	return left <= 0
}

// postpone has the wait run from the PDU's first octet, which may be yet to come.
func (d *deadline) postpone() {
	if d.since = time.Now(); d.in.arriving.Load() > 0 {
		d.since = *d.in.began.Load()
	}
}
