package sec

import (
	"crypto/cipher"
	"crypto/subtle"

	"example.com/nfcsec/sec/internal/mac"
)

// The channel of PID 01: ENC = SEP || SN || DataLen || EncData || Mac. Clauses are
// those of ECMA-386.

const (
	ctrHeaderSize = encHeaderSize + 3
	ctrLastSN     = 1<<24 - 2 // the SCH ends when the SNV reaches 2^24 - 1: 9.7, 12.2
	ctrIVLabel    = 4         // 9.5.1
)

type ctrProtection struct {
	out, in cipher.Stream
	mac     *mac.MAC
	spare   mac.Block // takes the unused end of a block of key stream
}

// ctrIV is the first counter of the direction whose sender drew the first nonce (9.5.1, 12.1).
func (h *handshake) ctrIV(first, second []byte) []byte {
	iv := h.prf(h.keys.mk).Sum(h.keys.ki[:], first, second, []byte{ctrIVLabel})
	return iv[:]
}

func protectCTR(h *handshake) (protection, error) {
	block := mac.AES(&h.keys.ke)
	p := &ctrProtection{
		out: cipher.NewCTR(block, h.ctrIV(h.na, h.nb)),
		in:  cipher.NewCTR(block, h.ctrIV(h.nb, h.na)),
		mac: mac.XCBC(h.keys.ki),
	}
	if h.role == Recipient {
		p.out, p.in = p.in, p.out
	}
	return p, nil
}

func (*ctrProtection) overhead() int  { return ctrHeaderSize + tagSize }
func (*ctrProtection) lastSN() uint32 { return ctrLastSN }

// crypt appends src under the key stream, and leaves that at the start of a block (9.5.2, 9.5.3).
func (p *ctrProtection) crypt(stream cipher.Stream, dst, src []byte) []byte {
	start := len(dst)
	dst = append(dst, src...)
	stream.XORKeyStream(dst[start:], dst[start:])
	rest := p.spare[:-len(src)&(mac.Size-1)]
	stream.XORKeyStream(rest, rest)
	return dst
}

// seal is 12.2.1, steps 4 to 6.
func (p *ctrProtection) seal(header, data []byte) []byte {
	pdu := p.crypt(p.out, appendUint24(header, uint32(len(data))), data)
	sum := p.mac.Sum(pdu[1:])
	return append(pdu, sum[:tagSize]...)
}

// open is 12.2.2, steps 4 and 5.
func (p *ctrProtection) open(pdu []byte) ([]byte, bool) {
	end := len(pdu) - tagSize
	sum := p.mac.Sum(pdu[1:end])
	if subtle.ConstantTimeCompare(sum[:tagSize], pdu[end:]) != 1 || int(uint24(pdu[encHeaderSize:])) != end-ctrHeaderSize {
		return nil, false
	}
	return p.crypt(p.in, nil, pdu[ctrHeaderSize:end]), true
}
