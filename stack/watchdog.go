package stack

import (
	"context"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack/internal/carrier"
)

const (
	// stallTime is how far a driver's call may overrun before the reader is reopened.
	stallTime = 1500 * time.Millisecond
	// openTime bounds the opening of a device.
	openTime = 10 * time.Second
	// wedgeTime is how far any call may overrun before the driver counts as stuck for good.
	wedgeTime = 20 * time.Second
)

var faultStalled = &drivers.Fault{
	Cause: "the reader stopped answering", Remedy: "if it does not come back, unplug it and plug it in again",
}

// A watchdog knows by when the driver's current call is due to return.
type watchdog struct {
	due atomic.Int64 // as a duration since epoch; zero between calls
}

var epoch = time.Now()

func (w *watchdog) begin(limit time.Duration) { w.due.Store(int64(time.Since(epoch) + limit)) }
func (w *watchdog) end()                      { w.due.Store(0) }

func (w *watchdog) wedged() bool {
	due := time.Duration(w.due.Load())
	return due != 0 && time.Since(epoch) > due+wedgeTime
}

func (w *watchdog) open(ctx context.Context, cfg Reader) (drivers.Device, error) {
	ctx, cancel := context.WithTimeout(ctx, openTime)
	defer cancel()
	w.begin(openTime)
	defer w.end()
	return cfg.Open(ctx, cfg.Mode)
}

func (w *watchdog) close(device drivers.Device) {
	w.begin(0)
	defer w.end()
	_ = device.Close() // it has failed already, or nobody needs it any more
}

// A guard closes its device when a call overruns, which ends the call with a
// fault. So a reader that hangs is reopened like one that fails.
type guard struct {
	watchdog *watchdog
	slack    time.Duration
	timer    *time.Timer
	stalled  atomic.Bool
}

// watch returns the device with a guard on each call that has a time limit.
func (w *watchdog) watch(device drivers.Device, report func(*drivers.Fault)) drivers.Device {
	g := &guard{watchdog: w, slack: stallTime + device.Capabilities().Latency}
	g.timer = time.AfterFunc(time.Hour, func() {
		g.stalled.Store(true)
		report(faultStalled)
		_ = device.Close()
	})
	g.timer.Stop()
	switch device := device.(type) {
	case drivers.Radio:
		if awaiter, ok := device.(drivers.Awaiter); ok {
			return watchedAwaiter{&watchedRadio{device, g}, awaiter}
		}
		return &watchedRadio{device, g}
	case drivers.Linker:
	case drivers.Terminal:
		return watchedTerminal{device, g}
	}
	return device
}

func (g *guard) begin(timeout time.Duration) {
	g.watchdog.begin(timeout + g.slack)
	g.timer.Reset(timeout + g.slack)
}

func (g *guard) end(err error) error {
	g.timer.Stop()
	g.watchdog.end()
	if g.stalled.Load() {
		return faultStalled
	}
	return err
}

type watchedTerminal struct {
	drivers.Terminal
	guard *guard
}

func (t watchedTerminal) Card(ctx context.Context) (drivers.Card, error) {
	card, err := t.Terminal.Card(ctx)
	if err != nil {
		return nil, err
	}
	return watchedCard{card, t.guard}, nil
}

type watchedCard struct {
	drivers.Card
	*guard
}

func (c watchedCard) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	c.begin(carrier.APDUTimeout)
	response, err := c.Card.Transmit(ctx, command)
	return response, c.end(err)
}

// A watchedRadio has PollCard and ListenAsCard whether or not its radio has.
// They are called only if it does.
type watchedRadio struct {
	drivers.Radio
	*guard
}

type watchedAwaiter struct {
	*watchedRadio
	awaiter drivers.Awaiter
}

func (r watchedAwaiter) Await(ctx context.Context, timeout time.Duration) ([]byte, error) {
	r.begin(timeout)
	response, err := r.awaiter.Await(ctx, timeout)
	return response, r.end(err)
}

func (r *watchedRadio) Poll(ctx context.Context, rate drivers.Rate) (drivers.Contact, error) {
	r.begin(0)
	contact, err := r.Radio.Poll(ctx, rate)
	return contact, r.end(err)
}

func (r *watchedRadio) PollCard(ctx context.Context) (drivers.Contact, error) {
	r.begin(0)
	contact, err := r.Radio.(drivers.CardPoller).PollCard(ctx)
	return contact, r.end(err)
}

func (r *watchedRadio) ListenAsCard(ctx context.Context, timeout time.Duration) ([]byte, error) {
	r.begin(timeout)
	first, err := r.Radio.(drivers.CardEmulator).ListenAsCard(ctx, timeout)
	return first, r.end(err)
}

func (r *watchedRadio) Probe(ctx context.Context) (bool, error) {
	prober, ok := r.Radio.(drivers.Prober)
	if !ok {
		return false, nil
	}
	r.begin(0)
	answered, err := prober.Probe(ctx)
	return answered, r.end(err)
}

func (r *watchedRadio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	r.begin(timeout)
	response, err := r.Radio.Exchange(ctx, request, timeout)
	return response, r.end(err)
}

func (r *watchedRadio) Listen(ctx context.Context, timeout time.Duration) (drivers.Contact, []byte, error) {
	r.begin(timeout)
	contact, first, err := r.Radio.Listen(ctx, timeout)
	return contact, first, r.end(err)
}

func (r *watchedRadio) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	r.begin(timeout)
	request, err := r.Radio.Receive(ctx, timeout)
	return request, r.end(err)
}

func (r *watchedRadio) Respond(ctx context.Context, response []byte) error {
	r.begin(0)
	return r.end(r.Radio.Respond(ctx, response))
}

func (r *watchedRadio) SetRate(ctx context.Context, send, receive drivers.Rate) error {
	r.begin(0)
	return r.end(r.Radio.SetRate(ctx, send, receive))
}

func (r *watchedRadio) Release(ctx context.Context) error {
	r.begin(0)
	return r.end(r.Radio.Release(ctx))
}
