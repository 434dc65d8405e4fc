package llcp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"example.com/nfcsec/drivers"
)

const (
	// sendQueue is how many octets Send queues before it blocks.
	sendQueue = 64 << 10
	// receiveQueue is how much unread data makes a connection busy. It is ready
	// again at half of that. Each PDU counts for pduCost beyond its length.
	receiveQueue = 64 << 10
	pduCost      = 32
)

var errDisconnected = fmt.Errorf("llcp: the peer has disconnected: %w", io.ErrClosedPipe)

type connState uint8

const (
	dialling  connState = iota // CONNECT is to be sent
	dialled                    // CONNECT has been sent
	accepting                  // CC is to be sent
	connected
	gone
)

// A conn is a data link connection (5.6). The link's mutex guards it.
type conn struct {
	link          *Link
	local, remote SAP
	name          string // the service that was dialled
	readable      chan struct{}
	writable      chan struct{}
	settled       chan struct{} // signalled when a CONNECT has its answer

	state   connState
	err     error // why it is gone; io.EOF if the peer disconnected
	closing bool  // Close was called
	hangUp  bool  // Close has stopped waiting: DISC is due

	tx       queue[byte]
	miu      int   // the peer's
	window   uint8 // the peer's
	vs, vsa  uint8 // V(S) and V(SA)
	acked    uint8 // how many I PDUs the peer has acknowledged, up to seqMask
	peerBusy bool

	rx      queue[[]byte]
	rxCost  int
	store   slab
	vr, vra uint8 // V(R) and V(RA)
	busy    bool  // the peer was told RNR

	// These steer the symmetry procedure.
	ourTurn    bool // the peer spoke last, and may expect an answer
	fresh      bool // it spoke in the last slot
	midMessage bool // it has more to come
	reading    bool // the user is blocked in Receive
	records    recordScanner
}

func (l *Link) newConn(state connState, local, remote SAP) *conn {
	c := &conn{
		link: l, state: state, local: local, remote: remote,
		readable: make(chan struct{}, 1), writable: make(chan struct{}, 1), settled: make(chan struct{}, 1),
	}
	l.conns = append(l.conns, c)
	return c
}

// adopt takes the parameters of the peer's CONNECT or CC. The link's MIU only caps the connection's.
func (c *conn) adopt(p params) {
	c.miu, c.window = min(p.miu, c.link.peer.miu), p.window
}

// end takes c out of use. What it has received can still be read.
func (c *conn) end(err error) {
	if c.state != gone {
		c.state, c.err = gone, err
		signal(c.readable)
		signal(c.writable)
		signal(c.settled)
	}
}

// sweep forgets the connections that are gone, which frees their addresses.
func (l *Link) sweep() {
	l.conns = slices.DeleteFunc(l.conns, func(c *conn) bool { return c.state == gone })
}

// Dial connects to a service by its full name, such as urn:nfc:sn:snep.
// It returns [drivers.ErrNoService] if the peer has no such service.
func (l *Link) Dial(ctx context.Context, service string) (drivers.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.checkName(service); err != nil {
		return nil, err
	}
	if l.peer.class == classDatagrams {
		return nil, fmt.Errorf("%w: it takes no connections", drivers.ErrNoService)
	}
	local, ok := l.freeSAP()
	if !ok {
		return nil, errors.New("llcp: every local address is in use; close a connection first")
	}
	// Linux leaks the address that it gives a service on a connect by name, unless
	// the name was looked up first. It is known by stating its well-known services but
	// no service class. Both PDUs share a frame, and nobody waits for the lookup's answer.
	if l.peer.hasWKS && l.peer.class == 0 && l.peer.version >= version {
		l.queueControl(lookupPDU(unheededTID, service))
	}
	c := l.newConn(dialling, local, sapDiscovery)
	c.name = service
	signal(l.wake)
	if err := l.wait(ctx, c.settled); err != nil && c.state != connected {
		c.end(err) // a late CC gets a DISC
		l.sweep()
		return nil, err
	}
	if c.miu == 0 { // no CC came
		return nil, c.err
	}
	return c, nil
}

// freeSAP goes round the addresses, so that a late PDU does not meet a new connection.
func (l *Link) freeSAP() (SAP, bool) {
	for range sapAnonymous - sapDialled {
		if l.lastSAP++; l.lastSAP < sapDialled || l.lastSAP == sapAnonymous {
			l.lastSAP = sapDialled
		}
		if !slices.ContainsFunc(l.conns, func(c *conn) bool { return c.local == l.lastSAP }) {
			return l.lastSAP, true
		}
	}
	return 0, false
}

// wait releases mu until there is a token in ready.
func (l *Link) wait(ctx context.Context, ready chan struct{}) error {
	l.mu.Unlock()
	defer l.mu.Lock()
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Send implements [drivers.Conn].
func (c *conn) Send(ctx context.Context, p []byte) error {
	l := c.link
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		switch {
		case c.closing:
			return net.ErrClosed
		case errors.Is(c.err, io.EOF) && !errors.Is(c.err, drivers.ErrLost):
			return errDisconnected
		case c.err != nil:
			return c.err
		case l.closing:
			return errClosed
		case ctx.Err() != nil:
			return ctx.Err()
		}
		if n := min(len(p), sendQueue-c.tx.len()); n > 0 {
			c.tx.push(p[:n]...)
			p = p[n:]
			signal(l.wake)
		}
		if len(p) == 0 {
			return nil
		}
		if err := l.wait(ctx, c.writable); err != nil {
			return err
		}
	}
}

// Receive implements [drivers.Conn].
func (c *conn) Receive(ctx context.Context) ([]byte, error) {
	l := c.link
	l.mu.Lock()
	defer l.mu.Unlock()
	for c.rx.len() == 0 {
		switch {
		case c.closing:
			return nil, net.ErrClosed
		case c.err != nil:
			return nil, c.err
		}
		c.reading = true
		if c.fresh && !l.cfg.Records {
			signal(l.wake)
		}
		err := l.wait(ctx, c.readable)
		c.reading = false
		if err != nil {
			return nil, err
		}
	}
	p := c.rx.peek(1)[0]
	c.rx.drop(1)
	c.rxCost -= len(p) + pduCost
	if c.busy && !c.congested() {
		signal(l.wake)
	}
	return p, nil
}

// congested reports whether the peer should be holding back.
func (c *conn) congested() bool {
	return c.rxCost >= receiveQueue || c.busy && c.rxCost > receiveQueue/2
}

// unacknowledged counts the I PDUs that are on their way.
func (c *conn) unacknowledged() uint8 { return (c.vs - c.vsa) & seqMask }

// undelivered is a measure of what is still to reach the peer. It is zero once nothing more can.
func (c *conn) undelivered() int {
	if c.state == gone {
		return 0
	}
	return c.tx.len() + int(c.unacknowledged())
}

// Close implements [drivers.Conn]. Its error says that some data may not have arrived.
func (c *conn) Close() error {
	l := c.link
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.closing {
		return nil
	}
	c.closing = true
	c.rx, c.rxCost = queue[[]byte]{}, 0
	signal(c.readable)
	signal(c.writable)
	signal(l.wake)
	l.linger(c.undelivered)
	c.hangUp = true
	signal(l.wake)
	if c.tx.len() > 0 || c.unacknowledged() > 0 {
		return errUnsent
	}
	return nil
}
