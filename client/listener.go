package client

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/coder/websocket"
)

// The pauses between a listener's tries to reach the daemon again.
const (
	firstPause = 20 * time.Millisecond
	lastPause  = time.Second
)

// A Listener gives a service's channels, one for each tap, as a [net.Listener]. It rides
// out the daemon's restarts. It is safe for concurrent use.
type Listener struct {
	client  *Client
	service string
	opts    Options
	ctx     context.Context // ends on Close
	cancel  context.CancelFunc
	first   chan *websocket.Conn // the wait that Listen began, until it is taken
}

var _ net.Listener = (*Listener)(nil)

// Listen begins to wait for the first peer of service, so a missing daemon, a wrong name or a
// lack of permission is an error here. ctx bounds only this call.
//
// Each further peer is taken only while Accept is being called, and is kept waiting otherwise.
func (c *Client) Listen(ctx context.Context, service string, opts *Options) (*Listener, error) {
	ws, err := c.enqueue(ctx, service, opts.value())
	if err != nil {
		return nil, err
	}
	l := &Listener{client: c, service: service, opts: opts.value(), first: make(chan *websocket.Conn, 1)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.first <- ws
	return l, nil
}

// Accept is [Listener.AcceptConn] for the [net.Listener] interface.
func (l *Listener) Accept() (net.Conn, error) {
	conn, err := l.AcceptConn()
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// AcceptConn waits for the next channel. While the daemon is away or full it keeps trying,
// within [Options.Timeout]. After Close it returns [net.ErrClosed]; after any other error
// the listener can still be used.
func (l *Listener) AcceptConn() (*Conn, error) {
	opts, start := l.opts, time.Now()
	down := false
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		var conn *Conn
		ws, err := l.enqueue(opts)
		if err == nil {
			if down {
				down, pause = false, firstPause
				l.report(nil)
			}
			conn, err = l.client.await(l.ctx, ws, opts)
		}
		switch {
		case err == nil:
			return conn, nil
		case l.ctx.Err() != nil:
			return nil, net.ErrClosed
		case !transient(err):
			return nil, err
		case !down:
			down = true
			l.report(err)
		}
		select {
		case <-time.After(pause):
		case <-l.ctx.Done():
			return nil, net.ErrClosed
		}
		if l.opts.Timeout > 0 {
			if opts.Timeout = l.opts.Timeout - time.Since(start); opts.Timeout <= 0 {
				return nil, errors.Join(ErrNoPeer, err)
			}
		}
	}
}

func (l *Listener) enqueue(opts Options) (*websocket.Conn, error) {
	select {
	case ws := <-l.first:
		return ws, nil
	default:
		return l.client.enqueue(l.ctx, l.service, opts)
	}
}

func (l *Listener) report(err error) {
	if l.opts.OnOutage != nil {
		l.opts.OnOutage(err)
	}
}

func transient(err error) bool {
	denial, ok := errors.AsType[*Error](err)
	return errors.Is(err, ErrNoDaemon) || ok && denial.Code == CodeTooMany
}

// Close stops the waiting and wakes each blocked Accept. Accepted channels stay open.
func (l *Listener) Close() error {
	l.cancel()
	select {
	case ws := <-l.first:
		_ = ws.CloseNow()
	default:
	}
	return nil
}

// Addr returns the service and any reader that the options name, as an [Addr].
func (l *Listener) Addr() net.Addr { return Addr{Service: l.service, Name: l.opts.Reader} }
