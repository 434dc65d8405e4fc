package udp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"example.com/nfcsec/drivers"
)

// portLease is how long idle polls share a source port. That makes them cheap, but
// the port may be one that a target of another field is waiting to bind.
const portLease = time.Second

// Poll implements [drivers.Radio]. It returns at once if nobody has bound the
// address and the host says so, as loopback does, or if the answer is RFOFF.
func (r *Radio) Poll(ctx context.Context, rate drivers.Rate) (drivers.Contact, error) {
	return r.poll(ctx, rate, false)
}

// PollCard implements [drivers.CardPoller].
func (r *Radio) PollCard(ctx context.Context) (drivers.Contact, error) {
	return r.poll(ctx, drivers.Rate106, true)
}

func (r *Radio) poll(ctx context.Context, rate drivers.Rate, cards bool) (drivers.Contact, error) {
	if err := r.checkMode(ctx, drivers.Initiator); err != nil {
		return drivers.Contact{}, err
	}
	if err := checkRate(rate); err != nil {
		return drivers.Contact{}, err
	}
	if r.role != drivers.Initiator || r.linked || time.Since(r.dialled) > portLease {
		if err := r.dial(); err != nil {
			return drivers.Contact{}, err
		}
	}
	r.sendRate, r.receiveRate, r.card, r.begun = rate, rate, false, false

	contact := drivers.Contact{Rate: rate}
	var err error
	if rate == drivers.Rate106 {
		err = r.discoverA(ctx, cards)
	} else {
		contact.NFCID2, err = r.discoverF(ctx)
	}
	switch {
	case errors.Is(err, errGone): // no answer can be on its way, so the socket serves again
		return drivers.Contact{}, drivers.ErrTimeout
	case err != nil:
		r.dropConn()
		return drivers.Contact{}, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.linked, r.fieldOn, contact.Card = true, true, r.card
	return contact, nil
}

// Exchange implements [drivers.Radio].
func (r *Radio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	if err := r.checkLink(ctx, drivers.Initiator, request); err != nil {
		return nil, err
	}
	r.begun = r.begun || !r.card && bytes.HasPrefix(request, []byte(depReq))
	if err := r.write(r.encode(request)); err != nil {
		return nil, err
	}
	return r.Await(ctx, timeout)
}

// Await implements [drivers.Awaiter].
func (r *Radio) Await(ctx context.Context, timeout time.Duration) ([]byte, error) {
	if err := r.checkLink(ctx, drivers.Initiator, nil); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(timeout); ; {
		d, _, err := r.read(ctx, deadline)
		switch {
		case err != nil:
			return nil, err
		case d.off:
			return nil, errGone
		case d.rate == r.receiveRate:
			return r.decode(d)
		}
	}
}

// dial takes a new source port, which nothing meant for an earlier tap can reach.
func (r *Radio) dial() error {
	r.leaveLink()
	r.dropConn()
	for {
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(r.address))
		if err != nil {
			return &drivers.Fault{
				Cause:  fmt.Sprintf("the simulated field at %v cannot be reached", r.address),
				Remedy: "check the address, and that its network is up",
				Err:    err,
			}
		}
		if conn.LocalAddr().(*net.UDPAddr).Port != int(r.address.Port()) {
			r.dialled = time.Now()
			return r.adopt(conn, drivers.Initiator)
		}
		// On the target's own port it would hear itself. Holding that gives the next try another.
		defer conn.Close()
	}
}

func (r *Radio) write(text []byte) error {
	if _, err := r.conn.Write(text); err != nil {
		return r.socketError(err)
	}
	return nil
}

// socketError tells an ICMP refusal, which is about the peer, from a fault.
func (r *Radio) socketError(err error) error {
	if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EHOSTUNREACH) {
		return errGone
	}
	if closed := r.check(context.Background()); closed != nil {
		return closed
	}
	return &drivers.Fault{
		Cause:  fmt.Sprintf("the socket of the simulated field at %v failed", r.address),
		Remedy: "check that its network is up, and that no firewall rule blocks it",
		Err:    err,
	}
}
