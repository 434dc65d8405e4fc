// Package ttp implements the trusted third party of ECMA-410: a [Server] that
// validates both certificates of a handshake and signs its verdict, and the
// [Client] by which a Sender asks it. They speak TAEP over UDP (Annex A).
package ttp

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/nfcsec/sec"
)

// Port is TAEP's UDP port (ECMA-410 A.1.2).
const Port = 5111

const (
	// A.2.1 lists the two codes without their values: these are our reading.
	codeRequest  = 1
	codeResponse = 2
	taepType     = 5 // A.2.2

	flagPositive = 0 // 8.6
	flagNegative = 1

	headerSize    = 5
	noncesSize    = 2 * 16
	signatureSize = 64
	maxPacket     = headerSize + noncesSize + 2*(4+sec.MaxCertificate) + signatureSize
)

// packet frames a payload (A.2.2).
func packet(code, identifier byte, payload []byte) []byte {
	p := append(make([]byte, 0, headerSize+len(payload)), code, identifier)
	p = binary.BigEndian.AppendUint16(p, uint16(headerSize+len(payload)))
	return append(append(p, taepType), payload...)
}

// parsePacket ignores octets beyond the Length field's range (A.2.1).
func parsePacket(code byte, datagram []byte) (identifier byte, payload []byte, ok bool) {
	if len(datagram) < headerSize || datagram[0] != code || datagram[4] != taepType {
		return 0, nil, false
	}
	length := int(binary.BigEndian.Uint16(datagram[2:]))
	if length < headerSize || length > len(datagram) {
		return 0, nil, false
	}
	return datagram[1], datagram[headerSize:length], true
}

// A request is NA || NB || CertA || CertB. A certificate's index is also its
// Cert Type (8.5) and its Res Type (8.6).
type request struct {
	nonces []byte
	certs  [2][]byte
}

// flagA is where an answer has the verdict on CertA.
const flagA = noncesSize + 3

// requestAbout asks about one certificate, outside any handshake.
func requestAbout(cert *x509.Certificate) request {
	r := request{nonces: make([]byte, noncesSize), certs: [2][]byte{cert.Raw, cert.Raw}}
	rand.Read(r.nonces)
	return r
}

func parseRequest(payload cryptobyte.String) (r request, ok bool) {
	if !payload.ReadBytes(&r.nonces, noncesSize) {
		return request{}, false
	}
	for i := range r.certs {
		var kind uint8
		var cert cryptobyte.String
		if !payload.ReadUint8(&kind) || int(kind) != i || !payload.ReadUint16LengthPrefixed(&cert) ||
			len(cert) == 0 || len(cert) > sec.MaxCertificate {
			return request{}, false
		}
		r.certs[i] = cert
	}
	return r, payload.Empty()
}

func (r request) payload() []byte {
	p := bytes.Clone(r.nonces)
	for i, cert := range r.certs {
		p = binary.BigEndian.AppendUint16(append(p, byte(i)), uint16(len(cert)))
		p = append(p, cert...)
	}
	return p
}

// results returns NA || NB || ResA || ResB, which SigTTP covers (9.2.3.2.3).
func (r request) results(flags [2]byte) []byte {
	p := make([]byte, 0, noncesSize+2*4+len(r.certs[0])+len(r.certs[1])+signatureSize)
	p = append(p, r.nonces...)
	for i, cert := range r.certs {
		p = binary.BigEndian.AppendUint16(append(p, byte(i)), uint16(len(cert)))
		p = append(append(p, flags[i]), cert...)
	}
	return p
}

// answeredBy reports whether payload is the TTP's answer to this very request.
func (r request) answeredBy(payload []byte, key *ecdsa.PublicKey) bool {
	flagB := flagA + 1 + len(r.certs[0]) + 3
	end := flagB + 1 + len(r.certs[1])
	if len(payload) != end+signatureSize || payload[flagA] > flagNegative || payload[flagB] > flagNegative {
		return false
	}
	signed := payload[:end]
	return bytes.Equal(signed, r.results([2]byte{payload[flagA], payload[flagB]})) && verify(key, signed, payload[end:])
}

// sign returns r || s (9.2.3.2.3).
func sign(signer crypto.Signer, message []byte) ([]byte, error) {
	digest := sha256.Sum256(message)
	encoded, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, err
	}
	const half = signatureSize / 2
	var pair cryptobyte.String
	var r, s []byte
	if input := cryptobyte.String(encoded); !input.ReadASN1(&pair, der.SEQUENCE) ||
		!pair.ReadASN1Integer(&r) || !pair.ReadASN1Integer(&s) || len(r) > half || len(s) > half {
		return nil, errors.New("the signer did not return a P-256 ECDSA signature")
	}
	signature := make([]byte, signatureSize)
	copy(signature[half-len(r):], r)
	copy(signature[signatureSize-len(s):], s)
	return signature, nil
}

func verify(key *ecdsa.PublicKey, message, signature []byte) bool {
	digest := sha256.Sum256(message)
	r, s := signature[:signatureSize/2], signature[signatureSize/2:]
	return ecdsa.Verify(key, digest[:], new(big.Int).SetBytes(r), new(big.Int).SetBytes(s))
}

func publicKey(cert *x509.Certificate) (*ecdsa.PublicKey, error) {
	if cert == nil {
		return nil, errors.New("the TTP's certificate is missing")
	}
	key, ok := cert.PublicKey.(*ecdsa.PublicKey)
	if !ok || key.Curve != elliptic.P256() {
		return nil, errors.New("the TTP's certificate must have a P-256 key (ECMA-410 9.2.2)")
	}
	return key, nil
}
