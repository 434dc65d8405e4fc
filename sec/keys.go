package sec

import "example.com/nfcsec/sec/internal/mac"

// tagSize is the length of a key confirmation tag, and of the Mac of PID 01.
const tagSize = 12

// kdfLabels holds the last octet of the KDF's input for each key.
type kdfLabels struct{ mk, ke, ki byte }

// confirmLabels holds the first octet of the input of MacTagA and of MacTagB.
type confirmLabels struct{ a, b byte }

// keys holds what the KDF derives. The suites with GCM call ke K, and have no ki.
type keys struct{ skeyseed, mk, ke, ki mac.Block }

// seed is the first half of the KDF's input, and the key of its first step.
func (h *handshake) seed() (seed mac.Block) {
	copy(seed[:8], h.na)
	copy(seed[8:], h.nb)
	return seed
}

// derive is the KDF of ECMA-386 9.2, which ECMA-411 9.5.2 repeats with CMAC. SSE needs MK alone.
func (h *handshake) derive(secret []byte, labels kdfLabels, svc Service) (k keys) {
	seed := h.seed()
	k.skeyseed = h.prf(seed).Sum(secret)
	prf := h.prf(k.skeyseed)
	k.mk = prf.Sum(seed[:], h.idS, h.idR, []byte{labels.mk})
	if svc == SCH {
		k.ke = prf.Sum(k.mk[:], seed[:], h.idS, h.idR, []byte{labels.ke})
		if h.suite == ECDH192 {
			k.ki = prf.Sum(k.ke[:], seed[:], h.idS, h.idR, []byte{labels.ki})
		}
	}
	return k
}

// establish derives the session's keys from Z, which it then wipes, and returns the
// key confirmation tags over what A and B contributed: their public keys (ECMA-386
// 11.4) or their nonces (ECMA-411 9.4.2).
func (h *handshake) establish(z, ofA, ofB []byte) (tagA, tagB []byte) {
	h.keys = h.derive(z, h.kdf, h.service)
	clear(z)
	prf := h.prf(h.keys.mk)
	a := prf.Sum([]byte{h.confirm.a}, h.idS, h.idR, ofA, ofB)
	b := prf.Sum([]byte{h.confirm.b}, h.idR, h.idS, ofB, ofA)
	return a[:tagSize], b[:tagSize]
}
