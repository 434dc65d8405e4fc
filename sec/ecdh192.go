package sec

import (
	"context"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec/internal/mac"
	"example.com/nfcsec/sec/internal/p192"
)

// PID 01. Clauses are those of ECMA-386.

var (
	xcbcKDFLabels     = kdfLabels{mk: 1, ke: 2, ki: 3} // 9.2
	xcbcConfirmLabels = confirmLabels{a: 3, b: 2}      // 11.4
)

var curveP192 = &curve{
	pointSize: 1 + p192.Size,
	generate:  func() (keyPair, error) { return p192.GenerateKey(), nil },
	check:     p192.Check,
}

var ecdh192Mechanism = mechanism{
	nonceSize: 12, // Annex B
	prf:       mac.XCBC,
	kdf:       xcbcKDFLabels,
	confirm:   xcbcConfirmLabels,
	initiate:  anonymous{curveP192}.initiate,
	respond:   anonymous{curveP192}.respond,
	protect:   protectCTR,
}

// anonymous is the handshake of clause 11 on some curve. It authenticates nobody.
type anonymous struct{ *curve }

// parse reads Q || N, the payload of ACT_REQ and of ACT_RES.
func (c anonymous) parse(s cryptobyte.String, nonceSize int) (q, nonce []byte, ok bool) {
	ok = s.ReadBytes(&q, c.pointSize) && s.ReadBytes(&nonce, nonceSize) && s.Empty()
	return q, nonce, ok
}

func (c anonymous) initiate(ctx context.Context, h *handshake) error {
	// ACT_REQ: 11.2.1, steps 1 to 3.
	key, err := h.random().keyPair(c.curve)
	if err != nil {
		return err
	}
	h.na = h.random().octets(h.nonceSize)
	if err := h.send(ctx, ActReq, key.Public(), h.na); err != nil {
		return err
	}
	c.restock()

	// ACT_RES: steps 4 to 8, then 11.3.1.
	payload, err := h.receive(ctx, ActRes)
	if err != nil {
		return err
	}
	qb, nb, ok := c.parse(payload, h.nonceSize)
	if !ok {
		return malformed(ActRes)
	}
	h.nb = nb
	z, err := agree(key, qb)
	if err != nil {
		return err
	}
	tagA, tagB := h.establish(z, key.Public(), qb)
	if err := h.admit(); err != nil {
		return err
	}

	// VFY_REQ and VFY_RES: 11.4.1.
	if err := h.send(ctx, VfyReq, tagA); err != nil {
		return err
	}
	return h.awaitTag(ctx, tagB)
}

func (c anonymous) respond(ctx context.Context, h *handshake, payload cryptobyte.String) error {
	// ACT_REQ and ACT_RES: 11.2.2. The point is validated first, so that an invalid one gets
	// ERROR in place of ACT_RES. Z is worked out while ACT_RES is in the air.
	qa, na, ok := c.parse(payload, h.nonceSize)
	if !ok {
		return malformed(ActReq)
	}
	key, err := h.random().keyPair(c.curve)
	if err != nil {
		return err
	}
	if err := c.check(qa); err != nil {
		return invalidKey(err)
	}
	h.na, h.nb = na, h.random().octets(h.nonceSize)
	if err := h.send(ctx, ActRes, key.Public(), h.nb); err != nil {
		return err
	}
	z, err := agree(key, qa)
	if err != nil {
		return err
	}
	tagA, tagB := h.establish(z, qa, key.Public()) // 11.3.2
	c.restock()

	// VFY_REQ and VFY_RES: 11.4.2.
	tag, err := h.receive(ctx, VfyReq)
	if err != nil {
		return err
	}
	if len(tag) != tagSize {
		return malformed(VfyReq)
	}
	if err := checkTag(tag, tagA); err != nil {
		return err
	}
	if err := h.admit(); err != nil {
		return err
	}
	return h.send(ctx, VfyRes, tagB)
}
