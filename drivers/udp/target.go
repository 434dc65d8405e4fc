package udp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// listenGrace is how long Listen outstays its time-out for a discovery under way.
	listenGrace = 100 * time.Millisecond
	// busyWait is how long Listen waits, in mode Both, while the other end has the address.
	busyWait = 20 * time.Millisecond
)

// A listener is the state of a radio as a target.
type listener struct {
	identity identity
	// peer is the initiator of the link. Once that has ended, it is an initiator
	// that may not know so yet, or zero.
	peer netip.AddrPort
	// owed is whether the peer is waiting for an answer.
	owed bool
	// held starts the next link. It came from heldFrom during the last one.
	held     datagram
	heldFrom netip.AddrPort
}

// Listen implements [drivers.Radio].
func (r *Radio) Listen(ctx context.Context, timeout time.Duration) (drivers.Contact, []byte, error) {
	return r.listen(ctx, timeout, false)
}

// ListenAsCard implements [drivers.CardEmulator].
func (r *Radio) ListenAsCard(ctx context.Context, timeout time.Duration) ([]byte, error) {
	_, first, err := r.listen(ctx, timeout, true)
	return first, err
}

func (r *Radio) listen(ctx context.Context, timeout time.Duration, card bool) (drivers.Contact, []byte, error) {
	if err := r.checkMode(ctx, drivers.Target); err != nil {
		return drivers.Contact{}, nil, err
	}
	if r.role != drivers.Target {
		if err := r.bind(); r.mode == drivers.Both && errors.Is(err, syscall.EADDRINUSE) {
			return drivers.Contact{}, nil, r.yield(ctx, min(timeout, busyWait))
		} else if err != nil {
			return drivers.Contact{}, nil, err
		}
	}
	r.leaveLink()

	end := time.Now().Add(timeout)
	for deadline := end; ; {
		d, from := r.held, r.heldFrom
		if r.held = (datagram{}); d.payload == nil {
			var err error
			if d, from, err = r.read(ctx, deadline); err != nil && !errors.Is(err, drivers.ErrDamaged) {
				return drivers.Contact{}, nil, err
			}
		}
		switch answer := r.identity.answer(d, card); {
		case answer != nil:
			r.writeTo(appendDatagram(r.out[:0], d.rate, answer), from)
			if time.Until(end) < listenGrace {
				deadline = end.Add(listenGrace)
			}
		case d.opens(card):
			r.card = card
			first, _ := r.decode(d) // opens has checked it
			return r.enterLink(d.rate, from), first, nil
		case d.continues(r.card) && from == r.peer:
			r.writeTo(append(r.out[:0], fieldOff...), from)
		}
	}
}

// Receive implements [drivers.Radio]. It ignores other senders, unless one polls
// after the initiator's socket has gone, as when that program was started again.
func (r *Radio) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	if err := r.checkLink(ctx, drivers.Target, nil); err != nil {
		return nil, err
	}
	r.owed, r.held = false, datagram{}
	for deadline := time.Now().Add(timeout); ; {
		d, from, err := r.read(ctx, deadline)
		switch {
		case from.IsValid() && from != r.peer && (!d.startsDiscovery() || !abandoned(r.peer)):
		case err != nil:
			return nil, err
		case d.off:
			r.linked, r.peer = false, netip.AddrPort{}
			return nil, errFieldOff
		case d.isProbe():
		case d.startsDiscovery(), d.opens(r.card) && d.rate != r.receiveRate:
			r.hold(d, from)
			r.linked, r.peer = false, netip.AddrPort{}
			return nil, errPolled
		case d.rate == r.receiveRate:
			if r.owed = d.continues(r.card); d.opens(r.card) {
				r.hold(d, from) // if the host leaves it unanswered, it starts the next link
			}
			return r.decode(d)
		}
	}
}

// Respond implements [drivers.Radio].
func (r *Radio) Respond(ctx context.Context, response []byte) error {
	if err := r.checkLink(ctx, drivers.Target, response); err != nil {
		return err
	}
	r.owed, r.held = false, datagram{}
	r.writeTo(r.encode(response), r.peer)
	return nil
}

func (r *Radio) bind() error {
	r.dropConn()
	r.held = datagram{}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(r.address))
	if err == nil {
		return r.adopt(conn, drivers.Target)
	}
	fault := &drivers.Fault{
		Cause:  fmt.Sprintf("a target cannot listen on %v", r.address),
		Remedy: "use an address of this machine and a port above 1023, as in udp:127.0.0.1:54321",
		Err:    err,
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		fault.Cause = fmt.Sprintf("another target or program holds %v", r.address)
		fault.Remedy = fmt.Sprintf("make one end the initiator, or use another port; this names the holder: ss -ulpn 'sport = :%d'", r.address.Port())
	}
	return fault
}

// yield stands for a Listen in which nobody came.
func (r *Radio) yield(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	if err := r.check(ctx); err != nil {
		return err
	}
	return drivers.ErrTimeout
}

func (r *Radio) enterLink(rate drivers.Rate, peer netip.AddrPort) drivers.Contact {
	contact := drivers.Contact{Rate: rate}
	if rate != drivers.Rate106 {
		contact.NFCID2 = bytes.Clone(r.identity.nfcid2[:])
	}
	r.linked, r.peer, r.sendRate, r.receiveRate = true, peer, rate, rate
	r.identity = newIdentity()
	return contact
}

// leaveLink ends a target's link, if there is one.
func (r *Radio) leaveLink() {
	if r.role != drivers.Target {
		return
	}
	if r.linked && r.owed {
		r.writeTo(append(r.out[:0], fieldOff...), r.peer)
	}
	r.linked, r.owed = false, false
}

func (r *Radio) hold(d datagram, from netip.AddrPort) {
	d.payload = bytes.Clone(d.payload)
	r.held, r.heldFrom = d, from
}

// writeTo treats a failure as a frame lost in the air: the address is the sender's
// choice, and a bad one must not take the reader down.
func (r *Radio) writeTo(text []byte, to netip.AddrPort) {
	_, _ = r.conn.WriteToUDPAddrPort(text, to)
}

// abandoned reports whether peer is a loopback address that no socket holds any more.
// Binding it tells that without sending anything that the format does not know.
func abandoned(peer netip.AddrPort) bool {
	if !peer.Addr().IsLoopback() {
		return false
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return false
	}
	conn.Close()
	return true
}
