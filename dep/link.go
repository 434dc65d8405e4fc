// Package dep is NFC-DEP, the transport protocol of NFCIP-1 (ECMA-340), in passive
// mode and in both roles, on any [drivers.Radio].
//
// An initiator calls [Activate] on the target that its radio has found; a target
// calls [Accept] on the first frame that its radio has heard. Either gets a [Link],
// on which the two take turns to send whole messages. Chaining, and recovery from
// lost, damaged, repeated and late frames, happen inside those calls: the package
// starts no goroutine, and allocates nothing for each frame.
//
// # Limits
//
// A link ends if no data PDU or ACK moves it on within [Config.LinkTimeout], or
// within 128 frames: ATN and NACK do not keep it alive. RTOX can add ten seconds to
// a request, in at most 256 steps. A chain is bounded by [Config.MaxMessage], and may
// have eight empty frames. On a [drivers.Prober], an initiator also ends the link as
// soon as it finds that a silent target has reset.
package dep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

var (
	// ErrReleased means that the initiator ended the link in good order.
	// It matches [drivers.ErrLost].
	ErrReleased = fmt.Errorf("%w: the initiator released the target", drivers.ErrLost)
	// ErrNotSecure is SendProtected's error unless both ends announced protected
	// PDUs. It matches [drivers.ErrProtocol], but leaves the link as it was.
	ErrNotSecure = fmt.Errorf("%w: both ends must announce NFC-SEC before a protected PDU is sent", drivers.ErrProtocol)

	errClosed = fmt.Errorf("%w: the link is closed", drivers.ErrLost)
)

// releaseTimeout bounds Radio.Release, which runs even if the caller's context has ended.
const releaseTimeout = time.Second

// A phase says which call comes next.
type phase uint8

const (
	sending phase = iota
	receiving
	deselected // an initiator's, between Deselect and Wakeup
)

func (p phase) String() string { return [...]string{"Send", "Receive", "Wakeup"}[p] }

// A machine is the half of the protocol that differs between the roles.
type machine interface {
	// sendPDU sends one data PDU and, if more follow, sees it acknowledged.
	sendPDU(ctx context.Context, p pdu) error
	// firstPDU returns the data PDU that starts the peer's message.
	firstPDU(ctx context.Context) (pdu, error)
	// nextPDU acknowledges a chained PDU and returns the one after it.
	nextPDU(ctx context.Context) (pdu, error)
}

// A Link is one activation of NFC-DEP. It is for one goroutine at a time; to
// interrupt a call, cancel its context.
//
// Calls alternate: an initiator starts with Send, a target with Receive. A call
// out of turn is an error that changes nothing. Other errors end the link and are
// returned by every later call. They match [drivers.ErrLost] or
// [drivers.ErrProtocol], or are a [*drivers.Fault] or the context's error.
type Link struct {
	radio   drivers.Radio
	cfg     Config
	role    drivers.Mode
	machine machine

	// Settled by activation.
	own, peer             attributes
	sendRate, receiveRate drivers.Rate
	sendLimit             int // the longest frame to send
	rwt, timeout          time.Duration

	phase   phase
	hasNAD  bool // whether the next message sent starts with nad
	nad     byte
	message []byte // the received chain
	err     error
	closed  bool
}

// newLink returns a link that is ready for its ATR.
func newLink(radio drivers.Radio, contact drivers.Contact, cfg Config, role drivers.Mode) (*Link, error) {
	l := &Link{radio: radio, role: role, sendRate: contact.Rate, receiveRate: contact.Rate}
	var err error
	l.cfg, err = cfg.resolve(radio.Capabilities(), role)
	l.own = attributes{nfcid3: newNFCID3(contact), maxFrame: l.cfg.MaxFrame, secure: cfg.Secure, general: cfg.General}
	l.timeout = l.cfg.LinkTimeout
	return l, err
}

// settle works out what follows from the two ATRs.
func (l *Link) settle(wt uint8) {
	l.sendLimit = min(l.own.maxFrame, l.peer.maxFrame)
	l.rwt = waitingTime(wt)
	l.timeout = max(l.cfg.LinkTimeout, min(6*l.rwt, l.rwt+3*time.Second))
}

// RaiseTimeout makes [Config.LinkTimeout] at least d, for a protocol above whose
// own time-out is known only from the peer's general bytes.
func (l *Link) RaiseTimeout(d time.Duration) { l.timeout = max(l.timeout, d) }

// Role returns [drivers.Initiator] or [drivers.Target].
func (l *Link) Role() drivers.Mode { return l.role }

// NFCID3s returns the two ends' identifiers, of 10 octets each. This end's is
// fresh for each activation. The caller must not change them.
func (l *Link) NFCID3s() (own, peer []byte) { return l.own.nfcid3[:], l.peer.nfcid3[:] }

// PeerGeneral returns the peer's general bytes. The caller must not change them.
func (l *Link) PeerGeneral() []byte { return l.peer.general }

// PeerSecure reports whether the peer announced that it takes protected PDUs.
func (l *Link) PeerSecure() bool { return l.peer.secure }

// MaxHold returns how long this end may safely wait between Receive and Send.
// A target that needs longer calls [Link.Extend].
func (l *Link) MaxHold() time.Duration {
	if l.role == drivers.Target {
		return max(0, l.rwt-l.radio.Capabilities().Latency) * 2 / 3
	}
	// NFC-DEP does not tell the target's patience: assume no more than the default.
	return min(l.timeout, defaultLinkTimeout) / 4
}

// Send sends a message, which may be empty, in information PDUs. It does not keep
// data. An initiator's Send returns once the target has begun to answer. A target's
// returns once the last frame is out; if that is lost, Receive sends it again.
func (l *Link) Send(ctx context.Context, data []byte) error {
	return l.send(ctx, information, data)
}

// SendProtected is Send in protected PDUs, which carry NFC-SEC.
// It returns [ErrNotSecure] unless both ends announced them.
func (l *Link) SendProtected(ctx context.Context, data []byte) error {
	return l.send(ctx, protected, data)
}

func (l *Link) send(ctx context.Context, typ pduType, data []byte) error {
	if err := l.expect(sending); err != nil {
		return err
	}
	if !l.allows(typ) {
		return ErrNotSecure
	}
	// Only the first PDU of a chain has the NAD.
	for p := (pdu{typ: typ, did: l.own.did, hasNAD: l.hasNAD, nad: l.nad}); ; p.hasNAD = false {
		n := min(len(data), l.sendLimit-p.headerLen())
		p.data, p.more, data = data[:n], n < len(data), data[n:]
		if err := l.machine.sendPDU(ctx, p); err != nil {
			return l.fail(err)
		}
		if !p.more {
			l.phase = receiving
			return nil
		}
	}
}

// Receive returns the peer's next message, whole or not at all, and whether it came
// in protected PDUs. The data is valid until the next call, and may be passed to it.
func (l *Link) Receive(ctx context.Context) (data []byte, isProtected bool, err error) {
	if err := l.expect(receiving); err != nil {
		return nil, false, err
	}
	typ, err := l.receiveChain(ctx)
	if err != nil {
		return nil, false, l.fail(err)
	}
	l.phase = sending
	return l.message, typ == protected, nil
}

func (l *Link) receiveChain(ctx context.Context) (pduType, error) {
	p, err := l.machine.firstPDU(ctx)
	typ, empty := p.typ, 0
	l.message = l.message[:0]
	for frames := 1; err == nil; frames++ {
		if len(p.data) == 0 {
			empty++
		}
		switch {
		case p.typ != typ:
			return 0, violation("a chain mixes protected and plain PDUs")
		case !l.allows(typ):
			return 0, violation("a protected PDU came, though both ends did not announce NFC-SEC")
		case len(l.message)+len(p.data) > l.cfg.MaxMessage:
			return 0, violation("a message is longer than %d octets", l.cfg.MaxMessage)
		case empty > maxEmptyFrames || frames > 64+l.cfg.MaxMessage/16:
			return 0, violation("a chain has %d frames for only %d octets", frames, len(l.message))
		}
		l.message = append(l.message, p.data...)
		if !p.more {
			return typ, nil
		}
		if l.cfg.Progress != nil {
			l.cfg.Progress(len(l.message))
		}
		p, err = l.machine.nextPDU(ctx)
	}
	return 0, err
}

// Close ends the link and frees the radio for the next, even if ctx or the link has
// ended. An initiator first releases the target, if that may still be there. The
// only error is the radio's own. Closing again does nothing.
func (l *Link) Close(ctx context.Context) error {
	if l.closed {
		return nil
	}
	l.closed = true
	var fault *drivers.Fault
	if i, ok := l.machine.(*initiator); ok && !errors.Is(l.err, drivers.ErrLost) && !errors.As(l.err, &fault) {
		i.release(ctx)
	}
	if l.err == nil {
		l.err = errClosed
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseTimeout)
	defer cancel()
	return l.radio.Release(ctx)
}

// abandon frees the radio after a failed activation, and returns the cause.
func (l *Link) abandon(ctx context.Context, cause error) error {
	l.err = errClosed
	_ = l.Close(ctx) // a reader that has failed says so again at its next call
	return cause
}

func (l *Link) expect(p phase) error {
	if l.err == nil && l.phase != p {
		return fmt.Errorf("dep: a call out of turn: %v comes next", l.phase)
	}
	return l.err
}

func (l *Link) fail(err error) error {
	l.err = err
	return err
}

func (l *Link) allows(typ pduType) bool { return typ != protected || l.own.secure && l.peer.secure }

// parse reads a DEP_REQ or a DEP_RES, and holds it to what activation agreed.
func (l *Link) parse(frame []byte, direction byte) (pdu, error) {
	p, err := parsePDU(frame, direction)
	switch {
	case err != nil:
	case len(frame) > l.own.maxFrame:
		err = errLong
	case p.did != l.own.did:
		err = errDID
	case p.hasNAD && !l.own.nad:
		err = errNAD
	}
	return p, err
}

func (l *Link) setRate(ctx context.Context, send, receive drivers.Rate) error {
	l.sendRate, l.receiveRate = send, receive
	return l.radio.SetRate(ctx, send, receive)
}

func (l *Link) observeSent(frame []byte, recovery bool) {
	if l.cfg.Observer != nil {
		l.cfg.Observer(drivers.Frame{Layer: drivers.LayerDEP, Role: l.role, Sent: true, Recovery: recovery, Rate: l.sendRate, Data: frame})
	}
}

func (l *Link) observeReceived(frame []byte) {
	if l.cfg.Observer != nil {
		l.cfg.Observer(drivers.Frame{Layer: drivers.LayerDEP, Role: l.role, Rate: l.receiveRate, Data: frame})
	}
}

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", drivers.ErrProtocol, fmt.Sprintf(format, args...))
}
