package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/coder/websocket"
)

// closeTimeout is several times what the slowest field needs for all that can be in flight.
const closeTimeout = time.Minute

// A Conn is one secure channel. It is a byte stream through Read and Write, and keeps the
// bounds of messages through ReadMessage and WriteMessage. It is safe for concurrent use.
//
// A write that returns has only been queued. [Conn.Flush] and [Conn.Close] tell whether it arrived.
type Conn struct {
	identity

	// A context that ends would close the WebSocket, so only the two goroutines of pump.go
	// touch it, with none. The methods wait on the state below, where a deadline can wake them.
	ws    *websocket.Conn
	pumps sync.WaitGroup
	done  chan struct{} // closed when end is set

	mu      sync.Mutex
	changed sync.Cond // broadcast on every change to what follows

	inbox     [][]byte
	inboxCost int
	outbox    []frame // the first is being sent
	spare     []byte  // holds the one message of the outbox
	writing   bool    // a Write or WriteMessage has the outbox

	written      int   // messages put in the outbox
	acknowledged int   // of those, the ones known to have arrived
	flushes      []int // what written was at each unanswered flush

	readDeadline, writeDeadline deadline

	ending bool      // End was called
	closed bool      // Close was called
	broken bool      // the socket takes no more writes
	end    *EndError // why the channel ended; nil while it is open
}

var _ net.Conn = (*Conn)(nil)

func newConn(ws *websocket.Conn, id identity) *Conn {
	c := &Conn{identity: id, ws: ws, done: make(chan struct{})}
	c.changed.L = &c.mu
	c.pumps.Go(c.receive)
	c.pumps.Go(c.send)
	return c
}

// Read reads from the peer's messages as from a stream. After the last one it returns [io.EOF] if
// either app ended the channel and all that was written arrived, and an [*EndError] otherwise.
func (c *Conn) Read(p []byte) (int, error) {
	data, err := c.take(len(p))
	return copy(p, data), err
}

// ReadMessage returns the peer's next message, or what Read has left of it.
// The caller owns the result. The errors are those of Read.
func (c *Conn) ReadMessage() ([]byte, error) { return c.take(MaxMessage) }

// take removes up to n octets from the first message of the inbox.
func (c *Conn) take(n int) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; ; c.changed.Wait() {
		switch {
		case c.closed:
			return nil, net.ErrClosed
		case c.readDeadline.passed():
			return nil, os.ErrDeadlineExceeded
		case n == 0:
			return nil, nil
		case len(c.inbox) > 0:
			data := c.inbox[0]
			if n < len(data) {
				c.inbox[0] = data[n:]
				c.inboxCost -= n
				return data[:n], nil
			}
			c.inbox[0], c.inbox = nil, c.inbox[1:]
			c.inboxCost -= cost(data)
			c.changed.Broadcast()
			return data, nil
		case c.end != nil && c.end.orderly():
			return nil, io.EOF
		case c.end != nil:
			return nil, c.end
		}
	}
}

// Write sends p as one message, or as several if it is longer than [MaxMessage]. It blocks while
// the channel is behind. Once the channel has ended the error is an [*EndError].
func (c *Conn) Write(p []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.waitToWrite(func() bool { return !c.writing }); err != nil {
		return 0, err
	}
	c.writing = true
	defer func() {
		c.writing = false
		c.changed.Broadcast()
	}()

	sent := func() bool { return len(c.outbox) == 0 && !c.broken }
	for n < len(p) {
		if err := c.waitToWrite(sent); err != nil {
			return n, err
		}
		c.spare = append(c.spare[:0], p[n:min(len(p), n+MaxMessage)]...)
		c.post(frame{websocket.MessageBinary, c.spare})
		c.written++
		n += len(c.spare)
	}
	// Waiting for the socket lets a program exit straight after a write. If the wait is
	// cut short the message still counts as written: it goes out, or is reported as lost.
	_ = c.waitToWrite(sent)
	return n, nil
}

// WriteMessage sends p as one message, whole or not at all. It fails
// with [ErrMessageSize], leaving the channel open, if p cannot be one.
func (c *Conn) WriteMessage(p []byte) error {
	if len(p) == 0 || len(p) > MaxMessage {
		return fmt.Errorf("%w, not %d", ErrMessageSize, len(p))
	}
	_, err := c.Write(p)
	return err
}

func (c *Conn) waitToWrite(ready func() bool) error {
	for ; ; c.changed.Wait() {
		switch {
		case c.closed || c.ending:
			return net.ErrClosed
		case c.writeDeadline.passed():
			return os.ErrDeadlineExceeded
		case c.end != nil:
			return c.end
		case ready():
			return nil
		}
	}
}

// Flush waits until the peer's daemon has acknowledged all that was written before the call.
// If the channel ends first the error is an [*EndError]. The acknowledgement queues behind the
// peer's messages, so if those are many, another goroutine must be reading them.
func (c *Conn) Flush(ctx context.Context) error {
	defer context.AfterFunc(ctx, c.wake)()
	c.mu.Lock()
	defer c.mu.Unlock()
	goal := c.written
	asked := len(c.flushes) > 0 && c.flushes[len(c.flushes)-1] == goal
	if c.acknowledged < goal && !asked && !c.ending && c.end == nil {
		c.flushes = append(c.flushes, goal)
		c.post(flushFrame)
	}
	for ; c.acknowledged < goal; c.changed.Wait() {
		if c.end != nil {
			return c.end
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// End asks the daemon to deliver what was written and then end the channel, in both directions.
// It returns at once. Unlike Close, it leaves what has arrived or still arrives to be read.
func (c *Conn) End() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.ending {
		c.ending = true
		c.post(endFrame)
	}
}

// Close is [Conn.Shutdown] with a bound of one minute. The daemon queues 1 MiB,
// which a slow reader takes longer to send: after a large write, use Shutdown.
func (c *Conn) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	return c.Shutdown(ctx)
}

// Shutdown wakes blocked reads and writes, drops what is unread, delivers what was written, ends
// the channel and frees its resources. It returns nil only if the peer's daemon acknowledged
// every message, and otherwise an [*EndError] that counts the rest. If ctx ends first, it stops
// waiting to hear, and the error also matches ctx's.
func (c *Conn) Shutdown(ctx context.Context) error {
	c.mu.Lock()
	again := c.closed
	c.closed, c.inbox, c.inboxCost = true, nil, 0
	c.readDeadline.set(time.Time{}, nil)
	c.writeDeadline.set(time.Time{}, nil)
	c.changed.Broadcast()
	c.mu.Unlock()
	if again {
		return net.ErrClosed
	}

	c.End()
	var cut error
	select {
	case <-c.done:
	case <-ctx.Done():
		cut = ctx.Err()
		c.finish(Event{Reason: EndClosed, Message: "gave up waiting for the daemon"})
	}
	c.pumps.Wait()
	switch {
	case c.end.Unacknowledged == 0:
		return nil
	case cut != nil:
		return errors.Join(c.end, cut)
	}
	return c.end
}

// Done is closed when the channel has ended. Messages may remain to be read;
// and while many do, the news of the end waits behind them.
func (c *Conn) Done() <-chan struct{} { return c.done }

// EndReason returns why the channel ended, such as [EndPeerClosed], or "" until [Conn.Done].
func (c *Conn) EndReason() string {
	select {
	case <-c.done:
		return c.end.Reason
	default:
		return ""
	}
}

// LocalAddr returns the service and the reader, as an [Addr].
func (c *Conn) LocalAddr() net.Addr { return Addr{Service: c.channel.Service, Name: c.channel.Reader} }

// RemoteAddr returns the service and the peer's name, as an [Addr].
func (c *Conn) RemoteAddr() net.Addr {
	return Addr{Service: c.channel.Service, Name: c.channel.Peer.Name}
}

func (c *Conn) wake() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.changed.Broadcast()
}
