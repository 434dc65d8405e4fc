package sec

import (
	"errors"
	"fmt"
)

// ErrTerminated means that the peer sent TMN.
var ErrTerminated = errors.New("the peer ended the service")

// A Reason says why a peer was refused. It goes to the app and the log, never to the peer.
type Reason string

// The reasons.
const (
	Untrusted         Reason = "untrusted"          // a foreign, altered or reflected credential, or a bad proof
	Expired           Reason = "expired"            // a certificate outside its validity period
	Revoked           Reason = "revoked"            // a certificate that its issuer has withdrawn
	RevocationUnknown Reason = "revocation-unknown" // a stale CRL or a silent responder
	WrongClock        Reason = "wrong-clock"        // this machine's clock is plainly wrong
	UnknownKey        Reason = "unknown-key"        // no key of the ring fits
	NotAllowed        Reason = "not-allowed"        // authenticated, but not admitted
	TTPUnavailable    Reason = "ttp-unavailable"    // the TTP is needed and does not answer
	TTPMismatch       Reason = "ttp-mismatch"       // the two TTP policies exclude each other
	UnsupportedSuite  Reason = "unsupported-suite"  // the Sender asked for a suite that is not on offer
	RejectedByPeer    Reason = "rejected-by-peer"   // the peer sent ERROR
	ProtocolError     Reason = "protocol-error"     // a malformed or misplaced PDU
	LocalError        Reason = "local-error"        // this end's signer or key finder failed
)

// A Refusal is the error of a handshake or channel that ended in ERROR, sent or received.
type Refusal struct {
	Reason Reason
	// Suite is the suite that was being tried, or zero.
	Suite Suite
	// Peer is who the peer claimed to be, as far as is known.
	Peer Peer
	// Provisional is set while the Sender may still get in by another
	// suite. Report such a refusal only if the tap ends without a channel.
	Provisional bool
	// Err is the detail. It holds no secret, but may quote text from the peer.
	Err error
}

// Error returns the reason and the detail.
func (r *Refusal) Error() string {
	if r.Err == nil {
		return string(r.Reason)
	}
	return string(r.Reason) + ": " + r.Err.Error()
}

// Unwrap returns the detail.
func (r *Refusal) Unwrap() error { return r.Err }

// refuse returns a refusal whose suite and peer are still to be filled in.
func refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Err: fmt.Errorf(format, args...)}
}

// malformed refuses a PDU whose payload does not parse.
func malformed(msg Message) *Refusal { return refuse(ProtocolError, "the %v is malformed", msg) }

// stale refuses a PDU that repeats a nonce wrongly.
func stale(msg Message) *Refusal {
	return refuse(Untrusted, "the nonces in the %v are not those of this handshake", msg)
}

// annotate adds a likely cause to the peer's ERROR, and leaves other errors as they are.
func annotate(err error, cause string) error {
	if refusal, ok := errors.AsType[*Refusal](err); ok && refusal.Reason == RejectedByPeer {
		refusal.Err = fmt.Errorf("%w (%s)", refusal.Err, cause)
	}
	return err
}
