package field

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
)

// listenGrace is how long Listen outstays its time-out for an initiator that has
// just discovered it.
const listenGrace = 50 * time.Millisecond

// probeTime is how long a probe takes in the air: that of type F, with its one slot.
const probeTime = 4 * time.Millisecond

var (
	errFieldOff = fmt.Errorf("%w: the field dropped", drivers.ErrLost)
	errReleased = fmt.Errorf("%w: the target has gone", drivers.ErrLost)
	errNoPeer   = fmt.Errorf("%w: there is no peer", drivers.ErrLost)
)

// A Radio is a [drivers.Radio] in a [Field]. Enter, Leave, Fail and Hang may be
// called from any goroutine at any time.
type Radio struct {
	field *Field
	wake  chan struct{}

	// For the call under way.
	timer   *time.Timer
	in, out flight

	// Guarded by field.mu.
	present, hung, listening bool
	asCard                   bool      // how it listens
	back                     time.Time // when its dropout ends
	fault                    error
	link                     *link
	sendRate, receiveRate    drivers.Rate
}

var (
	_ drivers.Radio        = (*Radio)(nil)
	_ drivers.Awaiter      = (*Radio)(nil)
	_ drivers.Prober       = (*Radio)(nil)
	_ drivers.CardPoller   = (*Radio)(nil)
	_ drivers.CardEmulator = (*Radio)(nil)
)

// Enter brings the radio back into the field. Its old link stays broken.
func (r *Radio) Enter() { r.change(func() { r.present = true }) }

// Leave takes the radio out of the field, which breaks its link: the target sees
// the field drop, and the initiator gets no more answers.
func (r *Radio) Leave() { r.change(r.leave) }

// Fail makes the call under way, and every later one, return fault, as if the
// reader were unplugged.
func (r *Radio) Fail(fault *drivers.Fault) {
	r.change(func() {
		r.leave()
		if r.fault == nil {
			r.fault = fault
		}
		r.field.radios = slices.DeleteFunc(r.field.radios, func(o *Radio) bool { return o == r })
	})
}

// Hang makes the call under way, and every later one, block whatever its time-out,
// until its context ends or the radio fails or is closed.
func (r *Radio) Hang() {
	r.change(func() {
		r.leave()
		r.hung = true
	})
}

// Close implements [drivers.Device].
func (r *Radio) Close() error {
	r.Fail(&drivers.Fault{Cause: "the radio is closed"})
	return nil
}

// Capabilities implements [drivers.Device].
func (r *Radio) Capabilities() drivers.Capabilities { return r.field.opts.Capabilities }

// Poll implements [drivers.Radio]. It finds the oldest radio that listens.
func (r *Radio) Poll(ctx context.Context, rate drivers.Rate) (drivers.Contact, error) {
	return r.poll(ctx, rate, false)
}

// PollCard implements [drivers.CardPoller].
func (r *Radio) PollCard(ctx context.Context) (drivers.Contact, error) {
	return r.poll(ctx, drivers.Rate106, true)
}

func (r *Radio) poll(ctx context.Context, rate drivers.Rate, cards bool) (contact drivers.Contact, err error) {
	if err := r.Release(ctx); err != nil {
		return contact, err
	}
	ready := time.Now()
	if r.field.opts.AirTime {
		ready = ready.Add(guardTime(rate))
	}
	err = r.until(ctx, func(now time.Time) (time.Time, error) {
		if now.Before(ready) {
			return ready, nil
		}
		i := slices.IndexFunc(r.field.radios, func(o *Radio) bool { return o.discoverable() && (cards || !o.asCard) })
		switch {
		case r.present && i >= 0:
			contact = r.join(r.field.radios[i], rate)
			return done, nil
		case r.present && (r.field.cards > 0 || rate == drivers.Rate106 && r.field.anyDiscoverable()):
			return done, drivers.ErrNotDEP
		}
		return done, drivers.ErrTimeout
	})
	return contact, err
}

// Probe implements [drivers.Prober].
func (r *Radio) Probe(ctx context.Context) (answered bool, err error) {
	ready := time.Now()
	if r.field.opts.AirTime {
		ready = ready.Add(probeTime)
	}
	err = r.until(ctx, func(now time.Time) (time.Time, error) {
		if now.Before(ready) {
			return ready, nil
		}
		answered = r.present && r.field.anyDiscoverable()
		return done, nil
	})
	return answered, err
}

// Exchange implements [drivers.Radio].
func (r *Radio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	air, err := r.send(ctx, drivers.Initiator, request)
	if err != nil {
		return nil, err
	}
	return r.Await(ctx, air+timeout)
}

// Await implements [drivers.Awaiter].
func (r *Radio) Await(ctx context.Context, timeout time.Duration) ([]byte, error) {
	return r.receive(ctx, drivers.Initiator, timeout)
}

// Listen implements [drivers.Radio]. After a time-out the radio can still be
// discovered, until its next Poll or Release.
func (r *Radio) Listen(ctx context.Context, timeout time.Duration) (drivers.Contact, []byte, error) {
	return r.listen(ctx, timeout, false)
}

// ListenAsCard implements [drivers.CardEmulator].
func (r *Radio) ListenAsCard(ctx context.Context, timeout time.Duration) ([]byte, error) {
	_, first, err := r.listen(ctx, timeout, true)
	return first, err
}

func (r *Radio) listen(ctx context.Context, timeout time.Duration, asCard bool) (contact drivers.Contact, first []byte, err error) {
	deadline := time.Now().Add(timeout)
	err = r.until(ctx, func(now time.Time) (time.Time, error) {
		if !r.listening || r.asCard != asCard {
			r.release()
			r.listening, r.asCard = true, asCard
		}
		next := deadline
		if l := r.link; l != nil && !l.over() {
			next = deadline.Add(listenGrace)
			for r.take(&l.toTarget, now, &next) {
				if !r.in.damaged {
					contact, first, r.listening = l.contact, r.in.data[:r.in.n], false
					return done, nil
				}
			}
		}
		if !now.Before(next) {
			return done, drivers.ErrTimeout
		}
		return next, nil
	})
	return contact, first, err
}

// Receive implements [drivers.Radio].
func (r *Radio) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	return r.receive(ctx, drivers.Target, timeout)
}

// Respond implements [drivers.Radio].
func (r *Radio) Respond(ctx context.Context, response []byte) error {
	_, err := r.send(ctx, drivers.Target, response)
	return err
}

// SetRate implements [drivers.Radio]. A frame at another rate is not heard.
func (r *Radio) SetRate(ctx context.Context, send, receive drivers.Rate) error {
	return r.until(ctx, func(time.Time) (time.Time, error) {
		r.sendRate, r.receiveRate = send, receive
		return done, nil
	})
}

// Release implements [drivers.Radio].
func (r *Radio) Release(ctx context.Context) error {
	return r.until(ctx, func(time.Time) (time.Time, error) {
		r.release()
		return done, nil
	})
}

func (r *Radio) send(ctx context.Context, role drivers.Mode, frame []byte) (air time.Duration, err error) {
	if limit := r.Capabilities().MaxFrame; len(frame) > limit {
		return 0, fmt.Errorf("%w: a frame of %d octets is over the radio's %d", drivers.ErrProtocol, len(frame), limit)
	}
	var l *link
	err = r.until(ctx, func(time.Time) (time.Time, error) {
		r.out = flight{rate: r.sendRate}
		if l = r.linkAs(role); l == nil {
			return done, errNoPeer
		}
		return done, nil
	})
	if err != nil {
		return 0, err
	}
	f := &r.out
	f.n = copy(f.data[:], frame)
	fate := r.field.judge(Frame{From: r, Role: role, Rate: f.rate, Card: l.contact.Card, Data: f.data[:f.n]})
	switch {
	case !r.field.opts.AirTime:
	case l.contact.Card:
		air = BlockTime(role, f.n)
	default:
		air = AirTime(f.rate, role, f.n)
	}
	f.arrival, f.damaged = time.Now().Add(air), fate == Damage
	if fate == Delay {
		f.arrival = f.arrival.Add(r.field.opts.Delay)
	}

	r.field.mu.Lock()
	defer r.field.mu.Unlock()
	q, receiver := &l.toTarget, l.target
	if role == drivers.Target {
		q, receiver = &l.toInitiator, l.initiator
	}
	switch {
	case fate == Remove:
		l.target.leave()
	case fate == Reset:
		l.separate()
		l.target.back = time.Now().Add(Dropout)
	case fate == Lose || l.over():
	case fate == Repeat:
		q.push(*f)
		fallthrough
	default:
		q.push(*f)
		receiver.signal()
	}
	return air, nil
}

func (r *Radio) receive(ctx context.Context, role drivers.Mode, timeout time.Duration) ([]byte, error) {
	deadline := time.Now().Add(timeout)
	err := r.until(ctx, func(now time.Time) (time.Time, error) {
		l := r.linkAs(role)
		if l == nil {
			return done, errNoPeer
		}
		q, next := &l.toTarget, deadline
		if role == drivers.Initiator {
			q = &l.toInitiator
		}
		switch {
		case r.take(q, now, &next):
			if r.in.damaged {
				return done, drivers.ErrDamaged
			}
			return done, nil
		case role == drivers.Target && l.fieldOff:
			return done, errFieldOff
		case len(*q) == 0 && l.released && !r.field.opts.Silent:
			return done, errReleased
		case !now.Before(deadline):
			return done, drivers.ErrTimeout
		}
		return next, nil
	})
	if err != nil {
		return nil, err
	}
	return r.in.data[:r.in.n], nil
}

// done is the time that a step of until returns when the call is over.
var done time.Time

// until runs step under the field's lock: at once, whenever something changes, and
// at the time that step last returned, until that is done.
func (r *Radio) until(ctx context.Context, step func(now time.Time) (time.Time, error)) error {
	for {
		r.field.mu.Lock()
		next, hung, err := done, r.hung, r.fault
		if err == nil {
			err = ctx.Err()
		}
		if err == nil && !hung {
			next, err = step(time.Now())
		}
		r.field.mu.Unlock()
		if err != nil || !hung && next.IsZero() {
			return err
		}
		if !hung {
			r.timer.Reset(time.Until(next))
		}
		select {
		case <-r.wake:
		case <-r.timer.C:
		case <-ctx.Done():
		}
		r.timer.Stop()
	}
}

func (r *Radio) change(f func()) {
	r.field.mu.Lock()
	defer r.field.mu.Unlock()
	f()
	r.signal()
}

func (r *Radio) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// The methods below need field.mu.

// take moves the next audible frame that has arrived to r.in. If one is still on its
// way, it brings next forward to its arrival.
func (r *Radio) take(q *queue, now time.Time, next *time.Time) bool {
	for len(*q) > 0 {
		if arrival := (*q)[0].arrival; arrival.After(now) {
			if arrival.Before(*next) {
				*next = arrival
			}
			break
		}
		if r.in = q.pop(); r.in.rate == r.receiveRate {
			return true
		}
	}
	return false
}

func (r *Radio) discoverable() bool {
	return r.present && r.listening && (r.link == nil || r.link.over()) && !time.Now().Before(r.back)
}

func (f *Field) anyDiscoverable() bool { return slices.ContainsFunc(f.radios, (*Radio).discoverable) }

func (r *Radio) join(target *Radio, rate drivers.Rate) drivers.Contact {
	l := &link{initiator: r, target: target, contact: drivers.Contact{Rate: rate, Card: target.asCard}}
	if rate != drivers.Rate106 {
		l.contact.NFCID2 = []byte{0x01, 0xFE, 7: 0}
		rand.Read(l.contact.NFCID2[2:])
	}
	for _, end := range []*Radio{r, target} {
		end.link, end.sendRate, end.receiveRate = l, rate, rate
	}
	return l.contact
}

func (r *Radio) linkAs(role drivers.Mode) *link {
	if l := r.link; l != nil && (l.initiator == r) == (role == drivers.Initiator) {
		return l
	}
	return nil
}

func (r *Radio) leave() {
	r.present = false
	// A link that r has released may still have its frames in the air.
	for _, o := range r.field.radios {
		if o.link != nil && (o == r || o.link.target == r) {
			o.link.separate()
		}
	}
}

func (r *Radio) release() {
	switch l := r.link; {
	case l == nil:
	case l.initiator == r:
		l.separate()
	case !l.fieldOff:
		l.released = true
		l.initiator.signal()
	}
	r.link, r.listening = nil, false
}
