package daemon

import (
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

// maxQueuedEvents is how far a listener may fall behind. Then it is told so and let go.
const maxQueuedEvents = 1024

// A hub passes events on to the listeners that may see them, and never waits for one.
type hub struct {
	mu        sync.Mutex
	listeners map[*listener]struct{}
	closed    bool
}

type listener struct {
	who        *caller
	lines      chan []byte // closed after the last
	overflowed bool        // set before lines is closed
	// begun holds what it knows to have begun, and is owed the end of whatever a reload takes away.
	begun map[episode]bool
}

// An episode is a channel, or a peer's stay on a reader.
type episode struct {
	channel uint64
	reader  string
}

// follows reports whether e is for l, and keeps track of what has begun.
func (l *listener) follows(e stack.Event, cfg *Config) bool {
	visible, it := cfg.maySee(l.who, e), episode{reader: e.Reader}
	if e.Info != nil {
		it = episode{channel: e.Info.ID}
	}
	switch e.Kind {
	case stack.Opened, stack.PeerArrived:
		if visible {
			l.begun[it] = true
		}
	case stack.Ended, stack.PeerLeft:
		visible = visible || l.begun[it]
		delete(l.begun, it)
	default:
	}
	return visible
}

func (h *hub) subscribe(who *caller) *listener {
	l := &listener{who: who, lines: make(chan []byte, maxQueuedEvents), begun: map[episode]bool{}}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		close(l.lines)
	} else {
		h.listeners[l] = struct{}{}
	}
	return l
}

// catchUp has l owed the ends of what the status shows it.
func (h *hub) catchUp(l *listener, now stack.Status, cfg *Config) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, info := range now.Channels {
		l.follows(stack.Event{Kind: stack.Opened, Service: info.Service, Info: &info}, cfg)
	}
	for _, r := range now.Readers {
		if r.PeerPresent {
			l.follows(stack.Event{Kind: stack.PeerArrived, Reader: r.Name}, cfg)
		}
	}
}

func (h *hub) unsubscribe(l *listener) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.listeners, l)
}

func (h *hub) publish(e stack.Event, cfg *Config) { h.publishAs(e, cfg, eventOf) }

// publishAs sends what describe makes of e to the listeners that may see e.
func (h *hub) publishAs(e stack.Event, cfg *Config, describe func(stack.Event) api.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var line []byte
	for l := range h.listeners {
		if !l.follows(e, cfg) {
			continue
		}
		if line == nil {
			line = jsonLine(describe(e))
		}
		select {
		case l.lines <- line:
		default:
			l.overflowed = true
			close(l.lines)
			delete(h.listeners, l)
		}
	}
}

func (h *hub) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	for l := range h.listeners {
		close(l.lines)
	}
	clear(h.listeners)
}

func (c *Config) maySee(who *caller, e stack.Event) bool {
	switch {
	case who.privileged(), e.Kind == stack.ReaderUp, e.Kind == stack.ReaderDown:
		return true
	case e.Service != "":
		return c.mayUse(who, e.Service)
	}
	return c.mayWatch(who, e.Reader)
}

func jsonLine(e api.Event) []byte {
	line, _ := json.Marshal(e) // it holds only text, numbers and times of this era
	return append(line, '\n')
}

// serveEvents streams events. One that happens after the header was sent is not missed.
func (d *Daemon) serveEvents(w http.ResponseWriter, r *http.Request, who *caller) *problem {
	l := d.hub.subscribe(who)
	defer d.hub.unsubscribe(l)
	d.hub.catchUp(l, d.stack.Status(), d.config())
	ctx, done := untilHangup(r)
	defer done()
	w.Header().Set("Content-Type", "application/x-ndjson")
	w.Header().Set("Cache-Control", "no-store")
	response := http.NewResponseController(w)
	send := func(line []byte) bool {
		_ = response.SetWriteDeadline(time.Now().Add(answerTime))
		_, err := w.Write(line)
		return err == nil && response.Flush() == nil
	}
	defer func() { _ = response.SetWriteDeadline(time.Now().Add(answerTime)) }() // for the stream's last chunk

	for ok := send(nil); ok; {
		var line []byte
		select {
		case line, ok = <-l.lines:
			if ok {
				ok = send(line)
			} else if l.overflowed {
				send(jsonLine(api.Event{
					Event: api.EventOverflow, Time: time.Now(),
					Message: fmt.Sprintf("this listener fell %d events behind and misses the rest: connect again, and read faster", maxQueuedEvents),
				}))
			}
		case <-ctx.Done():
			ok = false
		}
	}
	return nil
}
