package stack

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
	"example.com/nfcsec/stack/internal/wake"
)

const (
	// A reader that is down is tried again at doubling intervals.
	minReopen = 100 * time.Millisecond
	maxReopen = 2 * time.Second
	// A reader that failed within steadyTime of opening counts as up again only
	// after probation, so that one that opens and then fails does not flood the log.
	steadyTime = 10 * time.Second
	probation  = time.Second
	// abandonTime is how long a stopping reader is waited for. Only a stuck driver takes it.
	abandonTime = 3 * time.Second
)

var faultStarting = &drivers.Fault{Cause: "the reader is being opened", Remedy: "wait a moment"}

// A reader keeps one device open and serves its taps, in a goroutine of its own.
type reader struct {
	stack    *Stack
	config   Reader // but for Services and Repeat, which are below
	repeat   atomic.Bool
	failures bucket
	watchdog watchdog

	stop    context.CancelFunc
	settled chan struct{} // closed once it is known to be up or down
	stopped chan struct{}

	// reporting orders each change of health with its event.
	reporting sync.Mutex

	// Guarded by Stack.mu.
	services    []*service
	changed     chan struct{} // closed and replaced when services changes
	kinds       carrier.Set   // less those that the device, when last opened, could not do
	fault       *drivers.Fault
	since       time.Time
	peerPresent bool
}

func newReader(s *Stack, cfg Reader) *reader {
	return &reader{
		stack: s, config: cfg, kinds: cfg.kinds(), fault: faultStarting, since: time.Now(),
		settled: make(chan struct{}), stopped: make(chan struct{}), changed: make(chan struct{}),
	}
}

// offer sets what the reader offers from the next tap on. It needs Stack.mu.
func (r *reader) offer(services []*service, repeat bool) {
	if r.repeat.Swap(repeat) != repeat || !slices.Equal(services, r.services) {
		r.services = services
		close(r.changed)
		r.changed = make(chan struct{})
	}
}

// An offer is a reader's services at one moment.
type offer struct {
	services []*service
	changed  <-chan struct{}
}

func (o offer) Changed() <-chan struct{} { return o.changed }

func (o offer) Services() (services []carrier.Service) {
	for _, svc := range o.services {
		services = append(services, carrier.Service{Name: svc.name, Sender: svc.role == sec.Sender})
	}
	return services
}

func (r *reader) offered() offer {
	r.stack.mu.Lock()
	defer r.stack.mu.Unlock()
	return offer{r.services, r.changed}
}

func (r *reader) start() {
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	go func() {
		defer close(r.stopped)
		r.run(ctx)
	}()
}

// run opens the device again and again until ctx ends.
func (r *reader) run(ctx context.Context) {
	delay, shaky := minReopen, false
	for {
		device, err := r.watchdog.open(ctx, r.config)
		if err == nil {
			opened := time.Now()
			err = r.serve(ctx, device, shaky)
			if shaky = time.Since(opened) < steadyTime; !shaky {
				delay = minReopen
			}
		}
		if ctx.Err() != nil {
			return
		}
		r.setHealth(faultOf(err))
		wake.Pause(ctx, delay)
		delay = min(2*delay, maxReopen)
	}
}

// serve takes taps until the device fails or ctx ends, and closes it.
func (r *reader) serve(ctx context.Context, device drivers.Device, onProbation bool) error {
	defer r.watchdog.close(device)
	finder, err := carrier.NewFinder(device, carrier.Config{
		Kinds: r.config.kinds(), Mode: r.config.Mode, Rate: r.config.Rate, MIU: r.config.MIU,
		Observer: r.config.Observer, Protocol: protocol, Unsuitable: r.unsuitable,
		Guard:   func(d drivers.Device) drivers.Device { return r.watchdog.watch(d, r.setHealth) },
		Offered: func() carrier.Offer { return r.offered() },
	})
	if err != nil {
		return err
	}
	r.stack.mu.Lock()
	r.kinds = finder.Kinds()
	r.stack.mu.Unlock()
	if onProbation {
		proven := make(chan struct{})
		timer := time.AfterFunc(probation, func() { r.setHealth(nil); close(proven) })
		defer func() {
			if !timer.Stop() {
				<-proven
			}
		}()
	} else {
		r.setHealth(nil)
	}

	for {
		found, err := finder.Next(ctx)
		if err != nil {
			return err
		}
		r.setHealth(nil)
		t := &tap{reader: r, link: found.Link, carrier: Carrier(found.Kind), began: found.Began, over: make(chan struct{})}
		r.setPresent(true, PeerArrived)
		err = t.run(ctx, found.Offer.(offer))
		r.setPresent(false, PeerLeft)
		if carrier.IsFault(err) {
			return err
		}
	}
}

func (r *reader) unsuitable(service string, err error) {
	why := NotDEP
	if service != "" {
		why = NoService
	} else if errors.Is(err, carrier.ErrWrongCarrier) {
		why = WrongCarrier
	}
	r.emit(Event{Kind: PeerUnsuitable, Service: service, Unsuitable: why, Err: err})
}

func (r *reader) setPresent(present bool, kind EventKind) {
	r.stack.mu.Lock()
	r.peerPresent = present
	r.stack.mu.Unlock()
	r.emit(Event{Kind: kind})
}

// setHealth reports a change of state, and not each failed try.
func (r *reader) setHealth(fault *drivers.Fault) {
	r.reporting.Lock()
	defer r.reporting.Unlock()
	r.stack.mu.Lock()
	old := r.fault
	r.fault = fault
	if (old == nil) != (fault == nil) {
		r.since = time.Now()
	}
	r.stack.mu.Unlock()

	switch {
	case fault == nil && old != nil:
		r.emit(Event{Kind: ReaderUp})
	case fault != nil && (old == nil || old.Cause != fault.Cause):
		r.emit(Event{Kind: ReaderDown, Err: fault})
	}
	if old == faultStarting {
		close(r.settled)
	}
}

func (r *reader) emit(e Event) {
	e.Time, e.Reader = time.Now(), r.config.Name
	r.stack.emit(e)
}

func faultOf(err error) *drivers.Fault {
	if fault, ok := errors.AsType[*drivers.Fault](err); ok {
		return fault
	}
	return &drivers.Fault{Cause: "the reader failed", Remedy: "check its cable and its power", Err: err}
}
