package daemon

import (
	"log/slog"
	"sync/atomic"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/trace"
)

// A tracer is a reader's trace, which a reload can start, move or stop while the reader runs.
type tracer struct {
	path   string // guarded by Daemon.reloading
	writer atomic.Pointer[trace.Writer]
}

func (t *tracer) observe(f drivers.Frame) {
	if w := t.writer.Load(); w != nil {
		w.Observe(f)
	}
}

func (t *tracer) stop(log *slog.Logger) {
	t.path = ""
	if w := t.writer.Swap(nil); w != nil {
		if err := w.Close(); err != nil {
			log.Error("the trace is incomplete", "error", err)
		}
	}
}

// start only logs a failure: a door does not stay shut for want of a trace.
func (t *tracer) start(path, reader string, log *slog.Logger) {
	w, err := trace.Create(path, reader)
	if err != nil {
		log.Error("cannot trace", "reader", reader, "error", err)
		return
	}
	t.path = path
	t.writer.Store(w)
	go func() {
		for err := range w.Stopped() {
			log.Error("the trace has stopped", "reader", reader, "error", err)
		}
	}()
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
		if t.path != wanted[name] {
			t.stop(d.log)
		}
	}
	for name, path := range wanted {
		if t := d.tracers[name]; t.path != path {
			t.start(path, name, d.log)
		}
	}
}
