package stack

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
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
)

// A finder turns a device into a succession of links.
type finder struct {
	reader *reader
	mode   drivers.Mode
	radio  drivers.Radio // one of these two is set
	linker drivers.Linker
	rate   drivers.Rate

	rounds     int
	unsuitable Unsuitable // the last that was seen
	seen       time.Time
}

// An arrival is a link that has come up, and the services that it was made for.
type arrival struct {
	carrier  carrier
	began    time.Time
	services []*service
	changed  <-chan struct{}
}

func newFinder(r *reader, device drivers.Device) (*finder, error) {
	can := device.Capabilities()
	f := &finder{reader: r, mode: r.config.Mode & can.Modes, rate: can.MaxRate}
	if r.config.Rate != 0 {
		f.rate = min(f.rate, r.config.Rate)
	}
	if f.mode == 0 {
		return nil, &drivers.Fault{
			Cause:  fmt.Sprintf("this reader cannot be the %s", r.config.Mode),
			Remedy: fmt.Sprintf("set mode = %q, and the opposite at the peer", can.Modes),
		}
	}
	if radio, ok := device.(drivers.Radio); ok {
		f.radio = r.watchdog.watch(radio, r.setHealth)
		return f, nil
	}
	if linker, ok := device.(drivers.Linker); ok && r.config.Carrier == LLCP {
		f.linker = linker
		return f, nil
	}
	return nil, &drivers.Fault{
		Cause:  "this reader's driver keeps NFC-DEP to itself, so it cannot send protected PDUs",
		Remedy: `set carrier = "llcp" at both ends`,
	}
}

// next waits for a peer. Its error is a fault, or that of ctx.
func (f *finder) next(ctx context.Context) (arrival, error) {
	for gap := minPollGap; ; gap = min(2*gap, maxPollGap) {
		started := time.Now()
		try := f.tryRadio
		if f.linker != nil {
			try = f.tryLinker
		}
		found, err := try(ctx)
		wait := gap - time.Since(started)
		switch {
		case err == nil:
			f.unsuitable = ""
			return found, nil
		case ctx.Err() != nil:
			return arrival{}, ctx.Err()
		case isFault(err):
			return arrival{}, err
		case errors.Is(err, drivers.ErrNotDEP):
			f.report(NotDEP, err)
		case errors.Is(err, errWantDEP), errors.Is(err, errWantLLCP):
			f.report(WrongCarrier, err)
			wait = unsuitableGap
		case f.mode == drivers.Target:
			wait = minPollGap - time.Since(started) // a target that pauses misses polls
		}
		// The runtime sleeps in whole milliseconds, and makes up a fraction with many wake-ups.
		pause(ctx, (wait + time.Millisecond - 1).Truncate(time.Millisecond))
	}
}

// report tells of an unsuitable peer once for as long as it stays.
func (f *finder) report(why Unsuitable, err error) {
	if why != f.unsuitable || time.Since(f.seen) > unsuitableMemory {
		f.reader.emit(Event{Kind: PeerUnsuitable, Unsuitable: why, Err: err})
	}
	f.unsuitable, f.seen = why, time.Now()
}

func (f *finder) tryLinker(ctx context.Context) (arrival, error) {
	services, changed := f.reader.offered()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { // the names to listen on are part of the call
		select {
		case <-changed:
			cancel()
		case <-ctx.Done():
		}
	}()
	cfg := f.reader.config
	link, err := f.linker.Link(ctx, drivers.LinkConfig{
		Mode: f.mode, Listen: listenNames(services), MIU: cfg.MIU, Observer: cfg.Observer,
	})
	if err != nil {
		return arrival{}, err
	}
	return arrival{&llcpCarrier{link: link}, time.Now(), services, changed}, nil
}

// tryRadio runs one round of discovery in each of the reader's roles.
func (f *finder) tryRadio(ctx context.Context) (arrival, error) {
	var card error
	if f.mode&drivers.Initiator != 0 {
		contact, err := f.poll(ctx)
		if err == nil {
			return f.activate(func(cfg dep.Config) (*dep.Link, error) {
				return dep.Activate(ctx, f.radio, contact, cfg)
			})
		}
		if f.mode == drivers.Initiator || isFault(err) {
			return arrival{}, err
		}
		if errors.Is(err, drivers.ErrNotDEP) {
			card = err
		}
	}

	timeout := listenTime
	if f.mode == drivers.Both {
		timeout = minBothListen + rand.N(maxBothListen-minBothListen)
	}
	contact, first, err := f.radio.Listen(ctx, timeout)
	if err != nil {
		return arrival{}, errors.Join(err, card)
	}
	return f.activate(func(cfg dep.Config) (*dep.Link, error) {
		return dep.Accept(ctx, f.radio, contact, first, cfg)
	})
}

// poll tries type A, whose guard time is the shortest and which nearly every
// target answers. Every other round it also tries type F, at one rate or the other.
func (f *finder) poll(ctx context.Context) (drivers.Contact, error) {
	contact, err := f.radio.Poll(ctx, drivers.Rate106)
	f.rounds++
	if err == nil || isFault(err) || f.rounds%2 != 0 || f.rate == drivers.Rate106 {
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
