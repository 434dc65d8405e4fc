package daemon

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/trace"
)

// traceTime bounds the wait for a trace's file to open. One that takes longer starts late.
const traceTime = time.Second

// A tracer is a reader's trace, which a reload can start, move or stop while the reader runs.
type tracer struct {
	writer atomic.Pointer[trace.Writer]

	mu   sync.Mutex
	path string // empty while nothing is recorded or being opened
	turn int    // counts the stops, so that a late start can tell that it is not wanted
}

func (t *tracer) observe(f drivers.Frame) {
	if w := t.writer.Load(); w != nil {
		w.Observe(f)
	}
}

// stopUnless stops the trace, unless it goes to path and works.
func (t *tracer) stopUnless(path string, log *slog.Logger) {
	t.mu.Lock()
	if path != "" && t.path == path {
		t.mu.Unlock()
		return
	}
	t.path, t.turn = "", t.turn+1
	w := t.writer.Swap(nil)
	t.mu.Unlock()
	if w != nil {
		if err := w.Close(); err != nil {
			log.Error("the trace is incomplete", "error", err)
		}
	}
}

// start only logs a failure, and does not wait long for create: a door does
// not stay shut for want of a trace. The next reload tries a failed one again.
func (t *tracer) start(path string, create func() (*trace.Writer, error), log *slog.Logger) {
	t.mu.Lock()
	turn, running := t.turn, t.path == path
	t.path = path
	t.mu.Unlock()
	if running {
		return
	}
	// ifWanted reports whether the trace has not been stopped meanwhile, and then calls f.
	ifWanted := func(f func()) bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.turn == turn {
			f()
		}
		return t.turn == turn
	}
	opened := make(chan struct{})
	go func() {
		w, err := create()
		if err != nil {
			ifWanted(func() { t.path = "" })
			log.Error("cannot trace", "error", err)
			close(opened)
			return
		}
		if !ifWanted(func() { t.writer.Store(w) }) {
			_ = w.Close() // it holds no frame
		}
		close(opened)
		for err := range w.Stopped() {
			ifWanted(func() { t.path = "" })
			log.Error("the trace has stopped", "error", err)
		}
	}()
	select {
	case <-opened:
	case <-time.After(traceTime):
		log.Warn("the trace's file is slow to open: recording starts when it has")
	}
}

// setTraces has each reader traced as cfg says. All stop before any starts, in
// case a file has passed from one reader to another.
func (d *Daemon) setTraces(cfg *Config) {
	wanted := map[string]string{}
	for _, r := range cfg.readers {
		wanted[r.Name] = r.trace
		if d.tracers[r.Name] == nil {
			d.tracers[r.Name] = &tracer{}
		}
	}
	for name, t := range d.tracers {
		t.stopUnless(wanted[name], d.log)
	}
	for name, path := range wanted {
		d.tracers[name].start(path, func() (*trace.Writer, error) { return trace.Create(path, name) }, d.log.With("reader", name))
	}
}
