package daemon

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

const (
	// tallyTime bounds the counting of what an app wrote before its channel ended.
	tallyTime = 250 * time.Millisecond
	// maxBacklog is how far behind an app may be and still have its pings answered.
	maxBacklog = 4 * api.MaxMessage
	// maxFlushes is how many flushes may await their answers before the app is no longer read.
	maxFlushes = 64
)

// A bridge joins an app's WebSocket to its wait, and then to its channel. One
// goroutine reads the app and another writes to it, so neither way holds up the other.
type bridge struct {
	daemon  *Daemon
	ws      *websocket.Conn
	conn    *callerConn // under ws
	spool   *spool
	wait    *waiter
	flushes chan int // for each, how many messages came before it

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
		if p := d.config().authorise(who, d.config().serviceOf(r)); p != nil {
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

	b := &bridge{daemon: d, conn: connOf(r), wait: wait, flushes: make(chan int, maxFlushes)}
	b.spool = &spool{conn: b.conn.Conn}
	var err error
	b.ws, err = websocket.Accept(upgrader{w}, r, &websocket.AcceptOptions{
		InsecureSkipVerify: true, // Origin means nothing here: no browser reaches a Unix socket
		OnPingReceived:     func(context.Context, []byte) bool { return b.spool.backlog() < maxBacklog },
	})
	if err != nil {
		return nil // Accept has answered
	}
	b.conn.spool.Store(b.spool)
	b.ws.SetReadLimit(-1) // readMessage keeps its own, and can say what was wrong

	// Closing the socket ends every wait of the bridge on its app.
	defer context.AfterFunc(d.ctx, func() { _ = b.conn.Close() })()
	var reading sync.WaitGroup
	reading.Go(b.readApp)
	if id, unread := b.writeApp(); unread > 0 {
		d.log.Warn("an app left messages unread", "service", wait.request.Service, "channel", id, "messages", unread, "user", wait.request.App)
	}
	_ = b.ws.Close(websocket.StatusNormalClosure, "")
	reading.Wait()
	return nil
}

// An upgrader puts an [api.WebSocketConn] under the WebSocket.
type upgrader struct{ http.ResponseWriter }

func (u upgrader) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(u.ResponseWriter).Hijack()
	return api.WebSocketConn{Conn: conn}, buffers, err
}

// writeApp sends the app its events and messages, and last the end. It returns
// how many messages of which channel came too late for the app.
func (b *bridge) writeApp() (id uint64, unread int) {
	channel, end := b.await()
	b.wait.leave()
	if channel != nil {
		id = channel.Info().ID
		ended := b.daemon.docket.enter(channel.Info(), b.wait)
		go func() {
			<-channel.Done()
			ended()
		}()
		done := make(chan struct{})
		defer close(done)
		// The watch comes first, since even the open event may find the socket full.
		go b.daemon.watchStall(b.wait.who, channel, done)
		b.send(api.Event{Event: api.EventOpen, Time: time.Now(), Channel: channelOf(channel.Info())})
		var flushing sync.WaitGroup
		flushing.Go(func() { b.answerFlushes(channel) })
		// This waits on an app that does not read for as long as it stays
		// connected. The channel has its own bound, and what it holds is the app's.
		for {
			message, err := channel.Receive(context.Background())
			if err != nil {
				break
			}
			if b.write(websocket.MessageBinary, message) != nil {
				unread++ // readApp ends the channel, after the app's last message
			}
		}
		end = channel.Wait()
		flushing.Wait()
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
	return id, unread
}

// answerFlushes does the waiting for readApp, which must go on answering pings.
func (b *bridge) answerFlushes(channel *stack.Channel) {
	for {
		select {
		case n := <-b.flushes:
			if channel.Flush(context.Background(), n) == nil {
				b.send(api.Event{Event: api.EventFlushed})
			}
		case <-channel.Done():
			if len(b.flushes) == 0 {
				return
			}
		}
	}
}

// await passes on refusals until there is a channel, or an end without one.
func (b *bridge) await() (*stack.Channel, stack.End) {
	for {
		result, refused, err := b.wait.Next(context.Background())
		if refused != nil {
			// Waiting for the app here would leave a channel that comes meanwhile unwatched.
			if b.spool.backlog() < maxBacklog {
				_ = b.ws.Write(context.Background(), websocket.MessageText, bytes.TrimSpace(jsonLine(eventOf(*refused))))
			}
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
		case err != nil && b.wait.crowdedOut.Load():
			return nil, stack.End{Reason: stack.AppStalled, Err: errTooManyStalled}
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

func (b *bridge) write(kind websocket.MessageType, data []byte) error {
	if err := b.ws.Write(context.Background(), kind, data); err != nil {
		return err
	}
	return b.spool.wait()
}

func (b *bridge) send(e api.Event) {
	_ = b.write(websocket.MessageText, bytes.TrimSpace(jsonLine(e))) // readApp notices an app that has gone
}
