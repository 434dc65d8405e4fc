package stack

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/wake"
)

// Limits of a channel.
const (
	// MaxMessage is the length of the longest message. The shortest has one octet.
	MaxMessage = sec.MaxMessage
	// maxUnread bounds the octets that the app has not read.
	maxUnread = 4 << 20
	// maxUnsent bounds the octets that wait for a turn. It is deep, so that an app
	// can write and leave. A message counts as at least minCharge, for the turn that it takes.
	maxUnsent = 1 << 20
	minCharge = 64
)

// Errors of [Channel.Send].
var (
	ErrEnded      = errors.New("the channel has ended")
	ErrBadMessage = errors.New("a message must have 1 to 32768 octets")
)

// An EndReason says why a channel ended. TMN and ERROR are not authenticated,
// so it must not carry an app's meaning.
type EndReason string

// The reasons.
const (
	Closed        EndReason = "closed"
	PeerClosed    EndReason = "peer-closed"
	LinkLost      EndReason = "link-lost"
	Timeout       EndReason = "timeout"
	ProtocolError EndReason = "protocol-error"
	BadMessage    EndReason = "bad-message"
	AppStalled    EndReason = "app-stalled" // 4 MiB were received and not read
	Exhausted     EndReason = "exhausted"   // the sequence numbers ran out
	Shutdown      EndReason = "shutdown"
	Revoked       EndReason = "revoked" // by [Stack.Revoke]
)

// An End is how a channel ended.
type End struct {
	Reason EndReason
	// Err is the detail, if there is one.
	Err error
	// Of the messages that Send took, the first Acknowledged have reached the
	// peer's stack. The Unacknowledged ones after them may not have.
	Acknowledged, Unacknowledged int
}

// A Channel is a secure channel to one peer. It carries whole messages, in
// order. Its methods may be called concurrently.
type Channel struct {
	info     Info
	nudge    chan struct{} // for the turns: there is something to send, or an end to make
	readable chan struct{}
	writable chan struct{}
	ending   chan struct{} // closed once Send takes no more
	revoked  chan struct{} // closed once nothing more may pass, in either direction
	done     chan struct{}

	mu           sync.Mutex
	unsent       [][]byte
	charged      int // what unsent counts as
	unread       messageQueue
	taken        int // messages that Send took
	acknowledged int
	progress     chan struct{} // made by Flush; closed at the next acknowledgement
	reason       EndReason     // the one that End was given
	cause        error         // set before revoked is closed
	end          End           // set before done is closed
}

func newChannel(info Info) *Channel {
	return &Channel{
		info: info, nudge: make(chan struct{}, 1), readable: make(chan struct{}, 1), writable: make(chan struct{}, 1),
		ending: make(chan struct{}), revoked: make(chan struct{}), done: make(chan struct{}),
	}
}

// Info describes the channel and its peer.
func (c *Channel) Info() Info { return c.info }

// Send queues a copy of a message. It blocks while 1 MiB is queued.
func (c *Channel) Send(ctx context.Context, message []byte) error {
	if len(message) == 0 || len(message) > MaxMessage {
		return ErrBadMessage
	}
	for {
		if queued, err := c.offer(message); queued || err != nil {
			return err
		}
		select {
		case <-c.writable:
		case <-c.ending:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Channel) offer(message []byte) (queued bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reason != "" {
		return false, ErrEnded
	}
	if c.charged >= maxUnsent {
		return false, nil
	}
	c.unsent = append(c.unsent, bytes.Clone(message))
	c.charged += max(len(message), minCharge)
	c.taken++
	wake.Signal(c.nudge)
	if c.charged < maxUnsent {
		wake.Signal(c.writable) // for another blocked Send
	}
	return true, nil
}

// Flush waits until the first n messages of the channel have reached the peer's
// stack. It returns [ErrEnded] if the channel ends first.
func (c *Channel) Flush(ctx context.Context, n int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.acknowledged < n {
		if wake.Closed(c.done) {
			return ErrEnded
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if c.progress == nil {
			c.progress = make(chan struct{})
		}
		progress := c.progress
		c.mu.Unlock()
		select {
		case <-progress:
		case <-c.done:
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
	return nil
}

// Receive returns the next message. Once the channel has ended and every
// message has been read, it returns io.EOF.
func (c *Channel) Receive(ctx context.Context) ([]byte, error) {
	for {
		c.mu.Lock()
		message, ended := c.unread.pop(), wake.Closed(c.done)
		if c.unread.octets > 0 {
			wake.Signal(c.readable) // for another blocked Receive
		}
		c.mu.Unlock()
		switch {
		case message != nil:
			return message, nil
		case ended:
			return nil, io.EOF
		}
		select {
		case <-c.readable:
		case <-c.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// End has the channel deliver what Send took and then end for the given reason,
// which is usually [Closed]. It does not wait. Only the first call counts.
func (c *Channel) End(reason EndReason) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reason == "" {
		c.reason = reason
		if reason == "" {
			c.reason = Closed
		}
		close(c.ending)
		wake.Signal(c.nudge)
	}
}

// Done is closed when the channel has ended.
func (c *Channel) Done() <-chan struct{} { return c.done }

// Wait waits for the channel to end, and says how it did. After End, the
// protocol's time limits bound the wait.
func (c *Channel) Wait() End {
	<-c.done
	return c.end
}

// Close is End([Closed]) and then Wait. It returns an error if a message may not have arrived.
func (c *Channel) Close() error {
	c.End(Closed)
	if end := c.Wait(); end.Unacknowledged > 0 {
		return fmt.Errorf("%w as %s with %d messages unacknowledged", ErrEnded, end.Reason, end.Unacknowledged)
	}
	return nil
}

// revoke drops what waits in either direction, and overrides an End that is still delivering.
func (c *Channel) revoke(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.end.Reason != "" || wake.Closed(c.revoked) {
		return
	}
	if c.reason == "" {
		close(c.ending)
	}
	c.reason, c.cause, c.unsent, c.unread = Revoked, cause, nil, messageQueue{}
	close(c.revoked)
	wake.Signal(c.nudge)
}

// The methods below are the side of the turns.

// outgoing takes the next message to send. If there is none and none can come,
// it returns the reason to end with.
func (c *Channel) outgoing() ([]byte, EndReason) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsent) == 0 {
		return nil, c.reason
	}
	message := c.unsent[0]
	c.unsent[0], c.unsent = nil, c.unsent[1:]
	c.charged -= max(len(message), minCharge)
	wake.Signal(c.writable)
	return message, ""
}

// drained returns the reason to end with, if nothing is left to send and nothing can come.
func (c *Channel) drained() EndReason {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsent) > 0 {
		return ""
	}
	return c.reason
}

func (c *Channel) acknowledge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if wake.Closed(c.revoked) {
		return // the end's count may already be given
	}
	c.acknowledged++
	if c.progress != nil {
		close(c.progress)
		c.progress = nil
	}
}

// incoming keeps a message for the app, and reports whether the app keeps up.
func (c *Channel) incoming(message []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !wake.Closed(c.revoked) {
		c.unread.push(message)
		wake.Signal(c.readable)
	}
	return c.unread.octets <= maxUnread
}

// settle stops Send, and completes end with what was left over.
func (c *Channel) settle(end End) End {
	c.End(end.Reason)
	c.mu.Lock()
	defer c.mu.Unlock()
	if wake.Closed(c.revoked) {
		end = End{Reason: Revoked, Err: c.cause}
	}
	end.Acknowledged, end.Unacknowledged = c.acknowledged, c.taken-c.acknowledged
	c.end, c.unsent = end, nil
	return end
}
