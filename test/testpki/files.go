package testpki

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
)

// CertificatePEM returns the certificate as PEM.
func (id *Identity) CertificatePEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: id.Certificate.Raw})
}

// KeyPEM returns the key as PKCS #8 in PEM.
func (id *Identity) KeyPEM() []byte {
	id.t.Helper()
	der, err := x509.MarshalPKCS8PrivateKey(id.Key)
	check(id.t, err)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}

// CRLPEM returns the DER of a CRL as PEM.
func CRLPEM(der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}) }

// Write writes name.crt and name.key in dir, and returns their paths.
func (id *Identity) Write(dir, name string) (certificate, key string) {
	id.t.Helper()
	base := filepath.Join(dir, name)
	return WriteFile(id.t, base+".crt", id.CertificatePEM()), WriteFile(id.t, base+".key", id.KeyPEM())
}

// WriteCRL writes [Identity.CRL] to path as PEM, and returns path.
func (id *Identity) WriteCRL(path string, revoked ...*Identity) string {
	id.t.Helper()
	return WriteFile(id.t, path, CRLPEM(id.CRL(revoked...)))
}

// WriteBundle writes the certificates of ids to path as PEM, and returns path.
func WriteBundle(t testing.TB, path string, ids ...*Identity) string {
	t.Helper()
	var text []byte
	for _, id := range ids {
		text = append(text, id.CertificatePEM()...)
	}
	return WriteFile(t, path, text)
}

// WriteFile replaces path atomically with a file of mode 0600, and returns path.
func WriteFile(t testing.TB, path string, data []byte) string {
	t.Helper()
	check(t, os.WriteFile(path+".new", data, 0o600))
	check(t, os.Rename(path+".new", path))
	return path
}
