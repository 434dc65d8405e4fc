package ttp

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
)

// An Authority is what a [Server] judges and signs with.
type Authority struct {
	// Certificate and Signer are the TTP's P-256 identity. Signer is called from
	// many goroutines at once.
	Certificate *x509.Certificate
	Signer      crypto.Signer
	// Verifier validates the peers' certificates.
	Verifier *pki.Verifier
}

const ownKeyAdvice = "give the TTP a key of its own, with a self-signed certificate"

// Check refuses a key that is good for anything but verdicts. A TTP signs octets
// that the requester chooses, and a crafted request makes SigTTP a valid SigB.
func (a Authority) Check() error {
	key, err := publicKey(a.Certificate)
	if err != nil {
		return err
	}
	if a.Signer == nil || a.Verifier == nil {
		return errors.New("a TTP needs a signer and a verifier")
	}
	// The signature alone decides: dates and revocation may differ elsewhere, or tomorrow.
	cert := a.Certificate
	for _, ca := range a.Verifier.CAs() {
		if key.Equal(ca.PublicKey) {
			return fmt.Errorf("the TTP's key is that of the CA %q, and a TTP signs what strangers send it: %s", ca.Subject, ownKeyAdvice)
		}
	}
	for _, ca := range a.Verifier.CAs() {
		if ca.CheckSignature(cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature) == nil {
			return fmt.Errorf("the TTP's certificate is from the peers' CA %q, so anyone could authenticate as the TTP: %s", ca.Subject, ownKeyAdvice)
		}
	}
	return a.checkSigner()
}

// checkSigner signs, which also shows that a hardware key is still there.
func (a Authority) checkSigner() error {
	message := []byte(rand.Text())
	signature, err := sign(a.Signer, message)
	if err != nil {
		return fmt.Errorf("the TTP's key cannot sign: %w", err)
	}
	if !verify(a.key(), message, signature) {
		return errors.New("the TTP's key does not belong to its certificate")
	}
	return nil
}

func (a Authority) key() *ecdsa.PublicKey { return a.Certificate.PublicKey.(*ecdsa.PublicKey) }

// A Verdict is the TTP's finding on one certificate. The requester learns only
// whether it is positive.
type Verdict struct {
	// Certificate is from the requester, and so is all the text in it.
	Certificate *x509.Certificate
	// Refusal is nil for a valid certificate.
	Refusal *sec.Refusal
}

// headStart is more than a check takes that waits for nothing.
const headStart = 10 * time.Millisecond

var errNotX509 = errors.New("a certificate does not parse")

// answer is the TTP transformation (ECMA-410 10.1.5). It returns the payload of TAEP_RES.
func (a Authority) answer(ctx context.Context, req request) ([]byte, []Verdict, error) {
	verdicts := make([]Verdict, 2)
	if bytes.Equal(req.certs[0], req.certs[1]) { // a probe
		verdicts = verdicts[:1]
	}
	for i := range verdicts {
		var err error
		if verdicts[i].Certificate, err = x509.ParseCertificate(req.certs[i]); err != nil {
			return nil, nil, errNotX509
		}
	}

	// Should the first wait for a revocation server, the second starts beside it,
	// so that the waits do not add up.
	second := sync.OnceFunc(func() {
		if len(verdicts) == 2 {
			verdicts[1].Refusal = a.judge(ctx, verdicts[1].Certificate)
		}
	})
	overtake := time.AfterFunc(headStart, second)
	verdicts[0].Refusal = a.judge(ctx, verdicts[0].Certificate)
	overtake.Stop()
	second()

	flags := [2]byte{flagNegative, flagNegative}
	for i := range flags {
		if verdicts[i%len(verdicts)].Refusal == nil {
			flags[i] = flagPositive
		}
	}
	results := req.results(flags)
	signature, err := sign(a.Signer, results)
	if err != nil {
		return nil, nil, err
	}
	return append(results, signature...), verdicts, nil
}

func (a Authority) judge(ctx context.Context, cert *x509.Certificate) *sec.Refusal {
	if a.key().Equal(cert.PublicKey) {
		return &sec.Refusal{Reason: sec.Untrusted, Err: errors.New("the certificate has the TTP's own key")}
	}
	err := a.Verifier.Verify(ctx, cert)
	if err == nil {
		return nil
	}
	refusal := &sec.Refusal{Reason: sec.Untrusted, Err: err}
	errors.As(err, &refusal)
	return refusal
}
