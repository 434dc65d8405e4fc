// Package testpki makes throw-away certificates and CRLs for tests.
//
// Certificates are valid from 1999 to 2099 unless an [Option] says otherwise, so
// they serve on the real clock and on that of testing/synctest alike.
package testpki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"sync/atomic"
	"testing"
	"time"
)

// An Identity is a certificate and its P-256 key. It is safe for concurrent use.
type Identity struct {
	Certificate *x509.Certificate
	Key         *ecdsa.PrivateKey

	t         testing.TB
	crlNumber atomic.Int64
}

// An Option edits a certificate's template before it is signed.
type Option func(*x509.Certificate)

// Valid sets the validity period.
func Valid(from, to time.Time) Option {
	return func(c *x509.Certificate) { c.NotBefore, c.NotAfter = from, to }
}

// Expired makes a certificate that ran out an hour ago.
func Expired() Option { return Valid(time.Now().Add(-2*time.Hour), time.Now().Add(-time.Hour)) }

// NewCA returns a root.
func NewCA(t testing.TB, name string, options ...Option) *Identity {
	t.Helper()
	return create(t, nil, newKey(t), authority(name), options)
}

// SelfSigned returns a certificate that no CA has issued, such as a TTP's.
func SelfSigned(t testing.TB, name string, options ...Option) *Identity {
	t.Helper()
	return create(t, nil, newKey(t), template(name), options)
}

// Intermediate issues a subordinate CA.
func (id *Identity) Intermediate(name string, options ...Option) *Identity {
	id.t.Helper()
	return create(id.t, id, newKey(id.t), authority(name), options)
}

// Leaf issues a device's certificate.
func (id *Identity) Leaf(name string, options ...Option) *Identity {
	id.t.Helper()
	return create(id.t, id, newKey(id.t), template(name), options)
}

// Reissue issues another certificate for the subject and the key of old. If
// old is its own issuer here, the result is self-signed.
func (id *Identity) Reissue(old *Identity, options ...Option) *Identity {
	id.t.Helper()
	tmpl := template(old.Certificate.Subject.CommonName)
	if old.Certificate.IsCA {
		tmpl = authority(old.Certificate.Subject.CommonName)
	}
	if id == old {
		return create(id.t, nil, old.Key, tmpl, options)
	}
	return create(id.t, id, old.Key, tmpl, options)
}

// CRL returns the DER of a list that names revoked and lasts 30 days from now.
// Each list has a higher number than the CA's last.
func (id *Identity) CRL(revoked ...*Identity) []byte {
	id.t.Helper()
	return id.EditedCRL(func(*x509.RevocationList) {}, revoked...)
}

// EditedCRL is [Identity.CRL] with a chance to edit the template.
func (id *Identity) EditedCRL(edit func(*x509.RevocationList), revoked ...*Identity) []byte {
	id.t.Helper()
	now := time.Now()
	list := &x509.RevocationList{
		Number:     big.NewInt(id.crlNumber.Add(1)),
		ThisUpdate: now,
		NextUpdate: now.Add(30 * 24 * time.Hour),
	}
	for _, r := range revoked {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: r.Certificate.SerialNumber, RevocationTime: now})
	}
	edit(list)
	der, err := x509.CreateRevocationList(rand.Reader, list, id.Certificate, id.Key)
	check(id.t, err)
	return der
}

// Certificates returns the certificates of ids.
func Certificates(ids ...*Identity) []*x509.Certificate {
	certs := make([]*x509.Certificate, len(ids))
	for i, id := range ids {
		certs[i] = id.Certificate
	}
	return certs
}

func template(name string) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:  time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:  x509.KeyUsageDigitalSignature,
	}
}

func authority(name string) *x509.Certificate {
	c := template(name)
	c.IsCA, c.BasicConstraintsValid = true, true
	c.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	return c
}

func newKey(t testing.TB) *ecdsa.PrivateKey {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return key
}

func create(t testing.TB, issuer *Identity, key *ecdsa.PrivateKey, tmpl *x509.Certificate, options []Option) *Identity {
	t.Helper()
	for _, option := range options {
		option(tmpl)
	}
	if issuer == nil {
		issuer = &Identity{Certificate: tmpl, Key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, tmpl, issuer.Certificate, key.Public(), issuer.Key)
	check(t, err)
	cert, err := x509.ParseCertificate(der)
	check(t, err)
	return &Identity{Certificate: cert, Key: key, t: t}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
