package carrier

import (
	"context"
	"io"
	"sync"
	"time"

	"example.com/nfcsec/stack/internal/wake"
)

// An apduLink is what the reader's and the card's side of the apdu carrier share.
type apduLink struct {
	runner
	protocol Protocol

	mu    sync.Mutex
	lines [maxLines]*apduLine // by P2, less one
}

// An apduLine outlasts TMN and ERROR. It ends when its user closes it, or with
// the next begin or SELECT.
type apduLine struct {
	titles
	link     *apduLink
	in       *Inbox
	detached chan struct{}

	// Guarded by link.mu.
	outbox    [][]byte
	begun     bool // the card knows of it
	busy      bool // an exchange on it is under way
	closing   bool
	parted    bool      // the peer sent TMN or ERROR, and no new attempt has begun
	exchanges int       // since a PDU was last queued or received
	due       time.Time // when the reader is next to speak on it; zero for never

	pollGap time.Duration // the reader's alone
}

func (k *apduLink) newLine(service Service) *apduLine {
	return &apduLine{titles: newTitles(service), link: k, in: newInbox(), detached: make(chan struct{})}
}

// never is Dial or Accept on the side that cannot have that role.
func (k *apduLink) never(ctx context.Context) (Line, error) { return await[Line](ctx, &k.runner, nil) }

func (k *apduLink) endLines(err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, l := range k.lines {
		l.detach(err)
	}
	clear(k.lines[:])
}

// moved notes a piece of a PDU on one line. Pieces of two lines never interleave,
// so the other lines' peers get more time, until they have had their chance to answer.
func (k *apduLink) moved(on *apduLine, octets int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, l := range k.lines {
		if l != nil && l != on && l.exchanges < 2 {
			l.in.excused.Add(int64(octets))
		}
	}
}

// unanswered reports whether the peer sends nothing in answer to a PDU.
func (k *apduLink) unanswered(pdu []byte) bool {
	return k.protocol.IsTMN(pdu) || k.protocol.IsError(pdu)
}

// The methods from here to Send need link.mu.

func (l *apduLine) open() bool { return l != nil && !wake.Closed(l.detached) }

func (l *apduLine) detach(err error) {
	if l.open() {
		l.in.end(err)
		l.outbox = nil
		close(l.detached)
	}
}

// take starts an exchange, and returns the oldest PDU to send, or nil.
func (l *apduLine) take() (pdu []byte) {
	l.busy = true
	l.exchanges++
	if len(l.outbox) > 0 {
		pdu, l.outbox = l.outbox[0], l.outbox[1:]
	}
	return pdu
}

// deliver passes on what the peer sent, unless that is nothing or nobody reads on.
func (l *apduLine) deliver(pdu []byte) error {
	if len(pdu) == 0 || !l.open() || l.closing {
		return nil
	}
	l.exchanges, l.parted = 0, l.link.unanswered(pdu)
	return l.in.put(pdu)
}

// settle ends a closing line that owes the peer nothing more.
func (l *apduLine) settle() {
	if l.closing && !l.busy && (len(l.outbox) == 0 || !l.begun || l.parted) {
		l.detach(io.EOF)
	}
}

// Send drops the PDU if the line has ended: its inbox tells why.
func (l *apduLine) Send(pdu []byte) error {
	l.link.mu.Lock()
	defer l.link.mu.Unlock()
	switch {
	case !l.open():
		return nil
	case len(l.outbox) >= inboxSize:
		l.detach(errFlood)
		return errFlood
	case len(l.outbox) == 0:
		l.due = time.Now()
	}
	l.outbox, l.exchanges = append(l.outbox, pdu), 0
	wake.Signal(l.link.nudge)
	return nil
}

func (l *apduLine) Inbox() *Inbox     { return l.in }
func (l *apduLine) BindsTitles() bool { return true }

func (l *apduLine) Close() {
	l.link.mu.Lock()
	l.closing = true
	l.settle()
	l.link.mu.Unlock()
	select {
	case <-l.detached:
	case <-time.After(pduTimeout): // what waits behind a long message still goes, if the link lasts
	}
}
