package client

import (
	"net"
	"time"
)

// SetDeadline sets both deadlines. One that passes leaves the channel open and loses nothing.
func (c *Conn) SetDeadline(t time.Time) error {
	return c.setDeadlines(t, &c.readDeadline, &c.writeDeadline)
}

// SetReadDeadline bounds present and future calls of Read and ReadMessage.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadlines(t, &c.readDeadline) }

// SetWriteDeadline bounds present and future calls of Write and WriteMessage.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadlines(t, &c.writeDeadline) }

func (c *Conn) setDeadlines(t time.Time, deadlines ...*deadline) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	for _, d := range deadlines {
		d.set(t, c.wake)
	}
	return nil
}

// A deadline is a time, and a timer that wakes those who must then look at it.
type deadline struct {
	at    time.Time
	timer *time.Timer
}

func (d *deadline) set(t time.Time, wake func()) {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{}
	if !t.IsZero() {
		// Both run on the monotonic clock, so they agree even if the wall clock is set meanwhile.
		now := time.Now()
		left := t.Sub(now)
		*d = deadline{now.Add(max(left, 0)), time.AfterFunc(left, wake)}
	}
}

func (d *deadline) passed() bool { return d.timer != nil && !time.Now().Before(d.at) }
