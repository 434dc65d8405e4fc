package sec

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"net"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

// p256Key returns the certificate's key, or nil if it is not on P-256 (ECMA-410 9.2.2).
func p256Key(cert *x509.Certificate) *ecdsa.PublicKey {
	if key, ok := cert.PublicKey.(*ecdsa.PublicKey); ok && key.Curve == elliptic.P256() {
		return key
	}
	return nil
}

// checkCertConfig looks for what ECMA-410 10.1.2 and 10.2.2 ask to be prepared.
func checkCertConfig(c *Config, role Role) error {
	if c.Certificate == nil || c.Signer == nil {
		return errors.New("it needs a certificate and its key")
	}
	own := p256Key(c.Certificate)
	switch {
	case own == nil:
		return errors.New("the certificate's key must be ECDSA on P-256")
	case len(c.Certificate.Raw) > MaxCertificate:
		return fmt.Errorf("the certificate has %d octets, and the limit is %d", len(c.Certificate.Raw), MaxCertificate)
	case !own.Equal(c.Signer.Public()):
		return errors.New("the key does not belong to the certificate")
	case c.TTPPolicy > TTPAny:
		return errors.New("the TTP policy must be never, required or any")
	case c.TTPPolicy != TTPRequired && c.Verifier == nil:
		return errors.New("it needs a CA to validate peers against, unless the TTP is required")
	case c.TTPPolicy != TTPNever && c.TTPCertificate == nil:
		return errors.New("the TTP policy needs the TTP's certificate")
	case c.TTPPolicy != TTPNever && role == Sender && c.TTP == nil:
		return errors.New("a sender's TTP policy needs the TTP's address")
	case c.TTPCertificate != nil && p256Key(c.TTPCertificate) == nil:
		return errors.New("the TTP's key must be ECDSA on P-256")
	case c.TTPCertificate != nil && own.Equal(c.TTPCertificate.PublicKey):
		return errors.New("the TTP's key is also this end's own: give the TTP a key that serves nothing else")
	}
	return nil
}

// readCertificate notes who the peer claims to be, in bound titles too, and refuses
// a certificate that no issuer could make acceptable.
func (h *handshake) readCertificate(raw []byte) error {
	if len(raw) > MaxCertificate {
		return refuse(Untrusted, "the peer's certificate has %d octets, and the limit is %d", len(raw), MaxCertificate)
	}
	cert, err := x509.ParseCertificate(raw)
	if err != nil {
		return refuse(Untrusted, "the peer's certificate does not parse: %w", err)
	}
	h.peer = Peer{Name: nameOf(cert), Certificate: cert}
	key := p256Key(cert)
	switch {
	case key == nil:
		return refuse(Untrusted, "the peer's key is not ECDSA on P-256")
	case key.Equal(h.cfg.Certificate.PublicKey):
		return refuse(Untrusted, "the peer presented our own key")
	case h.cfg.TTPCertificate != nil && key.Equal(h.cfg.TTPCertificate.PublicKey):
		// The TTP signs octets of the requester's choosing, so anyone can get a SigB from it.
		return refuse(Untrusted, "the peer presented the TTP's key")
	}
	return h.bindTitles()
}

// validateCertificate is ECMA-410 9.2.4.2. It applies beside a TTP too: either may refuse.
func (h *handshake) validateCertificate(ctx context.Context) error {
	if h.cfg.Verifier == nil {
		return nil // the policy is then TTPRequired
	}
	if err := h.cfg.Verifier.Verify(ctx, h.peer.Certificate); err != nil {
		return blame(ctx, Untrusted, err)
	}
	return nil
}

var oidSubjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}

// nameOf returns the common name or, failing that, the first alternative name that
// can be written as text. It reads the extension itself, since x509 loses their order.
func nameOf(cert *x509.Certificate) string {
	if cert.Subject.CommonName != "" {
		return cert.Subject.CommonName
	}
	for _, ext := range cert.Extensions {
		var (
			value       = cryptobyte.String(ext.Value)
			names, name cryptobyte.String
			tag         der.Tag
		)
		if !ext.Id.Equal(oidSubjectAltName) || !value.ReadASN1(&names, der.SEQUENCE) {
			continue
		}
		for names.ReadAnyASN1(&name, &tag) {
			const email, dns, uri, ip = 1, 2, 6, 7 // RFC 5280 4.2.1.6
			switch tag ^ der.Tag(0).ContextSpecific() {
			case email, dns, uri:
				return string(name)
			case ip:
				return net.IP(name).String()
			}
		}
	}
	return ""
}
