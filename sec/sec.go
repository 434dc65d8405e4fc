// Package sec implements NFC-SEC: the protocol of ECMA-385, and its suites from
// ECMA-386, ECMA-409, ECMA-410 and ECMA-411.
//
// A is the Sender, which starts a handshake; B is the Recipient. The package
// opens no socket or file and reads no clock: time limits belong to the
// [Transport] and the context.
package sec

import (
	"context"
	"crypto/x509"
	"fmt"
	"strings"
)

// Limits that both ends enforce.
const (
	MaxMessage     = 32768 // octets of data in one ENC
	MaxCertificate = 4096  // octets of DER
	MinPSK         = 16    // octets
	MaxPSK         = 64    // octets

	// MaxPDU is the longest PDU: a full ENC of PID 01.
	MaxPDU = 1 + 3 + 3 + MaxMessage + 12
)

// A Suite is a set of mechanisms. Its value is the protocol identifier, PID.
type Suite uint8

// The suites.
const (
	ECDH192 Suite = 1 // ECMA-386
	ECDH256 Suite = 2 // ECMA-409
	Cert    Suite = 3 // ECMA-410
	PSK     Suite = 4 // ECMA-411
)

// String returns the suite as a configuration spells it.
func (s Suite) String() string {
	switch s {
	case ECDH192:
		return "ecdh192"
	case ECDH256:
		return "ecdh256"
	case Cert:
		return "cert"
	case PSK:
		return "psk"
	}
	return fmt.Sprintf("PID %02X", uint8(s))
}

// ParseSuite is the inverse of [Suite.String]. It ignores letter case.
func ParseSuite(name string) (Suite, error) {
	for suite := range mechanisms {
		if strings.EqualFold(name, suite.String()) {
			return suite, nil
		}
	}
	return 0, fmt.Errorf("unknown suite %q: use cert, psk, ecdh256 or ecdh192", name)
}

// Authenticates reports whether the suite proves who the peer is.
func (s Suite) Authenticates() bool { return s == Cert || s == PSK }

// A Role is an entity's part in a handshake. It is independent of NFC-DEP's roles.
type Role uint8

// The roles.
const (
	Sender    Role = iota + 1 // A
	Recipient                 // B
)

// String returns the role as a configuration spells it.
func (r Role) String() string {
	switch r {
	case Sender:
		return "sender"
	case Recipient:
		return "recipient"
	}
	return fmt.Sprintf("role(%d)", uint8(r))
}

// A Transport moves whole PDUs to and from one peer, reliably and in order.
// Each side gives up the PDUs that it hands over.
type Transport interface {
	Send(ctx context.Context, pdu []byte) error
	Receive(ctx context.Context) ([]byte, error)

	// Titles returns the n-entity-titles of A and B (ECMA-410 8.4). It is called
	// only after a PDU has been received.
	Titles() (sender, recipient []byte)
}

// A Peer is what a handshake has learnt of the other end.
type Peer struct {
	// Authenticated is false for the ecdh suites, and in a [Refusal] of a peer
	// that proved nothing.
	Authenticated bool
	// Name is the certificate's common name, failing that its first alternative
	// name, or the name in the key ring. It is text from the peer.
	Name string
	// Certificate is set for the cert suite.
	Certificate *x509.Certificate
}

// A Verifier validates a peer's certificate (ECMA-410 9.2.4.2). It must be safe
// for concurrent use.
type Verifier interface {
	// Verify returns nil to admit the certificate. A [*Refusal] gives its own
	// reason; any other error counts as [Untrusted].
	Verify(ctx context.Context, cert *x509.Certificate) error
}

// A TTP is the Sender's way to the trusted third party. It must be safe for
// concurrent use.
type TTP interface {
	// Available answers at once, from what is already known (ECMA-410 10.1.2).
	Available() bool

	// Validate sends the payload of a TAEP_REQ and returns that of the TAEP_RES,
	// within a bound of its own.
	Validate(ctx context.Context, request []byte) ([]byte, error)
}

// A TTPPolicy says whether a handshake is to involve the trusted third party
// (ECMA-410 8.3.1).
type TTPPolicy uint8

// The policies. Their values are not those of the TTP field.
const (
	TTPNever TTPPolicy = iota
	TTPRequired
	TTPAny
)

// A NamedKey is a pre-shared key and the name of the peer that holds it.
type NamedKey struct {
	Name string
	Key  []byte
}

// A KeyFinder holds the pre-shared keys of a Sender's peers. It must be safe for
// concurrent use.
type KeyFinder interface {
	// Keys returns the keys to try. Nobody changes the slice afterwards.
	Keys(ctx context.Context) ([]NamedKey, error)
}

// A KeyRing is a fixed [KeyFinder].
type KeyRing []NamedKey

// Keys returns the ring itself.
func (r KeyRing) Keys(context.Context) ([]NamedKey, error) { return r, nil }

// A Session is the outcome of a handshake that succeeded.
type Session struct {
	Suite   Suite
	Service Service
	Peer    Peer
	// TTP is true if the trusted third party vouched for the peer.
	TTP bool
	// Binding is a hash of the four handshake PDUs. It is the same at both ends
	// unless something between them changed one.
	Binding [32]byte
	// CertificatesBound is true if the keys cover both ends' certificates: see [BindingTransport].
	CertificatesBound bool
	// Secret is set for SSE, and Channel for SCH.
	Secret  []byte
	Channel *Channel
}
