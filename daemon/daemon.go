// Package daemon is nfcsecd: it runs a [stack.Stack] as a configuration file
// says, and serves local apps on a Unix socket.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/stack"
)

const (
	// farewellTime is how long apps have to read their last messages when the daemon stops.
	farewellTime = time.Second
	// retireTime is how long replaced credentials stay open for a handshake that is using them.
	retireTime = 5 * time.Second
)

// Options are the settings that do not come from the configuration file.
type Options struct {
	// Logger gets the audit records and the warnings. Nil means silence.
	// Taps wait for it, so its handler must not block.
	Logger *slog.Logger
	// Listener, if set, is a Unix socket to serve in place of the configured one.
	// The daemon closes it.
	Listener net.Listener
}

// A Daemon is a running configuration. Its methods may be called concurrently.
type Daemon struct {
	log     *slog.Logger
	site    atomic.Pointer[site]
	stack   *stack.Stack
	devices *device.Pool
	hub     hub
	docket  docket
	metrics *metrics
	gate    *gate
	server  *http.Server

	ctx    context.Context // ends when the daemon gives up on its apps
	abort  context.CancelFunc
	chores sync.WaitGroup
	failed atomic.Pointer[error] // why the socket no longer accepts
	// Each request holds this for reading, and Close takes it for good.
	requests sync.RWMutex

	// loading is held throughout Reload. Close does not take it, since a file or a token may hang.
	loading   sync.Mutex
	reloading sync.Mutex // held while a reload takes effect, and throughout Close
	closed    bool
	tracers   map[string]*tracer
	scraping  *service.MetricsServer

	mu      sync.Mutex
	waiters map[*waiter]struct{}
	stalled map[uint32]int // apps, by user
}

// Start loads the files that cfg names, and starts the readers and the socket.
// If a file is at fault, the error is a [*ConfigError].
func Start(cfg *Config, opts Options) (*Daemon, error) {
	d := &Daemon{
		log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		hub: hub{listeners: map[*listener]struct{}{}}, tracers: map[string]*tracer{},
		waiters: map[*waiter]struct{}{}, stalled: map[uint32]int{},
	}
	d.ctx, d.abort = context.WithCancel(context.Background())
	d.devices = device.NewPool(device.Local(), d.log)
	d.metrics, d.server = newMetrics(d), d.newServer()
	d.stack, _ = stack.New(stack.Config{}, d.onEvent) // an empty configuration is valid
	if err := d.start(cfg, opts.Listener); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Daemon) start(cfg *Config, listener net.Listener) error {
	if listener != nil {
		d.gate = newGate(listener, d.config)
	}
	site, err := openSite(cfg, nil, d.log)
	if err != nil {
		return err
	}
	d.site.Store(site)
	// The socket comes before the readers, so that a second daemon leaves them alone.
	if d.gate == nil {
		if listener, err = listen(cfg.socket); err != nil {
			return err
		}
		d.gate = newGate(listener, d.config)
	}
	d.startMetrics(cfg.metrics)
	if err := d.apply(site); err != nil {
		return err
	}
	d.chores.Go(func() {
		if err := d.server.Serve(d.gate); !errors.Is(err, http.ErrServerClosed) {
			d.log.Error("the socket has failed", "error", err)
			d.failed.Store(&err)
		}
	})
	d.chores.Go(func() {
		service.WarnOfExpiry(d.ctx, d.log, func() []service.Expiry { return d.site.Load().expiries() })
	})
	d.chores.Go(d.watchChannels)
	d.log.Info("listening", "socket", d.gate.Addr().String())
	return nil
}

// Reload changes to the configuration at path, and reads all its files afresh.
// Open channels go on. On error the old configuration stays as it was.
func (d *Daemon) Reload(path string) (err error) {
	d.loading.Lock()
	defer d.loading.Unlock()
	if d.ctx.Err() != nil {
		return net.ErrClosed
	}
	defer func() { d.metrics.reloaded(err) }()
	cfg, err := Load(path)
	if err != nil {
		return err
	}
	old := d.site.Load()
	if cfg.socket != old.socket {
		return &ConfigError{cfg.top.At("socket").Errorf("socket: a running daemon cannot move its socket: restart it, or change the line back")}
	}
	site, err := openSite(cfg, old, d.log)
	if err != nil {
		return err
	}

	d.reloading.Lock()
	defer d.reloading.Unlock()
	if d.closed {
		site.close()
		return net.ErrClosed
	}
	if cfg.metrics != old.metrics {
		if err := d.moveMetrics(old.metrics, cfg.metrics); err != nil {
			site.close()
			return err
		}
	} else if d.scraping == nil {
		d.startMetrics(cfg.metrics)
	}
	d.chores.Go(func() {
		select {
		case <-time.After(retireTime):
		case <-d.ctx.Done():
		}
		old.close()
	})
	return d.apply(site)
}

// apply puts a site in force.
func (d *Daemon) apply(s *site) error {
	cfg := s.stackConfig()
	s.ledger.Keep(s.state)
	d.setTraces(s.Config)
	d.devices.Configure(s.deviceRequests())
	for i, r := range cfg.Readers {
		cfg.Readers[i].Open = d.devices.Opener(r.Name)
		count, tracer := d.metrics.observer(r.Name), d.tracers[r.Name]
		cfg.Readers[i].Observer = func(f drivers.Frame) {
			count(f)
			tracer.observe(f)
		}
	}

	// An app that has lost its permission loses its place before any new rule applies.
	d.mu.Lock()
	d.site.Store(s)
	for w := range d.waiters {
		if !s.mayUse(w.who, w.request.Service) {
			w.Cancel()
		}
	}
	d.mu.Unlock()

	for _, warning := range s.warnings(false) {
		d.log.Warn("check the configuration", "detail", warning)
	}
	return d.stack.Update(cfg)
}

func (d *Daemon) config() *Config { return d.site.Load().Config }

func (d *Daemon) onEvent(e stack.Event) {
	d.metrics.count(e)
	audit(d.log, e)
	d.hub.publish(e, d.config())
}

// Healthy returns an error if only a restart can make the daemon work again.
// A reader that is down is not such a case.
func (d *Daemon) Healthy() error {
	if err := d.failed.Load(); err != nil {
		return fmt.Errorf("the socket has failed: %w", *err)
	}
	// Taking the locks that every tap needs shows that none is stuck.
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hub.mu.Lock()
	defer d.hub.mu.Unlock()
	return d.stack.Healthy()
}

// Close ends all channels in good order, tells their apps, and removes the socket.
func (d *Daemon) Close() error {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	err := d.stack.Close()
	d.hub.close()

	ctx, cancel := context.WithTimeout(d.ctx, farewellTime)
	defer cancel()
	context.AfterFunc(ctx, d.abort)
	if d.server.Shutdown(ctx) != nil {
		_ = d.server.Close()
	}
	d.requests.Lock() // Shutdown does not wait for WebSockets
	d.abort()
	if d.gate != nil {
		_ = d.gate.Close() // in case it was never served
	}
	d.chores.Wait()

	d.stopMetrics()
	d.setTraces(&Config{})
	if site := d.site.Load(); site != nil {
		site.close()
	}
	return err
}
