package doctor

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
)

// An authority is a CA for one round. It and its keys exist in memory only.
type authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	verifier    *pki.Verifier
}

func newAuthority() (a *authority, err error) {
	a = &authority{}
	root := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	if a.certificate, a.key, err = a.issue("self-test CA", root); err != nil {
		return nil, err
	}
	a.verifier, err = pki.New(pki.Config{CAs: []*x509.Certificate{a.certificate}})
	return a, err
}

func (a *authority) close() { _ = a.verifier.Close() }

func (a *authority) enrol(name string) (*sec.Config, error) {
	certificate, key, err := a.issue(name, &x509.Certificate{})
	return &sec.Config{Suites: []sec.Suite{sec.Cert}, Certificate: certificate, Signer: key, Verifier: a.verifier}, err
}

// issue signs with the new key itself until the authority has one.
func (a *authority) issue(name string, template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template.Subject = pkix.Name{CommonName: name}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	issuer, signer := a.certificate, a.key
	if issuer == nil {
		issuer, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), signer)
	if err != nil {
		return nil, nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return certificate, key, err
}
