package carrier

import (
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
)

// A Finder turns a device into a succession of links.
type Finder struct {
	cfg    Config
	mode   drivers.Mode
	radio  drivers.Radio // one of these two is set
	linker drivers.Linker
	rate   drivers.Rate

	rounds     int
	unsuitable error // why the last peer that was seen could not be served
	seen       time.Time
}

// An Arrival is a link that has come up, for the services that [Config.Offered] gave last.
type Arrival struct {
	Link  Link
	Kind  Kind
	Began time.Time
}

// NewFinder returns a [*drivers.Fault] if the device cannot do what cfg asks.
func NewFinder(device drivers.Device, cfg Config) (*Finder, error) {
	can := device.Capabilities()
	f := &Finder{cfg: cfg, mode: cfg.Mode & can.Modes, rate: can.MaxRate}
	if cfg.Rate != 0 {
		f.rate = min(f.rate, cfg.Rate)
	}
	if f.mode == 0 {
		return nil, &drivers.Fault{
			Cause:  fmt.Sprintf("this reader cannot be the %s", cfg.Mode),
			Remedy: fmt.Sprintf("set mode = %q, and the opposite at the peer", can.Modes),
		}
	}
	if radio, ok := device.(drivers.Radio); ok {
		f.radio = radio
		return f, nil
	}
	if linker, ok := device.(drivers.Linker); ok && cfg.Kind == LLCP {
		f.linker = linker
		return f, nil
	}
	return nil, &drivers.Fault{
		Cause:  "this reader's driver keeps NFC-DEP to itself, so it cannot send protected PDUs",
		Remedy: `set carrier = "llcp" at both ends`,
	}
}

// Next waits for a peer. Its error is a fault, or that of ctx.
func (f *Finder) Next(ctx context.Context) (Arrival, error) {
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
			f.unsuitable = nil
			return found, nil
		case ctx.Err() != nil:
			return Arrival{}, ctx.Err()
		case IsFault(err):
			return Arrival{}, err
		case errors.Is(err, drivers.ErrNotDEP):
			f.report(drivers.ErrNotDEP, err)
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

// report tells of an unsuitable peer once for as long as it stays.
func (f *Finder) report(why, err error) {
	if !errors.Is(f.unsuitable, why) || time.Since(f.seen) > unsuitableMemory {
		f.cfg.Unsuitable(err)
	}
	f.unsuitable, f.seen = why, time.Now()
}

func (f *Finder) tryLinker(ctx context.Context) (Arrival, error) {
	services, changed := f.cfg.Offered()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { // the names to listen on are part of the call
		select {
		case <-changed:
			cancel()
		case <-ctx.Done():
		}
	}()
	link, err := f.linker.Link(ctx, drivers.LinkConfig{
		Mode: f.mode, Listen: listenNames(services), MIU: f.cfg.MIU, Observer: f.cfg.Observer,
	})
	if err != nil {
		return Arrival{}, err
	}
	return Arrival{&llcpLink{link: link, maxPDU: f.cfg.Protocol.MaxPDU}, LLCP, time.Now()}, nil
}

// tryRadio runs one round of discovery in each of the reader's roles.
func (f *Finder) tryRadio(ctx context.Context) (Arrival, error) {
	var card error
	if f.mode&drivers.Initiator != 0 {
		contact, err := f.poll(ctx)
		if err == nil {
			return f.activate(func(cfg dep.Config) (*dep.Link, error) {
				return dep.Activate(ctx, f.radio, contact, cfg)
			})
		}
		if f.mode == drivers.Initiator || IsFault(err) {
			return Arrival{}, err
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
		return Arrival{}, errors.Join(err, card)
	}
	return f.activate(func(cfg dep.Config) (*dep.Link, error) {
		return dep.Accept(ctx, f.radio, contact, first, cfg)
	})
}

// poll tries type A, whose guard time is the shortest and which nearly every
// target answers. Every other round it also tries type F, at one rate or the other.
func (f *Finder) poll(ctx context.Context) (drivers.Contact, error) {
	contact, err := f.radio.Poll(ctx, drivers.Rate106)
	f.rounds++
	if err == nil || IsFault(err) || f.rounds%2 != 0 || f.rate == drivers.Rate106 {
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
