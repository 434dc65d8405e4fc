package sec

import (
	"bytes"
	"context"
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec/internal/mac"
)

// PID 04, NEAU-S. Clauses are those of ECMA-411.

// Table 1.
const (
	pskNonceSize = 16
	zseedSize    = 32
)

var authKDFLabels = kdfLabels{mk: 1, ke: 2} // MKA and KEIA: 9.5.2

var pskMechanism = mechanism{
	nonceSize: pskNonceSize,
	tlvIDs:    true, // 8.3
	prf:       mac.CMAC,
	kdf:       cmacKDFLabels,
	confirm:   confirmLabels{a: 2, b: 3}, // 9.4.2
	check:     checkPSKConfig,
	initiate:  initiatePSK,
	respond:   respondPSK,
	protect: func(h *handshake) (protection, error) {
		return newGCMProtection(&h.keys.ke, startVar(h.authIV)) // 9.6.1
	},
}

func checkPSKConfig(c *Config, role Role) error {
	if role == Recipient {
		if c.PSK == nil {
			return errors.New("a recipient needs a key of its own")
		}
		return checkPSKSize(c.PSK)
	}
	if c.PeerKeys == nil {
		return errors.New("a sender needs a ring of its peers' keys")
	}
	return nil
}

func checkPSKSize(key []byte) error {
	if len(key) < MinPSK || len(key) > MaxPSK {
		return fmt.Errorf("the key has %d octets, and must have %d to %d", len(key), MinPSK, MaxPSK)
	}
	return nil
}

// authData seals and opens AuthEncDataR, in ACT_RES, and AuthEncDataS, in VFY_REQ (9.6).
type authData struct {
	h    *handshake
	aead cipher.AEAD
}

// newAuthData derives MKA and KEIA (9.5.2), and the initial values (9.6.1).
func newAuthData(h *handshake, psak []byte) (authData, error) {
	k := h.derive(psak, authKDFLabels, SCH)
	h.authIV = ivBlock(mac.CMAC(k.mk), k.ke[:], h.na, h.nb)
	aead, err := cipher.NewGCMWithTagSize(mac.AES(&k.ke), tagSize)
	if err != nil {
		return authData{}, &Refusal{Reason: LocalError, Err: err}
	}
	return authData{h, aead}, nil
}

// authDataSize is the length of either AuthEncData.
func (h *handshake) authDataSize() int {
	return 2*pskNonceSize + len(h.idS) + len(h.idR) + zseedSize + tagSize
}

// inputs returns the IV (9.6.1), the AAD (9.6.2) and what precedes the seed (9.6.3).
func (d authData) inputs(msg Message) (iv, aad, prefix []byte) {
	h := d.h
	aad = []byte{sep(h.service, msg), byte(PSK)}
	if msg == ActRes {
		return h.authIV[:gcmNonceSize], aad, slices.Concat(h.nb, h.na, h.idR, h.idS)
	}
	return h.authIV[mac.Size-gcmNonceSize:], aad, slices.Concat(h.na, h.nb, h.idS, h.idR)
}

func (d authData) seal(msg Message, zseed []byte) []byte {
	iv, aad, prefix := d.inputs(msg)
	plain := append(slices.Grow(prefix, zseedSize+tagSize), zseed...)
	return d.aead.Seal(plain[:0], iv, plain, aad)
}

// open returns the peer's seed if the MAC, the nonces and the IDs are right (9.6.4).
func (d authData) open(msg Message, sealed []byte) (zseed []byte, ok bool) {
	iv, aad, prefix := d.inputs(msg)
	plain, err := d.aead.Open(nil, iv, sealed, aad)
	if err != nil || subtle.ConstantTimeCompare(plain[:len(prefix)], prefix) != 1 {
		return nil, false
	}
	return plain[len(prefix):], true
}

// combineSeeds returns Z (9.5.3) in place of the first seed, and wipes the second.
func combineSeeds(own, peer []byte) []byte {
	subtle.XORBytes(own, own, peer)
	clear(peer)
	return own
}

// initiatePSK follows 10.3.
func initiatePSK(ctx context.Context, h *handshake) error {
	// ACT_REQ: steps 1 and 2.
	h.na = h.random().octets(h.nonceSize)
	if err := h.send(ctx, ActReq, h.na); err != nil {
		return err
	}

	// ACT_RES: steps 3 and 4. Nothing in it names the key, so the whole ring is tried.
	s, err := h.receive(ctx, ActRes)
	if err != nil {
		return err
	}
	var na, sealed []byte
	if !s.ReadBytes(&h.nb, pskNonceSize) || !s.ReadBytes(&na, pskNonceSize) ||
		!s.ReadBytes(&sealed, h.authDataSize()) || !s.Empty() {
		return malformed(ActRes)
	}
	if !bytes.Equal(na, h.na) {
		return stale(ActRes)
	}
	key, found, err := h.findKey(ctx, sealed)
	if err != nil {
		return err
	}
	auth, err := newAuthData(h, key.Key)
	if err != nil {
		return err
	}
	zseedR, ok := auth.open(ActRes, sealed)
	if !ok || !found {
		return refuse(UnknownKey, "no key of the ring fits")
	}
	if subtle.ConstantTimeCompare(key.Key, h.cfg.PSK) == 1 {
		return refuse(Untrusted, "the peer used our own key")
	}
	h.peer = Peer{Authenticated: true, Name: key.Name}
	if err := h.admit(); err != nil {
		return err
	}

	// VFY_REQ: steps 5 to 8.
	zseedS := h.random().octets(zseedSize)
	sealed = auth.seal(VfyReq, zseedS)
	tagA, tagB := h.establish(combineSeeds(zseedS, zseedR), h.na, h.nb)
	if err := h.send(ctx, VfyReq, h.na, h.nb, sealed, tagA); err != nil {
		return err
	}

	// VFY_RES: steps 9 to 11.
	return h.awaitTag(ctx, tagB)
}

// respondPSK follows 10.4.
func respondPSK(ctx context.Context, h *handshake, s cryptobyte.String) error {
	// ACT_REQ and ACT_RES: steps 1 to 5.
	if !s.ReadBytes(&h.na, pskNonceSize) || !s.Empty() {
		return malformed(ActReq)
	}
	h.nb = h.random().octets(h.nonceSize)
	zseedR := h.random().octets(zseedSize)
	auth, err := newAuthData(h, h.cfg.PSK)
	if err != nil {
		return err
	}
	if err := h.send(ctx, ActRes, h.nb, h.na, auth.seal(ActRes, zseedR)); err != nil {
		return err
	}

	// VFY_REQ: steps 6 to 9.
	if s, err = h.receive(ctx, VfyReq); err != nil {
		return err
	}
	var na, nb, sealed, tag []byte
	if !s.ReadBytes(&na, pskNonceSize) || !s.ReadBytes(&nb, pskNonceSize) ||
		!s.ReadBytes(&sealed, h.authDataSize()) || !s.ReadBytes(&tag, tagSize) || !s.Empty() {
		return malformed(VfyReq)
	}
	if !bytes.Equal(na, h.na) || !bytes.Equal(nb, h.nb) {
		return stale(VfyReq)
	}
	zseedS, ok := auth.open(VfyReq, sealed)
	if !ok {
		return refuse(Untrusted, "the peer does not hold our key")
	}
	tagA, tagB := h.establish(combineSeeds(zseedR, zseedS), h.na, h.nb)
	if err := checkTag(tag, tagA); err != nil {
		return err
	}
	h.peer.Authenticated = true
	if err := h.admit(); err != nil {
		return err
	}

	// VFY_RES: steps 10 and 11.
	return h.send(ctx, VfyRes, tagB)
}
