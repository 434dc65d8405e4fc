package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

// tallyTime bounds the counting of what an app wrote before its channel ended.
const tallyTime = 250 * time.Millisecond

// A bridge joins an app's WebSocket to its wait, and then to its channel. One
// goroutine reads the app and another writes to it, so neither way holds up the other.
type bridge struct {
	ctx  context.Context // ends when the daemon gives up on its apps
	ws   *websocket.Conn
	conn *callerConn // under ws
	wait *waiter

	mu      sync.Mutex
	channel *stack.Channel
	written int             // the app's messages, good or bad
	reason  stack.EndReason // set once the app has ended the channel, or broken its rules
	detail  string
}

func (d *Daemon) serveChannel(w http.ResponseWriter, r *http.Request, who *caller) *problem {
	// The app is queued before it sees the upgrade, so that apps are served in the
	// order in which they connected. A request that cannot upgrade must not be.
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") || r.Header.Get("Sec-WebSocket-Version") != "13" {
		if p := d.config().authorise(who, serviceOf(r)); p != nil {
			return p
		}
		w.Header().Set("Upgrade", "websocket")
		w.Header().Set("Sec-WebSocket-Version", "13")
		return problemf(http.StatusUpgradeRequired, api.CodeBadRequest, "this route is a WebSocket: open it with a WebSocket client, or with nfcsec open")
	}
	wait, p := d.wait(r, who, false)
	if p != nil {
		return p
	}
	defer wait.leave()

	// Origin means nothing here: no browser reaches a Unix socket.
	ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return nil // Accept has answered
	}
	ws.SetReadLimit(-1) // readMessage keeps its own, and can say what was wrong
	b := &bridge{ctx: d.ctx, ws: ws, conn: connOf(r), wait: wait}
	var reading sync.WaitGroup
	reading.Go(b.readApp)
	b.writeApp()
	_ = ws.Close(websocket.StatusNormalClosure, "")
	reading.Wait()
	return nil
}

// writeApp sends the app its events and messages, and last the end.
func (b *bridge) writeApp() {
	channel, end := b.await()
	b.wait.leave()
	if channel != nil {
		b.send(api.Event{Event: api.EventOpen, Time: time.Now(), Channel: channelOf(channel.Info())})
		// This waits on an app that does not read for as long as it stays
		// connected. The channel has its own bound, and what it holds is the app's.
		for {
			message, err := channel.Receive(context.Background())
			if err != nil {
				break
			}
			// If the app has gone, readApp ends the channel after the app's last message.
			_ = b.ws.Write(b.ctx, websocket.MessageBinary, message)
		}
		end = channel.Wait()
		b.tally()
	}

	b.mu.Lock()
	event := api.Event{Event: api.EventEnd, Time: time.Now()}
	describeEnd(&event, end)
	event.Unacknowledged = new(b.written - end.Acknowledged)
	if end.Reason == b.reason && b.detail != "" {
		event.Message = b.detail
	}
	b.mu.Unlock()
	b.send(event)
}

// await passes on refusals until there is a channel, or an end without one.
func (b *bridge) await() (*stack.Channel, stack.End) {
	for {
		result, refused, err := b.wait.Next(b.ctx)
		if refused != nil {
			b.send(eventOf(*refused))
			continue
		}
		b.mu.Lock()
		reason := b.reason
		if reason == "" {
			b.channel = result.Channel
		}
		b.mu.Unlock()

		switch {
		case reason != "":
			if result.Channel != nil {
				result.Channel.End(reason)
			}
			return nil, stack.End{Reason: reason}
		case errors.Is(err, stack.ErrNoPeer):
			return nil, stack.End{Reason: api.EndNoPeer, Err: fmt.Errorf("no peer was admitted within %v", b.wait.request.Timeout)}
		case err != nil:
			return nil, stack.End{Reason: stack.Shutdown, Err: errors.New(problemShutdown.body.Message)}
		}
		return result.Channel, stack.End{}
	}
}

// tally lets readApp count the messages that are still in the socket. A ping
// would tell when it has, but a client that fails to answer one stops reading.
func (b *bridge) tally() {
	last := -1
	for until := time.Now().Add(tallyTime); time.Now().Before(until); time.Sleep(time.Millisecond) {
		b.mu.Lock()
		written, complete := b.written, b.reason == stack.Closed
		b.mu.Unlock()
		switch {
		case complete:
			return
		case !b.conn.drained():
			last = -1
		case written == last: // twice, since a read may have been on its way back
			return
		default:
			last = written
		}
	}
}

func (b *bridge) send(e api.Event) {
	_ = b.ws.Write(b.ctx, websocket.MessageText, bytes.TrimSpace(jsonLine(e))) // readApp notices an app that has gone
}

// readApp passes the app's messages to the channel, no faster than it takes
// them. After the end it goes on reading, so that no write of the app's blocks.
func (b *bridge) readApp() {
	defer b.end(stack.Closed, "")
	var message bytes.Buffer
	for {
		kind, err := b.readMessage(&message)
		if err != nil {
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
	kind, r, err := b.ws.Reader(b.ctx)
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
	} else if err := channel.Send(b.ctx, message); errors.Is(err, stack.ErrBadMessage) {
		b.end(stack.BadMessage, err.Error()+": split a long one, and send no empty one")
	}
}

func (b *bridge) command(text []byte) {
	var command struct{ Event string }
	_ = json.Unmarshal(text, &command) // whatever is not JSON is no command
	b.mu.Lock()
	channel := b.channel
	b.mu.Unlock()
	switch {
	case command.Event == api.EventEnd:
		b.end(stack.Closed, "")
	case command.Event == api.EventFlush && channel != nil:
		if channel.Flush(b.ctx) == nil {
			b.send(api.Event{Event: api.EventFlushed})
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
