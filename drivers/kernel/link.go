package kernel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

const (
	// backlog is how many connections to one service may wait for Accept.
	backlog = 8
	// checkInterval is how often a link's state is asked for, in case an event was lost.
	checkInterval = time.Second
	// linger is the time that a DISC gets to leave before the link is dropped. Its
	// socket is closed by then, so there is nothing to ask.
	linger = 100 * time.Millisecond
)

var (
	errPeerGone = fmt.Errorf("the peer has gone: %w", drivers.ErrLost)
	errDropped  = fmt.Errorf("closed by this end: %w", drivers.ErrLost)
)

// A link is one tap: what is set up before the poll, and the connections after it.
type link struct {
	device *Device
	cfg    drivers.LinkConfig
	peer   peer

	events    *subscription
	listeners map[string]*listener
	monitor   *socket // nil unless the link is observed

	life       context.Context
	end        context.CancelCauseFunc
	workers    sync.WaitGroup
	dismantled chan struct{}

	mu        sync.Mutex
	conns     map[*conn]struct{} // those with an open socket
	handedOut sapSet
	lastDISC  time.Time
}

type listener struct {
	*socket
	accepted chan *conn
	outlived atomic.Bool // a connection was still open when the listener died
}

func newLink(d *Device, cfg drivers.LinkConfig) *link {
	l := &link{
		device:     d,
		cfg:        cfg,
		listeners:  make(map[string]*listener),
		conns:      make(map[*conn]struct{}),
		dismantled: make(chan struct{}),
	}
	l.life, l.end = context.WithCancelCause(d.life)
	return l
}

// prepare opens all that must be there when the link comes up. Listeners die
// with a link, so each tap binds its own.
func (l *link) prepare() (err error) {
	d := l.device
	if l.events, err = d.control.subscribe(d.info, func() { d.fail(faultRemoved(d.info)) }); err != nil {
		return faultSocket(err)
	}
	for _, service := range l.cfg.Listen {
		if l.listeners[service] != nil {
			continue
		}
		s, err := newStream(l.cfg.MIU)
		if err != nil {
			return faultSocket(err)
		}
		l.listeners[service] = &listener{socket: s, accepted: make(chan *conn, backlog)}
		if err := s.bind(d.info, service); errors.Is(err, unix.EADDRINUSE) {
			return faultNameTaken(d.info, service)
		} else if err != nil {
			return err
		}
		if err := s.control(func(fd int) error { return unix.Listen(fd, backlog) }); err != nil {
			return err
		}
	}
	if l.cfg.Observer != nil {
		l.monitor = openMonitor(d.info)
	}
	return nil
}

func (l *link) start() {
	for _, ln := range l.listeners {
		l.workers.Go(func() { l.accept(ln) })
	}
	if l.monitor != nil {
		l.workers.Go(func() { observe(l.monitor, l.peer.role, l.cfg.Observer) })
	}
	go func() {
		l.watch()
		l.dismantle()
	}()
}

// watch returns when the link has ended.
func (l *link) watch() {
	for l.life.Err() == nil {
		if event, _ := await(l.life, l.events.events, checkInterval, report.endsLink); event.endsLink() {
			l.end(errPeerGone)
		} else if l.check() && l.device.info.blocked() {
			l.end(faultBlocked(l.device.info))
		}
	}
}

// check asks the kernel whether the link is still up, and ends it if not.
func (l *link) check() bool {
	if l.life.Err() != nil {
		return false
	}
	if up, err := l.device.poller.linked(l.life); err != nil {
		l.end(explain(l.device.info, err))
	} else if !up {
		l.end(errPeerGone)
	}
	return l.life.Err() == nil
}

// dismantle frees the reader once the link has ended. The link goes first, so
// that the peer does not take its loss for a DISC; the listeners go last, for the
// kernel's count of SAPs.
func (l *link) dismantle() {
	d := l.device
	ctx, cancel := context.WithTimeout(context.Background(), tidyTimeout)
	defer cancel()
	_ = d.poller.idle(ctx) // if this fails, so does the next poll, and says why

	for _, ln := range l.listeners {
		_ = ln.file.SetReadDeadline(time.Unix(1, 0))
	}
	if l.monitor != nil {
		_ = l.monitor.file.SetReadDeadline(time.Unix(1, 0))
	}
	for _, c := range l.open() {
		c.interrupt()
	}
	l.workers.Wait()

	var doubts []doubt
	for _, ln := range l.listeners {
		l.handedOut.add(ln.sap())
		if doubt, ok := ln.retire(d.info); ok {
			doubts = append(doubts, doubt)
		}
	}
	d.saps.settle(l.handedOut, doubts)
	if l.monitor != nil {
		l.monitor.close()
	}
	if l.events != nil {
		l.events.close()
	}
	<-d.turn
	close(l.dismantled)
}

func (l *link) open() []*conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.conns))
}

// accept takes connections from the kernel as they come: they must be drained
// from the start, whether or not anyone has called Accept.
func (l *link) accept(ln *listener) {
	for {
		var fd int
		var err error
		closed := ln.raw.Read(func(listening uintptr) bool {
			fd, _, err = unix.Accept4(int(listening), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
			return !errors.Is(err, unix.EAGAIN)
		})
		if closed != nil {
			return
		}
		if err != nil {
			if l.check() {
				l.end(faultSocket(err))
			}
			return
		}
		s := adopt(fd)
		l.mu.Lock()
		l.handedOut.add(s.sap())
		l.mu.Unlock()
		if len(ln.accepted) == cap(ln.accepted) {
			s.close()
			ln.connectionClosed()
		} else if c, err := l.attach(s, ln.connectionClosed); err == nil {
			ln.accepted <- c
		}
	}
}

// attach makes a connection of a connected socket, or closes it. Either way,
// closed is called once the socket has been closed.
func (l *link) attach(s *socket, closed func()) (*conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.Err(); err != nil {
		s.close()
		closed()
		return nil, err
	}
	c := newConn(l, s)
	l.conns[c] = struct{}{}
	l.workers.Go(func() {
		c.run()
		closed()
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.conns, c)
	})
	return c, nil
}

// noteDISC records that a connection was closed just now.
func (l *link) noteDISC() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastDISC = time.Now()
}

// Role implements drivers.Link.
func (l *link) Role() drivers.Mode { return l.peer.role }

// Done implements drivers.Link.
func (l *link) Done() <-chan struct{} { return l.life.Done() }

// Err implements drivers.Link.
func (l *link) Err() error { return context.Cause(l.life) }

// Accept implements drivers.Link.
func (l *link) Accept(ctx context.Context, service string) (drivers.Conn, error) {
	ln := l.listeners[service]
	if ln == nil {
		return nil, fmt.Errorf("the link does not listen on %q", service)
	}
	if err := l.Err(); err != nil {
		return nil, err
	}
	select {
	case c := <-ln.accepted:
		return c, nil
	case <-l.Done():
		return nil, l.Err()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close implements drivers.Link.
func (l *link) Close() error {
	ctx, cancel := context.WithTimeout(l.life, flushTimeout)
	defer cancel()
	var flushes sync.WaitGroup
	for _, c := range l.open() {
		flushes.Go(func() { c.flush(ctx) })
	}
	flushes.Wait()
	l.mu.Lock()
	last := l.lastDISC
	l.mu.Unlock()
	_ = sleep(ctx, time.Until(last.Add(linger)))
	l.end(errDropped)
	<-l.dismantled
	return nil
}
