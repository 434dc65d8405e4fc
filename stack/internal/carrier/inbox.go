package carrier

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
)

// The wait for the peer's next PDU. It grows with the octets on the air, at a
// rate that the slowest reader beats several times over.
const (
	pduTimeout   = 5 * time.Second
	timePerOctet = time.Second / 500
	// maxExcused bounds the octets of other lines that one wait allows for.
	maxExcused = 1 << 20
)

func patience(octets int) time.Duration { return pduTimeout + time.Duration(octets)*timePerOctet }

// inboxSize bounds the PDUs that wait to be read. Ends alternate, so an honest
// peer is never more than a TMN or an ERROR ahead.
const inboxSize = 8

var (
	// ErrSilent means that the wait for the peer ran out.
	ErrSilent = errors.New("the peer is in the field but sent nothing in time")
	errFlood  = fmt.Errorf("%w: the peer sends PDUs out of turn", drivers.ErrProtocol)
)

// An Inbox holds the PDUs that a line has received. The link fills and ends it.
type Inbox struct {
	PDUs     chan []byte               // closed after the last
	Err      error                     // why; set before PDUs is closed
	arriving atomic.Int64              // octets of the next so far
	began    atomic.Pointer[time.Time] // when its first came
	excused  atomic.Int64              // octets of other lines that have held this one up, in all
}

func newInbox() *Inbox { return &Inbox{PDUs: make(chan []byte, inboxSize)} }

// progress notes how much of the next PDU has come.
func (in *Inbox) progress(octets int) {
	if octets > 0 && in.arriving.Load() == 0 {
		in.began.Store(new(time.Now()))
	}
	in.arriving.Store(int64(octets))
}

func (in *Inbox) put(pdu []byte) error {
	in.arriving.Store(0)
	select {
	case in.PDUs <- pdu:
		return nil
	default:
		return errFlood
	}
}

func (in *Inbox) end(err error) {
	in.Err = err
	close(in.PDUs)
}

// A Deadline times the wait for the peer's next PDU.
type Deadline struct {
	*time.Timer
	in      *Inbox
	since   time.Time
	sent    int
	excused int64 // before the wait began
}

// Expect starts the wait, after sent octets of our own.
func (in *Inbox) Expect(sent int) *Deadline {
	return &Deadline{Timer: time.NewTimer(patience(sent)), in: in, since: time.Now(), sent: sent, excused: in.excused.Load()}
}

// Passed is called when the timer fires. It allows for what has arrived meanwhile.
func (d *Deadline) Passed() bool {
	others := min(d.in.excused.Load()-d.excused, maxExcused)
	left := patience(d.sent+int(d.in.arriving.Load()+others)) - time.Since(d.since)
	if left > 0 {
		d.Reset(left)
	}
	return left <= 0
}

// Postpone has the wait run from the PDU's first octet, which may be yet to come.
func (d *Deadline) Postpone() {
	if d.since = time.Now(); d.in.arriving.Load() > 0 {
		d.since = *d.in.began.Load()
	}
}
