package carrier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack/internal/wake"
)

const (
	// Polls start out quick after a link, since a docked peer is back at once, and
	// slow down to maxPollGap, half of which is the mean wait of an arriving peer.
	minPollGap = time.Millisecond
	maxPollGap = 44 * time.Millisecond
	// listenTime is the length of one Listen, and so how soon a stall is noticed.
	listenTime = 400 * time.Millisecond
	// In both roles, a reader listens between polls for a random time, so that two
	// such readers cannot stay in step.
	minBothListen = 80 * time.Millisecond
	maxBothListen = 200 * time.Millisecond
	// unsuitableGap paces the tries at a peer that cannot be served, and
	// unsuitableMemory is how long it must be away to be reported again.
	unsuitableGap    = 200 * time.Millisecond
	unsuitableMemory = 2 * time.Second
	// muteTime is how long a card may keep falling silent unreported, as one does at the field's edge.
	muteTime = 5 * time.Second
)

// A Finder turns a device into a succession of links.
type Finder struct {
	cfg Config
	abilities
	radio drivers.Radio                          // if the device is one
	try   func(context.Context) (Arrival, error) // one round of discovery

	rounds     int
	unsuitable error // why the last peer that was seen could not be served
	seen       time.Time

	firstMute, lastMute time.Time // of the present run of errMute
}

// An Arrival is a link that has come up.
type Arrival struct {
	Link  Link
	Kind  Kind
	Began time.Time
	Offer Offer // the one that the link was made for
}

// NewFinder returns a [*drivers.Fault] if the device cannot do what cfg asks.
func NewFinder(device drivers.Device, cfg Config) (*Finder, error) {
	can, err := abilitiesOf(device, cfg)
	if err != nil {
		return nil, err
	}
	f := &Finder{cfg: cfg, abilities: can}
	switch device := cfg.Guard(device).(type) {
	case drivers.Radio:
		f.radio, f.try = device, f.tryRadio
	case drivers.Linker:
		f.try = func(ctx context.Context) (Arrival, error) { return f.tryLinker(ctx, device) }
	case drivers.Terminal:
		f.try = func(ctx context.Context) (Arrival, error) { return f.tryTerminal(ctx, device) }
	}
	return f, nil
}

// Kinds returns the carriers in use.
func (f *Finder) Kinds() Set { return f.kinds }

// Next waits for a peer. Its error is a fault, or that of ctx.
func (f *Finder) Next(ctx context.Context) (Arrival, error) {
	for gap := minPollGap; ; gap = min(2*gap, maxPollGap) {
		started := time.Now()
		found, err := f.try(ctx)
		wait := gap - time.Since(started)
		switch {
		case err == nil:
			f.unsuitable, f.lastMute = nil, time.Time{}
			return found, nil
		case ctx.Err() != nil:
			return Arrival{}, ctx.Err()
		case IsFault(err):
			return Arrival{}, err
		case errors.Is(err, drivers.ErrNotDEP) && f.cfg.Kinds[APDU] && !f.kinds[APDU] && f.mode != drivers.Target:
			f.report(drivers.ErrNotDEP, fmt.Errorf("%w; this reader's driver never activates a card: %s", err, remedyForCards))
		case errors.Is(err, drivers.ErrNotDEP):
			f.report(drivers.ErrNotDEP, err)
		case errors.Is(err, errMute):
			f.noteMute(err)
		case errors.Is(err, ErrWrongCarrier):
			f.report(ErrWrongCarrier, err)
			wait = unsuitableGap
		case f.mode == drivers.Target:
			wait = minPollGap - time.Since(started) // a target that pauses misses polls
		}
		// The runtime sleeps in whole milliseconds, and makes up a fraction with many wake-ups.
		wake.Pause(ctx, (wait + time.Millisecond - 1).Truncate(time.Millisecond))
	}
}

func (f *Finder) noteMute(err error) {
	if time.Since(f.lastMute) > unsuitableMemory {
		f.firstMute = time.Now()
	}
	if f.lastMute = time.Now(); f.lastMute.Sub(f.firstMute) > muteTime {
		f.report(drivers.ErrNotDEP, notABadge("%v", err))
	}
}

// report tells of an unsuitable peer once for as long as it stays.
func (f *Finder) report(why, err error) {
	if !errors.Is(f.unsuitable, why) || time.Since(f.seen) > unsuitableMemory {
		f.cfg.Unsuitable("", err)
	}
	f.unsuitable, f.seen = why, time.Now()
}

func (f *Finder) tryLinker(ctx context.Context, linker drivers.Linker) (Arrival, error) {
	offer := f.cfg.Offered()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { // the names to listen on are part of the call
		select {
		case <-offer.Changed():
			cancel()
		case <-ctx.Done():
		}
	}()
	link, err := linker.Link(ctx, drivers.LinkConfig{
		Mode: f.mode, Listen: listenNames(offer.Services()), MIU: f.cfg.MIU, Observer: f.cfg.Observer,
	})
	if err != nil {
		return Arrival{}, err
	}
	return Arrival{&llcpLink{link: link, maxPDU: f.cfg.Protocol.MaxPDU}, LLCP, time.Now(), offer}, nil
}

// tryRadio runs one round of discovery in each of the reader's roles.
func (f *Finder) tryRadio(ctx context.Context) (Arrival, error) {
	var card error
	mode := f.usefulMode()
	if mode&drivers.Initiator != 0 {
		contact, err := f.poll(ctx)
		if err == nil {
			return f.engage(ctx, contact)
		}
		if mode == drivers.Initiator || IsFault(err) {
			return Arrival{}, err
		}
		if errors.Is(err, drivers.ErrNotDEP) {
			card = err
		}
	}

	timeout := listenTime
	if mode == drivers.Both {
		timeout = minBothListen + rand.N(maxBothListen-minBothListen)
	}
	found, err := f.listen(ctx, timeout)
	if err != nil {
		return Arrival{}, errors.Join(err, card)
	}
	return found, nil
}

// usefulMode drops a role in which the apdu carrier would have no service to offer.
func (f *Finder) usefulMode() drivers.Mode {
	if f.peerToPeer() || f.mode != drivers.Both {
		return f.mode
	}
	var mode drivers.Mode
	for _, svc := range f.cfg.Offered().Services() {
		if svc.Sender {
			mode |= drivers.Initiator
		} else {
			mode |= drivers.Target
		}
	}
	return cmp.Or(mode, f.mode)
}

// engage brings up the carrier that suits the peer which a poll has found.
func (f *Finder) engage(ctx context.Context, contact drivers.Contact) (Arrival, error) {
	switch {
	case contact.Card:
		return f.activateCard(ctx)
	case !f.peerToPeer():
		return Arrival{}, cmp.Or(f.radio.Release(ctx), error(errWantAPDU))
	}
	return f.activate(func(cfg dep.Config) (*dep.Link, error) { return dep.Activate(ctx, f.radio, contact, cfg) })
}

func (f *Finder) listen(ctx context.Context, timeout time.Duration) (Arrival, error) {
	if !f.peerToPeer() {
		return f.poseAsCard(ctx, timeout)
	}
	contact, first, err := f.radio.Listen(ctx, timeout)
	if err != nil {
		return Arrival{}, err
	}
	return f.activate(func(cfg dep.Config) (*dep.Link, error) { return dep.Accept(ctx, f.radio, contact, first, cfg) })
}

// poll tries type A, whose guard time is the shortest and which nearly every
// target answers. One such poll finds phones and NFC-DEP targets alike. Every
// other round it also tries type F, at one rate or the other.
func (f *Finder) poll(ctx context.Context) (contact drivers.Contact, err error) {
	if f.kinds[APDU] {
		contact, err = f.radio.(drivers.CardPoller).PollCard(ctx)
	} else {
		contact, err = f.radio.Poll(ctx, drivers.Rate106)
	}
	f.rounds++
	if err == nil || IsFault(err) || f.rounds%2 != 0 || f.rate == drivers.Rate106 || !f.peerToPeer() {
		return contact, err
	}
	rate := drivers.Rate212
	if f.rounds%4 == 0 {
		rate = f.rate
	}
	contact, errF := f.radio.Poll(ctx, rate)
	if errors.Is(errF, drivers.ErrTimeout) {
		return contact, err
	}
	return contact, errF
}
