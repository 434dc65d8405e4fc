package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

// readApp passes the app's messages to the channel, no faster than it takes
// them. After the end it goes on reading, so that no write of the app's blocks.
func (b *bridge) readApp() {
	defer b.end(stack.Closed, "")
	var message bytes.Buffer
	for {
		kind, err := b.readMessage(&message)
		if err != nil {
			if kind == websocket.MessageBinary { // cut short: none of it is sent, and it counts as lost
				b.mu.Lock()
				b.written++
				b.mu.Unlock()
			}
			return
		}
		if kind == websocket.MessageText {
			b.command(message.Bytes())
		} else {
			b.forward(message.Bytes())
		}
	}
}

// readMessage keeps one octet more than a message may have, which shows one that is too long.
func (b *bridge) readMessage(into *bytes.Buffer) (websocket.MessageType, error) {
	kind, r, err := b.ws.Reader(context.Background())
	if err != nil {
		return 0, err
	}
	into.Reset()
	if _, err = into.ReadFrom(io.LimitReader(r, api.MaxMessage+1)); err == nil && into.Len() > api.MaxMessage {
		_, err = io.Copy(io.Discard, r)
	}
	return kind, err
}

func (b *bridge) forward(message []byte) {
	b.mu.Lock()
	b.written++
	channel := b.channel
	b.mu.Unlock()
	if channel == nil {
		b.end(stack.BadMessage, "a message came before the open event: wait for it")
	} else if err := channel.Send(context.Background(), message); errors.Is(err, stack.ErrBadMessage) {
		b.end(stack.BadMessage, err.Error()+": split a long one, and send no empty one")
	}
}

func (b *bridge) command(text []byte) {
	var command struct{ Event string }
	_ = json.Unmarshal(text, &command) // whatever is not JSON is no command
	b.mu.Lock()
	channel, written := b.channel, b.written
	b.mu.Unlock()
	switch {
	case command.Event == api.EventEnd:
		b.end(stack.Closed, "")
	case command.Event == api.EventFlush && channel != nil:
		select {
		case b.flushes <- written:
		case <-channel.Done():
		}
	default:
		b.end(stack.BadMessage, `a text message must be {"event": "end"} or, once open, {"event": "flush"}: send data as binary messages`)
	}
}

// end ends the wait or the channel on the app's account. The first reason stands.
func (b *bridge) end(reason stack.EndReason, detail string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reason != "" {
		return
	}
	b.reason, b.detail = reason, detail
	if b.channel != nil {
		b.channel.End(reason)
	} else {
		b.wait.Cancel()
	}
}
