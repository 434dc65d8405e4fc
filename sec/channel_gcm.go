package sec

import (
	"crypto/cipher"
	"crypto/subtle"

	"example.com/nfcsec/sec/internal/mac"
)

const gcmNonceSize = 12

// gcmProtection is the channel of PIDs 02 to 04. Its layout is in reconstructed.go.
type gcmProtection struct {
	aead     cipher.AEAD
	startVar [gcmNonceSize]byte

	// Scratch space, which spares each ENC two allocations.
	nonce [gcmNonceSize]byte
	aad   []byte
}

func protectGCM(h *handshake) (protection, error) {
	return newGCMProtection(&h.keys.ke, startVar(ivBlock(h.prf(h.keys.mk), h.keys.ke[:], h.na, h.nb)))
}

func newGCMProtection(key *mac.Block, start [gcmNonceSize]byte) (protection, error) {
	aead, err := cipher.NewGCMWithTagSize(mac.AES(key), gcmTagSize)
	if err != nil {
		return nil, err
	}
	return &gcmProtection{aead: aead, startVar: start}, nil
}

func (*gcmProtection) overhead() int  { return encHeaderSize + gcmTagSize }
func (*gcmProtection) lastSN() uint32 { return gcmLastSN }

// prepare sets the nonce and the AAD from an ENC's header. ECMA-411 9.6.1 names one
// IV for a whole channel, which would break GCM, so the SN is mixed into it.
func (p *gcmProtection) prepare(header []byte) {
	sn := header[1:encHeaderSize]
	p.nonce = p.startVar
	tail := p.nonce[gcmNonceSize-len(sn):]
	subtle.XORBytes(tail, tail, sn)
	p.aad = gcmAAD(p.aad[:0], header[0], sn)
}

func (p *gcmProtection) seal(header, data []byte) []byte {
	p.prepare(header)
	return p.aead.Seal(header, p.nonce[:], data, p.aad)
}

func (p *gcmProtection) open(pdu []byte) ([]byte, bool) {
	p.prepare(pdu)
	data, err := p.aead.Open(nil, p.nonce[:], pdu[encHeaderSize:], p.aad)
	return data, err == nil
}
