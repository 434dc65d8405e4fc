// Package udp is a simulated RF field: a [drivers.Radio] that sends each frame as a
// UDP datagram, in the format of nfcpy's udp driver, so that nfcpy can be the peer.
//
// A datagram is ASCII: 106A, 212F or 424F, a space, and the frame in hex without its
// CRC. RFOFF alone says that the field dropped. The target binds the address, and
// the initiator sends to it. A target here also says RFOFF to an initiator that is
// still using a link which the target has left, to spare it the wait.
// An NFC-DEP frame has its start octet and LEN; an ISO-DEP block is bare.
//
// Whoever can reach the address is in the field: keep it on loopback.
package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"example.com/nfcsec/drivers"
)

var (
	errFieldOff = fmt.Errorf("%w: the field dropped", drivers.ErrLost)
	errGone     = fmt.Errorf("%w: the target has gone", drivers.ErrLost)
	errNoPeer   = fmt.Errorf("%w: there is no peer", drivers.ErrLost)
	errPolled   = fmt.Errorf("%w: discovery began again", drivers.ErrLost)
)

// A Radio is one end of a simulated field. As on any [drivers.Radio], only Close
// may be called while another call is under way.
type Radio struct {
	address netip.AddrPort
	mode    drivers.Mode

	mu      sync.Mutex
	conn    *net.UDPConn // written under mu, and only by the calls, which read it freely
	fieldOn bool         // conn is an initiator's, and somebody has answered it
	closed  bool
	unwatch func() bool

	role                  drivers.Mode // of conn; zero if there is none
	dialled               time.Time    // when an initiator made conn
	watched               <-chan struct{}
	linked                bool
	card                  bool // the link, or the last one, is ISO-DEP
	begun                 bool // an initiator has sent a DEP_REQ on it
	sendRate, receiveRate drivers.Rate
	listener

	in, out [maxDatagram]byte
	payload [maxPayload]byte
}

var (
	_ drivers.Radio        = (*Radio)(nil)
	_ drivers.Awaiter      = (*Radio)(nil)
	_ drivers.Prober       = (*Radio)(nil)
	_ drivers.CardPoller   = (*Radio)(nil)
	_ drivers.CardEmulator = (*Radio)(nil)
)

// Open returns a radio on the field at address, which is host:port. Its error is a
// [*drivers.Fault].
//
// In mode Target it binds the address at once. In mode Both it holds the address
// only from Listen until the next Poll, so that two such ends can share it and meet.
func Open(address string, mode drivers.Mode) (*Radio, error) {
	if mode == 0 || mode&^drivers.Both != 0 {
		return nil, &drivers.Fault{Cause: fmt.Sprintf("%v is no mode", mode), Remedy: "use initiator, target or both"}
	}
	resolved, err := net.ResolveUDPAddr("udp", address)
	if err == nil && (resolved.IP == nil || resolved.Port == 0) {
		err = errors.New("it needs a host and a port")
	}
	if err != nil {
		return nil, &drivers.Fault{
			Cause:  fmt.Sprintf("%q is not the address of a simulated field", address),
			Remedy: "write it as in udp:127.0.0.1:54321",
			Err:    err,
		}
	}
	r := &Radio{address: netip.AddrPortFrom(resolved.AddrPort().Addr().Unmap(), uint16(resolved.Port)), mode: mode}
	r.identity = newIdentity()
	if mode == drivers.Target {
		if err := r.bind(); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Capabilities implements [drivers.Device].
func (r *Radio) Capabilities() drivers.Capabilities {
	return drivers.Capabilities{Modes: r.mode, MaxRate: drivers.Rate424, MaxFrame: maxFrame}
}

// Close implements [drivers.Device].
func (r *Radio) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.closeConn()
	if r.unwatch != nil {
		r.unwatch()
	}
	return nil
}

// SetRate implements [drivers.Radio]. A frame at another rate is not heard.
func (r *Radio) SetRate(ctx context.Context, send, receive drivers.Rate) error {
	if err := errors.Join(checkRate(send), checkRate(receive)); err != nil {
		return err
	}
	r.sendRate, r.receiveRate = send, receive
	return r.check(ctx)
}

// Release implements [drivers.Radio]. It does its work even if ctx has ended.
func (r *Radio) Release(context.Context) error {
	if r.role == drivers.Target {
		r.leaveLink()
	} else {
		r.dropConn()
	}
	return r.check(context.Background())
}

func checkRate(rate drivers.Rate) error {
	if rateName(rate) == "" {
		return fmt.Errorf("%w: the simulated field has no rate of %d kbit/s", drivers.ErrProtocol, rate)
	}
	return nil
}

// check returns the reason, if there is one, why no call can go on.
func (r *Radio) check(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return &drivers.Fault{Cause: "the simulated field is closed", Err: net.ErrClosed}
	}
	return ctx.Err()
}

// checkMode is check for a call that starts a role.
func (r *Radio) checkMode(ctx context.Context, role drivers.Mode) error {
	if r.mode&role == 0 {
		return &drivers.Fault{Cause: fmt.Sprintf("the reader was opened as %v only", r.mode), Remedy: fmt.Sprintf("set its mode to %v or both", role)}
	}
	return r.check(ctx)
}

// checkLink is check for a call within a link, which sends frame if it has one.
func (r *Radio) checkLink(ctx context.Context, role drivers.Mode, frame []byte) error {
	switch err := r.check(ctx); {
	case err != nil:
		return err
	case !r.linked || r.role != role:
		return errNoPeer
	case len(frame) > maxFrame:
		return fmt.Errorf("%w: a frame of %d octets is over the limit of %d", drivers.ErrProtocol, len(frame), maxFrame)
	}
	return nil
}

// encode returns the text of one of the link's frames. It is valid until the next.
func (r *Radio) encode(frame []byte) []byte {
	if r.card {
		return appendDatagram(r.out[:0], r.sendRate, frame)
	}
	return appendFrame(r.out[:0], r.sendRate, frame)
}

// decode returns the link's frame that d holds.
func (r *Radio) decode(d datagram) ([]byte, error) {
	frame, ok := d.payload, len(d.payload) <= maxFrame
	if !r.card {
		frame, ok = d.frame()
	}
	if !ok {
		return nil, drivers.ErrDamaged
	}
	return frame, nil
}

// adopt makes conn the radio's socket, unless Close came first.
func (r *Radio) adopt(conn *net.UDPConn, role drivers.Mode) error {
	r.mu.Lock()
	if r.conn, r.role = conn, role; r.closed {
		r.closeConn()
	}
	r.mu.Unlock()
	return r.check(context.Background())
}

func (r *Radio) dropConn() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closeConn()
	r.conn, r.role, r.linked = nil, 0, false
}

// closeConn needs mu.
func (r *Radio) closeConn() {
	if r.conn == nil {
		return
	}
	if r.fieldOn {
		_, _ = r.conn.Write([]byte(fieldOff)) // if it is lost, the target's link times out
		r.fieldOn = false
	}
	r.conn.Close()
}

// watch makes the end of ctx interrupt a read. The watch outlives the call, so that
// a run of frames under one context costs no allocation.
func (r *Radio) watch(ctx context.Context) {
	done := ctx.Done()
	if done == nil || done == r.watched {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	if r.unwatch != nil {
		r.unwatch()
	}
	r.watched = done
	r.unwatch = context.AfterFunc(ctx, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.conn != nil {
			_ = r.conn.SetReadDeadline(time.Unix(1, 0)) // fails only if conn is closed
		}
	})
}

// read returns the next datagram and its sender, which is known for ErrDamaged too.
func (r *Radio) read(ctx context.Context, deadline time.Time) (datagram, netip.AddrPort, error) {
	r.watch(ctx)
	defer r.conn.SetReadDeadline(time.Time{}) //nolint:errcheck // left set, it would wake an idle process for nothing
	for {
		// In this order, a context that ends is either seen here or cuts the read short.
		_ = r.conn.SetReadDeadline(deadline) // fails only if conn is closed, as the read then does
		if err := r.check(ctx); err != nil {
			return datagram{}, netip.AddrPort{}, err
		}
		n, from, err := r.conn.ReadFromUDPAddrPort(r.in[:])
		switch {
		case err == nil:
			d, ok := parseDatagram(r.in[:n], &r.payload)
			if !ok {
				err = drivers.ErrDamaged
			}
			return d, from, err
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return datagram{}, from, r.socketError(err)
		case ctx.Err() == nil && !time.Now().Before(deadline):
			return datagram{}, from, drivers.ErrTimeout
		}
	}
}
