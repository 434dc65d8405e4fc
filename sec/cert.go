package sec

import (
	"bytes"
	"context"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec/internal/mac"
)

// PID 03, NEAU-A. Clauses are those of ECMA-410. The steps cited are those without a
// TTP (10.2); what a TTP adds (10.1) is in cert_ttp.go.

const certNonceSize = 16 // Table 2

var certMechanism = mechanism{
	nonceSize: certNonceSize,
	tlvIDs:    true, // 8.4
	prf:       mac.CMAC,
	kdf:       cmacKDFLabels,
	confirm:   cmacConfirmLabels,
	check:     checkCertConfig,
	initiate:  initiateCert,
	respond:   respondCert,
	protect:   protectGCM,
}

type certActReq struct {
	ttp      ttpField
	na, cert []byte
}

func (m *certActReq) parse(s cryptobyte.String) bool {
	return m.ttp.read(&s) && s.ReadBytes(&m.na, certNonceSize) && readTLV(&s, typeA, &m.cert) && s.Empty()
}

type certActRes struct {
	ttp                   ttpField
	nb, na, cert, qb, sig []byte
}

func (m *certActRes) parse(s cryptobyte.String) bool {
	return m.ttp.read(&s) && s.ReadBytes(&m.nb, certNonceSize) && s.ReadBytes(&m.na, certNonceSize) &&
		readTLV(&s, typeB, &m.cert) && s.ReadBytes(&m.qb, curveP256.pointSize) &&
		s.ReadBytes(&m.sig, signatureSize) && s.Empty()
}

type certVfyReq struct {
	na, nb, qa []byte
	verdict    ttpVerdict
	sig, tag   []byte
}

func (m *certVfyReq) parse(s cryptobyte.String, viaTTP bool) bool {
	return s.ReadBytes(&m.na, certNonceSize) && s.ReadBytes(&m.nb, certNonceSize) &&
		s.ReadBytes(&m.qa, curveP256.pointSize) && (!viaTTP || m.verdict.read(&s)) &&
		s.ReadBytes(&m.sig, signatureSize) && s.ReadBytes(&m.tag, tagSize) && s.Empty()
}

// digestA and digestB hash what SigA and SigB cover (9.2.3.2.1, 9.2.3.2.2).
func (h *handshake) digestA(qa []byte) []byte { return digest(h.idS, h.idR, h.na, h.nb, qa) }

func (h *handshake) digestB(ttp ttpField, qb []byte) []byte {
	return digest(h.idR, h.idS, []byte{byte(ttp)}, h.nb, h.na, qb)
}

// initiateCert follows 10.2.3.
func initiateCert(ctx context.Context, h *handshake) error {
	// ACT_REQ: steps 1 to 3.
	offer, err := h.offerTTP()
	if err != nil {
		return err
	}
	h.na = h.random().octets(h.nonceSize)
	if err := h.send(ctx, ActReq, []byte{byte(offer)}, h.na, tlv(typeA, h.cfg.Certificate.Raw)); err != nil {
		return err
	}
	curveP256.restock()

	// ACT_RES: steps 4 to 6.
	payload, err := h.receive(ctx, ActRes)
	if err != nil {
		if offer != h.cfg.TTPPolicy.field() {
			return annotate(err, "the TTP is unavailable, and the peer may require it")
		}
		return err
	}
	var res certActRes
	if !res.parse(payload) {
		return malformed(ActRes)
	}
	h.nb = res.nb
	if err := h.readCertificate(res.cert); err != nil {
		return err
	}
	if err := h.acceptTTP(offer, res.ttp); err != nil {
		return err
	}
	if !bytes.Equal(res.na, h.na) {
		return stale(ActRes)
	}
	if err := h.validateCertificate(ctx); err != nil {
		return err
	}
	if !verify(h.peer.Certificate, h.digestB(res.ttp, res.qb), res.sig) {
		return refuse(Untrusted, "SigB does not verify under the peer's certificate")
	}
	var verdict ttpVerdict
	if h.viaTTP {
		if verdict, err = h.consultTTP(ctx); err != nil {
			return err
		}
	}
	h.peer.Authenticated = true
	if err := h.admit(); err != nil {
		return err
	}

	// VFY_REQ: steps 7 to 14.
	key, err := h.random().keyPair(curveP256)
	if err != nil {
		return err
	}
	z, err := agree(key, res.qb)
	if err != nil {
		return err
	}
	tagA, tagB := h.establish(z, key.Public(), res.qb)
	sig, err := sign(ctx, h.cfg.Signer, h.digestA(key.Public()))
	if err != nil {
		return err
	}
	if err := h.send(ctx, VfyReq, h.na, h.nb, key.Public(), verdict.results, verdict.sig, sig, tagA); err != nil {
		return err
	}

	// VFY_RES: steps 15 to 17.
	err = h.awaitTag(ctx, tagB)
	if verdict.a.negative {
		return annotate(err, "the TTP refused our own certificate")
	}
	return err
}

// respondCert follows 10.2.4.
func respondCert(ctx context.Context, h *handshake, payload cryptobyte.String) error {
	// ACT_REQ: steps 1 to 3.
	var req certActReq
	if !req.parse(payload) {
		return malformed(ActReq)
	}
	if err := h.readCertificate(req.cert); err != nil {
		return err
	}
	if err := h.validateCertificate(ctx); err != nil {
		return err
	}
	ttp, err := negotiateTTP(req.ttp, h.cfg.TTPPolicy.field())
	if err != nil {
		return err
	}
	h.viaTTP = ttp == ttpInvolved

	// ACT_RES: steps 4 to 7.
	h.na, h.nb = req.na, h.random().octets(h.nonceSize)
	key, err := h.random().keyPair(curveP256)
	if err != nil {
		return err
	}
	sig, err := sign(ctx, h.cfg.Signer, h.digestB(ttp, key.Public()))
	if err != nil {
		return err
	}
	err = h.send(ctx, ActRes, []byte{byte(ttp)}, h.nb, h.na, tlv(typeB, h.cfg.Certificate.Raw), key.Public(), sig)
	if err != nil {
		return err
	}
	curveP256.restock()

	// VFY_REQ: steps 8 to 15.
	if payload, err = h.receive(ctx, VfyReq); err != nil {
		return err
	}
	var vfy certVfyReq
	if !vfy.parse(payload, h.viaTTP) {
		return malformed(VfyReq)
	}
	if !bytes.Equal(vfy.na, h.na) || !bytes.Equal(vfy.nb, h.nb) {
		return stale(VfyReq)
	}
	if !verify(h.peer.Certificate, h.digestA(vfy.qa), vfy.sig) {
		return refuse(Untrusted, "SigA does not verify under the peer's certificate")
	}
	if h.viaTTP {
		if err := h.checkRelayedVerdict(&vfy.verdict); err != nil {
			return err
		}
	}
	z, err := agree(key, vfy.qa)
	if err != nil {
		return err
	}
	tagA, tagB := h.establish(z, vfy.qa, key.Public())
	if err := checkTag(vfy.tag, tagA); err != nil {
		return err
	}
	h.peer.Authenticated = true
	if err := h.admit(); err != nil {
		return err
	}

	// VFY_RES: steps 16 and 17.
	return h.send(ctx, VfyRes, tagB)
}
