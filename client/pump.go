package client

import (
	"context"
	"encoding/json"
	"errors"
	"syscall"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
)

// maxInbox bounds the unread messages held here. Further ones wait in the daemon.
const maxInbox = 256 << 10

// cost counts a message's bookkeeping too, so that tiny messages are bounded as well.
func cost(message []byte) int { return len(message) + 512 }

// A frame is a WebSocket message.
type frame struct {
	kind websocket.MessageType
	data []byte
}

var (
	flushFrame = frame{websocket.MessageText, []byte(`{"event":"` + api.EventFlush + `"}`)}
	endFrame   = frame{websocket.MessageText, []byte(`{"event":"` + api.EventEnd + `"}`)}
)

// post adds f to the outbox. The caller holds c.mu.
func (c *Conn) post(f frame) {
	c.outbox = append(c.outbox, f)
	c.changed.Broadcast()
}

// send moves the outbox to the socket, until the channel ends.
func (c *Conn) send() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.end == nil && !c.broken {
		if len(c.outbox) == 0 {
			c.changed.Wait()
			continue
		}
		f := c.outbox[0]
		c.mu.Unlock()
		err := c.ws.Write(context.Background(), f.kind, f.data)
		c.mu.Lock()
		c.outbox = append(c.outbox[:0], c.outbox[1:]...)
		c.broken = err != nil // receive will find out why
		c.changed.Broadcast()
	}
}

// receive moves the socket to the inbox, until the channel ends.
func (c *Conn) receive() {
	for {
		kind, data, err := read(context.Background(), c.ws)
		if err != nil {
			c.finish(Event{Reason: EndDaemonLost, Message: "the daemon went away"})
			return
		}
		if kind == websocket.MessageBinary {
			c.deliver(data)
			continue
		}
		var event Event
		if json.Unmarshal(data, &event) != nil {
			event = Event{Event: api.EventEnd, Reason: EndDaemonLost, Message: "the daemon sent a malformed event"}
		}
		switch event.Event {
		case api.EventFlushed:
			c.flushed()
		case api.EventEnd:
			c.finish(event)
			return
		}
	}
}

// read is ws.Read, but goes on past a ping that can no longer be answered: the end event lies behind it.
func read(ctx context.Context, ws *websocket.Conn) (websocket.MessageType, []byte, error) {
	for {
		if kind, data, err := ws.Read(ctx); !errors.Is(err, syscall.EPIPE) {
			return kind, data, err
		}
	}
}

func (c *Conn) deliver(message []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A broken socket holds no more than the kernel's buffer, and a writer waits for the reason at its end.
	for c.inboxCost >= maxInbox && !c.broken {
		c.changed.Wait()
	}
	if !c.closed && len(message) > 0 {
		c.inbox = append(c.inbox, message)
		c.inboxCost += cost(message)
		c.changed.Broadcast()
	}
}

func (c *Conn) flushed() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.flushes) > 0 && c.end == nil {
		c.acknowledged, c.flushes = c.flushes[0], c.flushes[1:]
		c.changed.Broadcast()
	}
}

// finish records the first end that it is given, and closes the socket.
func (c *Conn) finish(event Event) {
	c.mu.Lock()
	if c.end == nil {
		// The daemon's count of lost messages misses those that it had not yet read.
		if event.Acknowledged != nil {
			c.acknowledged = min(*event.Acknowledged, c.written)
		}
		c.end = &EndError{Reason: event.Reason, Message: event.Message, Unacknowledged: c.written - c.acknowledged}
		close(c.done)
		c.changed.Broadcast()
	}
	c.mu.Unlock()
	_ = c.ws.CloseNow()
}
