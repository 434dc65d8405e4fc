package sec

import (
	"bytes"
	"context"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
)

// The trusted third party, as the Sender and the Recipient see it. Clauses are
// those of ECMA-410.

// A ttpField is a policy, or the result of two, on the wire (8.3.1).
type ttpField uint8

const (
	ttpInvolved ttpField = iota
	ttpNotInvolved
	ttpNoPreference
)

func (f *ttpField) read(s *cryptobyte.String) bool {
	return s.ReadUint8((*uint8)(f)) && *f <= ttpNoPreference
}

func (p TTPPolicy) field() ttpField {
	return [...]ttpField{TTPNever: ttpNotInvolved, TTPRequired: ttpInvolved, TTPAny: ttpNoPreference}[p]
}

// offerTTP returns the field for ACT_REQ, under the rule for a TTP that is unavailable (8.3.2).
func (h *handshake) offerTTP() (ttpField, error) {
	switch policy := h.cfg.TTPPolicy; {
	case policy == TTPNever || h.cfg.TTP.Available():
		return policy.field(), nil
	case policy == TTPAny:
		return ttpNotInvolved, nil
	}
	return 0, refuse(TTPUnavailable, "the TTP is required, and is not answering")
}

// negotiateTTP is Table 1.
func negotiateTTP(peer, own ttpField) (ttpField, error) {
	switch {
	case peer == ttpInvolved && own == ttpNotInvolved:
		return 0, refuse(TTPMismatch, "the peer requires the TTP, and this end does not use it")
	case peer == ttpNotInvolved && own == ttpInvolved:
		return 0, refuse(TTPMismatch, "this end requires the TTP, and the peer does not use it or cannot reach it")
	case peer == ttpNotInvolved || own == ttpNotInvolved:
		return ttpNotInvolved, nil
	}
	return ttpInvolved, nil
}

// acceptTTP checks the field of ACT_RES (8.3.2) against the offer, which is the
// policy unless the TTP was unavailable.
func (h *handshake) acceptTTP(offer, answer ttpField) error {
	if answer == ttpNoPreference {
		return refuse(ProtocolError, "the ACT_RES leaves the use of the TTP open")
	}
	result, err := negotiateTTP(answer, offer)
	h.viaTTP = err == nil && result == ttpInvolved
	return err
}

// A ttpResult is a Res field (8.6).
type ttpResult struct {
	negative bool
	cert     []byte
}

func (r *ttpResult) read(s *cryptobyte.String, kind byte) bool {
	var (
		got, flag byte
		length    uint16 // of the certificate alone
	)
	ok := s.ReadUint8(&got) && got == kind && s.ReadUint16(&length) && length > 0 &&
		s.ReadUint8(&flag) && flag <= 1 && s.ReadBytes(&r.cert, int(length))
	r.negative = flag != 0
	return ok
}

// A ttpVerdict is ResA || ResB || SigTTP, which the Sender passes from TAEP_RES to VFY_REQ.
type ttpVerdict struct {
	a, b    ttpResult
	results []byte // ResA || ResB
	sig     []byte
}

func (v *ttpVerdict) read(s *cryptobyte.String) bool {
	start := *s
	if !v.a.read(s, typeA) || !v.b.read(s, typeB) {
		return false
	}
	v.results = start[:len(start)-len(*s)]
	return s.ReadBytes(&v.sig, signatureSize)
}

// signedByTTP checks SigTTP, and with it that v is for this handshake (9.2.3.3.3, 9.2.3.3.4).
func (h *handshake) signedByTTP(v *ttpVerdict) bool {
	return verify(h.cfg.TTPCertificate, digest(h.na, h.nb, v.results), v.sig)
}

// consultTTP is 10.1.3, steps 7 to 9 d).
func (h *handshake) consultTTP(ctx context.Context) (v ttpVerdict, err error) {
	answer, err := h.cfg.TTP.Validate(ctx,
		slices.Concat(h.na, h.nb, tlv(typeA, h.cfg.Certificate.Raw), tlv(typeB, h.peer.Certificate.Raw)))
	if err != nil {
		return v, blame(ctx, TTPUnavailable, err)
	}
	var na, nb []byte
	s := cryptobyte.String(answer)
	switch {
	case !s.ReadBytes(&na, certNonceSize) || !s.ReadBytes(&nb, certNonceSize) || !v.read(&s) || !s.Empty():
		return v, refuse(TTPUnavailable, "the TTP's answer is malformed")
	case !bytes.Equal(na, h.na) || !bytes.Equal(nb, h.nb):
		return v, refuse(TTPUnavailable, "the TTP's answer is for another handshake")
	case !h.signedByTTP(&v):
		return v, refuse(TTPUnavailable, "the TTP's answer does not verify under its pinned certificate")
	}
	// ResA is left to the Recipient, whose log should say why it refused us.
	return v, h.checkResult(v.b)
}

// checkRelayedVerdict is 10.1.4, steps 8 d) and e).
func (h *handshake) checkRelayedVerdict(v *ttpVerdict) error {
	if !h.signedByTTP(v) {
		return refuse(Untrusted, "the verdict that the peer passed on does not verify under the TTP's pinned certificate")
	}
	return h.checkResult(v.a)
}

// checkResult is 9.2.4.1.3, for the result on the peer. A negative flag has no
// reason, so this names the likeliest: a local Verifier has by now found no fault.
func (h *handshake) checkResult(r ttpResult) error {
	cert := h.peer.Certificate
	if !bytes.Equal(r.cert, cert.Raw) {
		return refuse(Untrusted, "the TTP's verdict is on another certificate")
	}
	if !r.negative {
		return nil
	}
	if h.cfg.Now != nil {
		if now := h.cfg.Now(); now.Before(cert.NotBefore) || now.After(cert.NotAfter) {
			return refuse(Expired, "the TTP refused the certificate, which is valid from %s to %s",
				cert.NotBefore.Format(time.RFC3339), cert.NotAfter.Format(time.RFC3339))
		}
	}
	return refuse(Revoked, "the TTP refused the certificate; its verdict carries no reason, but its log does")
}
