package llcp

import "time"

// How long an end keeps its slot. Each wait ends as soon as a user has something to send.
const (
	// maxHold is for an answer that is known to be due. It is also the longest
	// that the peer waits to say something out of turn.
	maxHold = 50 * time.Millisecond
	// guessHold is for a user that may be about to write.
	guessHold = 5 * time.Millisecond
	// sharedHold is where the wait starts if both ends owe an answer, on different connections.
	sharedHold = 2 * time.Millisecond
	// idlePeriod is the time from one SYMM to the next on a link that has long been quiet.
	idlePeriod = 25 * time.Millisecond
	// minPeriod is shorter than any real exchange. It lets time pass on a simulated
	// clock, where an exchange takes none and the link would never grow quiet.
	minPeriod = 10 * time.Microsecond
)

// A stance is what a connection wants done with the slot.
type stance uint8

const (
	indifferent stance = 0
	urgent      stance = 1 << iota // it has a PDU that must not wait
	answering                      // its user owes the peer a record
	mayAnswer                      // its user has just been given something
	awaiting                       // the peer is to speak next
)

func (c *conn) stance() stance {
	want := indifferent
	switch {
	case c.state != connected || c.closing || !c.ourTurn || c.midMessage || c.tx.len() > 0:
		want = awaiting
	case c.link.cfg.Records:
		want = answering
	case c.reading && c.rx.len() == 0, c.rx.len() > 1:
		// The user wants more, or is behind: this is a stream, not a dialogue.
	case c.fresh:
		want = mayAnswer
	}
	// Only an acknowledgement can wait, and only for an I PDU that will carry it.
	if next, ok := c.nextType(); ok && (next != typeRR || c.busy || want&(answering|mayAnswer) == 0) {
		return urgent
	}
	return want
}

// holdFor returns how long to keep the slot that this end got at the given time.
func (l *Link) holdFor(got time.Time) time.Duration {
	if l.leaving || len(l.control) > 0 || len(l.datagrams) > 0 {
		return 0
	}
	var all stance
	for _, c := range l.conns {
		all |= c.stance()
	}
	if len(l.lookups) > 0 {
		all |= awaiting
	}
	quiet := got.Sub(l.lastBusy)
	switch {
	case all&urgent != 0:
		return 0
	case all&answering != 0 && all&awaiting != 0:
		return max(sharedHold, quiet)
	case all&answering != 0:
		return maxHold
	case all&mayAnswer != 0, l.opening:
		return guessHold
	}
	// The time that the peer kept the slot counts towards the period. So a peer
	// that is holding it for an answer gets it back at once, and one that never
	// waits, like Linux, cannot make the link spin.
	return min(max(quiet/2, minPeriod), idlePeriod) - got.Sub(l.lastSent)
}

// nextFrame keeps the slot for as long as that is useful, and returns what to
// send in it. It returns false if the link is closing and has no more to say.
func (l *Link) nextFrame() ([]byte, bool) {
	got := time.Now()
	limit := min(maxHold, l.x.MaxHold(), l.cfg.LinkTimeout/2)
	l.mu.Lock()
	defer l.mu.Unlock()
	now := got
	for {
		wait := min(l.holdFor(got), limit) - now.Sub(got)
		if wait <= 0 {
			break
		}
		l.mu.Unlock()
		l.timer.Reset(wait)
		select {
		case <-l.wake:
		case <-l.timer.C:
		}
		l.timer.Stop()
		l.mu.Lock()
		now = time.Now()
	}
	l.fill()
	l.opening, l.lastSent = false, now
	if l.out.count > 0 {
		l.lastBusy = now
	} else if l.leaving {
		return nil, false
	}
	l.progress.Broadcast()
	return l.out.bytes(), true
}

// A recordScanner follows the record boundaries of a stream.
type recordScanner struct {
	header int // octets of the length that have been seen, if it is split
	size   int // of the latest body
	left   int // octets of it to come
}

// scan consumes p, and reports whether it ends inside a record.
func (s *recordScanner) scan(p []byte) bool {
	for len(p) > 0 {
		n := 1
		switch {
		case s.header == 1:
			s.header, s.size = 0, s.size<<8|int(p[0])
			s.left = s.size
		case s.left == 0:
			s.header, s.size = 1, int(p[0])
		default:
			n = min(s.left, len(p))
			s.left -= n
		}
		p = p[n:]
	}
	return s.header != 0 || s.left != 0
}
