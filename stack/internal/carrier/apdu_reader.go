package carrier

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack/internal/wake"
)

const (
	// APDUTimeout is how long a card has to answer one APDU.
	APDUTimeout = 3 * time.Second
	// askAgain paces a SELECT or a begin that was refused: a phone may be unlocked meanwhile.
	askAgain = 500 * time.Millisecond
	// maxRestarts is how often a tap starts again at SELECT, after a status that ends its lines.
	maxRestarts = 3

	// A card that owes a PDU is asked for it at doubling intervals. The carrier allows 25 ms.
	minAskGap = time.Millisecond
	maxAskGap = 20 * time.Millisecond
	// idleAskGap is for a card that owes none, but may have a TMN or an ERROR.
	idleAskGap = 250 * time.Millisecond
	// watchDelay keeps presence checks out of the short pauses of a tap.
	watchDelay = 100 * time.Millisecond
)

var errSlowCard = fmt.Errorf("%w: the card took over %v for an APDU", ErrSilent, APDUTimeout)

// An apduReader is the reader's side of the apdu carrier. It keeps the card active
// until it leaves, whatever goes wrong: a phone that is reset would be a new tap.
type apduReader struct {
	apduLink
	card   drivers.Card
	report func(service string, err error)

	failed error // guarded by mu; set when the link ends

	// The link's goroutine has these to itself.
	selected  bool
	restarts  int
	notBefore time.Time       // no command goes before this
	givenUp   bool            // none goes ever again
	trouble   error           // to be reported, unless the card gets over it
	reported  map[string]bool // by service; "" is the card as a whole
}

// newAPDUReader starts the link with a card that has taken SELECT.
func newAPDUReader(card drivers.Card, cfg Config) *apduReader {
	r := &apduReader{card: card, report: cfg.Unsuitable, selected: true, reported: map[string]bool{}}
	r.protocol = cfg.Protocol
	r.start(func(ctx context.Context) error {
		err := r.run(ctx)
		r.mu.Lock()
		r.failed = err
		r.mu.Unlock()
		r.endLines(err)
		r.reportOnce("", r.trouble)
		return err
	})
	return r
}

// Dial gives a service the line number that it had before, so that the begin ends its old line.
func (r *apduReader) Dial(_ context.Context, service string) (Line, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failed != nil {
		return nil, r.failed
	}
	i := slices.IndexFunc(r.lines[:], func(l *apduLine) bool { return l == nil || l.service.Name == service })
	if i < 0 {
		return nil, fmt.Errorf("all %d lines are in use", maxLines)
	}
	r.lines[i] = r.newLine(Service{service, true})
	return r.lines[i], nil
}

func (r *apduReader) Accept(ctx context.Context, _ string) (Line, error) { return r.never(ctx) }

func (r *apduReader) Close() {
	r.halt(closeTime)
	_ = r.card.Close() // a reader that fails here fails its next call too
}

func (r *apduReader) run(ctx context.Context) error {
	for !wake.Closed(r.stop) {
		var err error
		switch l, n, wait := r.next(); {
		case wait > 0:
			if err := r.idle(ctx, wait); err != nil {
				return err
			}
		case !r.selected:
			err = r.reselect(ctx)
		default:
			err = r.exchange(ctx, l, n)
		}
		if ctx.Err() != nil {
			break
		} else if errors.Is(err, drivers.ErrLost) || IsFault(err) {
			return err
		} else if err != nil {
			r.fail(err)
		}
	}
	return drivers.ErrLost
}

// next returns the line that has been due for longest, its number, and how long it is yet to wait.
func (r *apduReader) next() (first *apduLine, n byte, wait time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, l := range r.lines {
		if l.open() && !l.due.IsZero() && (first == nil || l.due.Before(first.due)) {
			first, n = l, byte(i+1)
		}
	}
	if first == nil || r.givenUp {
		return nil, 0, time.Hour
	}
	return first, n, max(time.Until(first.due), time.Until(r.notBefore))
}

// idle returns after d, or when a line may need the card. Its error says that the card has left.
func (r *apduReader) idle(ctx context.Context, d time.Duration) error {
	if !r.sleep(ctx, min(d, watchDelay)) || d <= watchDelay {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		r.sleep(ctx, d-watchDelay)
		cancel()
	}()
	if err := r.card.Watch(ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// sleep reports whether d passed with nothing to do.
func (r *apduReader) sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-r.nudge:
	case <-r.stop:
	case <-ctx.Done():
	}
	return false
}

// fail ends the lines. Only after a mere status may the tap start again.
func (r *apduReader) fail(err error) {
	r.endLines(err)
	_, isStatus := errors.AsType[status](err)
	r.selected, r.notBefore = false, time.Now().Add(askAgain)
	r.givenUp = !isStatus || r.restarts == maxRestarts
	r.restarts++
	if errors.Is(err, ErrSilent) || errors.Is(err, drivers.ErrProtocol) {
		r.trouble = nil // the lines' users report these
		return
	}
	if r.trouble = notABadge("the card took SELECT and then failed: %v", err); r.givenUp {
		r.reportOnce("", r.trouble)
	}
}

func (r *apduReader) reportOnce(service string, err error) {
	if err != nil && !r.reported[service] {
		r.reported[service] = true
		r.report(service, err)
	}
}

func (r *apduReader) reselect(ctx context.Context) error {
	err := selectApplication(ctx, r.card)
	if r.selected = err == nil; !errors.Is(err, drivers.ErrNotDEP) {
		return err
	}
	r.reportOnce("", err)
	r.notBefore = time.Now().Add(askAgain)
	return nil
}

// exchange sends the line's next PDU, or nothing, and takes the card's answer.
func (r *apduReader) exchange(ctx context.Context, l *apduLine, n byte) error {
	r.mu.Lock()
	pdu, begin := l.take(), !l.begun
	l.parted = l.parted && pdu == nil // the next suite follows an ERROR, and a TMN must then withdraw it
	r.mu.Unlock()
	if begin && pdu == nil { // it was closed just now
		return nil
	}
	head, body := command{ins: insCarry, p1: p1GoOn, p2: n}, pdu
	if begin {
		head.p1, body = p1Begin, beginBody(l.own[:], l.service.Name, pdu)
	}
	answer, err := r.carry(ctx, l, head, body)
	missing := begin && errors.Is(err, statusNoService)
	switch {
	case missing:
		r.reportOnce(l.service.Name, Lacking(l.service.Name, drivers.ErrNoService))
	case err != nil:
		return err
	case begin && len(answer) < titleSize:
		return violation("the card's answer to a begin has no title")
	case begin:
		l.peer, answer = slices.Clone(answer[:titleSize]), answer[titleSize:]
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	defer l.settle()
	if l.busy, l.begun = false, !missing; missing {
		l.outbox, l.due = slices.Insert(l.outbox, 0, pdu), time.Now().Add(askAgain)
		return nil
	}
	switch {
	case len(answer) > 0:
		r.trouble, l.pollGap = nil, idleAskGap
	case pdu != nil && r.unanswered(pdu):
		l.pollGap = idleAskGap
	case pdu != nil:
		l.pollGap = minAskGap
	case l.pollGap < maxAskGap:
		l.pollGap = min(2*l.pollGap, maxAskGap)
	}
	if l.due = time.Now(); len(l.outbox) == 0 {
		l.due = l.due.Add(l.pollGap)
	}
	return l.deliver(answer)
}

// carry sends a body in pieces, and gathers the pieces of the answer.
func (r *apduReader) carry(ctx context.Context, l *apduLine, c command, body []byte) (answer []byte, err error) {
	began, sent := time.Now(), 0
	for {
		if c.ins == insCarry {
			if c.cla, c.data, c.le = claLast, body[sent:], 256; len(c.data) > maxCommandPiece {
				c.cla, c.data, c.le = claMore, c.data[:maxCommandPiece], 0
			}
		}
		piece, s, err := transmit(ctx, r.card, c)
		if err != nil {
			return nil, err
		}
		sent, answer = sent+len(c.data), append(answer, piece...)
		r.moved(l, len(c.data)+len(piece))

		more := s&0xff00 == statusMore
		switch {
		case s != statusOK && !more:
			return nil, s
		case c.cla == claMore && (more || len(piece) > 0):
			return nil, violation("the card answered a command before its last piece")
		case len(piece) == 0 && (more || c.ins == insGetAnswer):
			return nil, violation("the card's answer has an empty piece")
		case len(answer) > titleSize+r.protocol.MaxPDU:
			return nil, violation("the card's answer is longer than any PDU")
		case c.cla != claMore && !more:
			return answer, nil
		case time.Since(began) > patience(sent+len(answer)):
			return nil, ErrSilent
		case more:
			l.in.progress(len(answer))
			c = command{cla: claISO, ins: insGetAnswer, le: expected(byte(s))}
		}
	}
}

func transmit(ctx context.Context, card drivers.Card, c command) ([]byte, status, error) {
	limited, cancel := context.WithTimeout(ctx, APDUTimeout)
	defer cancel()
	response, err := card.Transmit(limited, c.encode())
	switch {
	case err == nil:
		return parseResponse(response)
	case IsFault(err):
	case errors.Is(err, context.DeadlineExceeded):
		err = errSlowCard
	case errors.Is(err, drivers.ErrTimeout): // a Terminal has given up, and says why
		err = fmt.Errorf("%w: %w", ErrSilent, err)
	}
	return nil, 0, err
}

// selectApplication returns an error that matches [drivers.ErrNotDEP] if the card refuses.
func selectApplication(ctx context.Context, card drivers.Card) error {
	answer, s, err := transmit(ctx, card, selectCommand)
	switch {
	case err != nil:
		return err
	case s != statusOK:
		return notABadge("%v to SELECT: it is no badge, or it is a phone that is locked or has no badge app", s)
	case len(answer) == 0 || answer[0] != apduVersion:
		return notABadge("the card took SELECT, but does not speak version %d of the apdu carrier", apduVersion)
	}
	return nil
}

func notABadge(format string, args ...any) error {
	return unsuitable{drivers.ErrNotDEP, fmt.Sprintf(format, args...)}
}
