package sec

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A Config is one entity's suites and credentials. It must not change once in
// use, and may then be shared.
type Config struct {
	// Suites holds the suites on offer. A Sender tries them in order.
	Suites []Suite

	// Allow, if set, has the last word on a peer that has passed every other check:
	// a Sender asks before VFY_REQ, a Recipient before VFY_RES. The peer has no name
	// in the ecdh suites, nor at a Recipient of the psk suite.
	Allow func(Peer) bool

	// Certificate and Signer are this end's P-256 identity, for the cert suite.
	Certificate *x509.Certificate
	Signer      crypto.Signer
	// Verifier validates peers, whether or not the TTP does too. It may be nil if
	// the policy is TTPRequired.
	Verifier Verifier

	TTPPolicy TTPPolicy
	// TTPCertificate is the pinned certificate of the TTP.
	TTPCertificate *x509.Certificate
	// TTP is needed by a Sender whose policy is not TTPNever.
	TTP TTP
	// Now, if set, lets a certificate that the TTP has refused be reported as
	// [Expired] rather than [Revoked]. It never decides who gets in.
	Now func() time.Time

	// PSK is a Recipient's own key, and PeerKeys a Sender's ring, for the psk suite.
	// A Sender never takes PSK for a peer's key.
	PSK      []byte
	PeerKeys KeyFinder

	entropy entropy // nil but for test vectors
}

// Check returns an error if the configuration cannot work in the role, or is unsafe.
func (c *Config) Check(role Role) error {
	if err := c.usable(role); err != nil {
		return err
	}
	if ring, ok := c.PeerKeys.(KeyRing); ok {
		return ring.check(c.PSK)
	}
	return nil
}

// usable is the part of Check that is cheap enough for every handshake.
func (c *Config) usable(role Role) error {
	if role != Sender && role != Recipient {
		return errors.New("the role must be sender or recipient")
	}
	if len(c.Suites) == 0 {
		return errors.New("no suite is named: use cert, psk, ecdh256 or ecdh192")
	}
	for i, suite := range c.Suites {
		m, known := mechanisms[suite]
		switch {
		case !known:
			return fmt.Errorf("%v is not a known suite", suite)
		case slices.Contains(c.Suites[:i], suite):
			return fmt.Errorf("suite %v is named twice", suite)
		case suite.Authenticates() != c.Suites[0].Authenticates():
			return fmt.Errorf("suites %v and %v cannot share a service, since anyone could choose "+
				"the one that authenticates nobody: give each a service of its own", c.Suites[0], suite)
		case m.check != nil:
			if err := m.check(c, role); err != nil {
				return fmt.Errorf("suite %v: %w", suite, err)
			}
		}
	}
	return nil
}
