package sec

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

// ECDSA on P-256 with SHA-256 (ECMA-410 9.2.3). A signature is r || s.
const signatureSize = 2 * p256Size

func digest(fields ...[]byte) []byte {
	h := sha256.New()
	for _, field := range fields {
		h.Write(field)
	}
	return h.Sum(nil)
}

func sign(ctx context.Context, signer crypto.Signer, digest []byte) ([]byte, error) {
	encoded, err := signASN1(ctx, signer, digest)
	if err != nil {
		return nil, blame(ctx, LocalError, fmt.Errorf("signing: %w", err))
	}
	var (
		input = cryptobyte.String(encoded)
		pair  cryptobyte.String
		r, s  []byte
	)
	if !input.ReadASN1(&pair, der.SEQUENCE) || !pair.ReadASN1Integer(&r) || !pair.ReadASN1Integer(&s) ||
		len(r) > p256Size || len(s) > p256Size {
		return nil, refuse(LocalError, "the signer returned no P-256 signature")
	}
	sig := make([]byte, signatureSize)
	copy(sig[p256Size-len(r):], r)
	copy(sig[signatureSize-len(s):], s)
	return sig, nil
}

// signASN1 does not outwait ctx, though a key in hardware may hang and a Signer takes no context.
func signASN1(ctx context.Context, signer crypto.Signer, digest []byte) ([]byte, error) {
	if _, inMemory := signer.(*ecdsa.PrivateKey); inMemory {
		return signer.Sign(rand.Reader, digest, crypto.SHA256)
	}
	var (
		sig  []byte
		err  error
		done = make(chan struct{})
	)
	go func() {
		defer close(done)
		sig, err = signer.Sign(rand.Reader, digest, crypto.SHA256)
	}()
	select {
	case <-done:
		return sig, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// verify takes a certificate already known to hold a P-256 key, and signatureSize octets.
func verify(cert *x509.Certificate, digest, sig []byte) bool {
	r, s := new(big.Int).SetBytes(sig[:p256Size]), new(big.Int).SetBytes(sig[p256Size:])
	return ecdsa.Verify(p256Key(cert), digest, r, s)
}
