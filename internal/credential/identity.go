package credential

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/sec"
)

// Certificates loads the certificates of a file: at least one, of any algorithm.
func Certificates(path string) ([]*x509.Certificate, error) { return certificates(path, "") }

func certificates(path, passphrase string) ([]*x509.Certificate, error) {
	b, err := readBundle(path)
	if err != nil {
		return nil, err
	}
	certs, err := b.certificates(passphrase)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return certs, nil
}

func readBundle(path string) (bundle, error) {
	if IsToken(path) {
		return nil, errors.New("only a key can be a pkcs11: URI: name a file here")
	}
	data, _, err := textfile.ReadBytes(path, maxBundle)
	if err != nil {
		return nil, err
	}
	b, err := parseBundle(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

// TTPCertificate loads the certificate by which devices pin a trusted third party.
func TTPCertificate(path string) (*x509.Certificate, error) {
	certificates, err := Certificates(path)
	if err != nil {
		return nil, err
	}
	if len(certificates) > 1 {
		return nil, errors.New("the file holds several certificates, and only one can be pinned: leave the TTP's own alone in it")
	}
	return certificates[0], CheckP256(certificates[0].PublicKey)
}

// Request loads a signing request (PKCS #10) for a P-256 key, and checks its signature.
func Request(path string) (*x509.CertificateRequest, error) {
	b, err := readBundle(path)
	if err != nil {
		return nil, err
	}
	for _, block := range b {
		if !strings.HasSuffix(block.Type, kindRequest) {
			continue
		}
		request, err := x509.ParseCertificateRequest(block.Bytes)
		if err == nil {
			err = request.CheckSignature()
		}
		if err != nil {
			return nil, fmt.Errorf("%s: the signing request is not valid (%w): %s", path, err, makeKey)
		}
		if err := CheckP256(request.PublicKey); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		return request, nil
	}
	return nil, fmt.Errorf("%s: %w", path, b.lacks("signing request"))
}

// An Ident is a private key and its certificate. Signer is safe for concurrent use.
type Ident struct {
	Certificate *x509.Certificate
	Signer      crypto.Signer

	release func() error
}

// Close lets go of a key in a token, after which Signer fails. For a key from a
// file it does nothing. It may be called more than once.
func (id *Ident) Close() error {
	if id == nil || id.release == nil {
		return nil
	}
	return id.release()
}

// Identity loads a P-256 key and the certificate of certPath that belongs to it.
// keyPath is a file or a pkcs11: URI. Either path may be empty if the other file
// holds both. passphrasePath, which may be empty, holds the key's passphrase or
// the token's PIN.
func Identity(certPath, keyPath, passphrasePath string) (*Ident, error) {
	id, err := load(certPath, keyPath, passphrasePath, CheckP256)
	if err != nil {
		return nil, err
	}
	if size := len(id.Certificate.Raw); size > sec.MaxCertificate {
		id.Close()
		return nil, fmt.Errorf("%s: the certificate has %d octets, and a handshake carries at most %d: have it issued with fewer extensions",
			cmp.Or(certPath, keyPath), size, sec.MaxCertificate)
	}
	return id, nil
}

// Authority is [Identity] for a CA, whose key may be of any algorithm.
func Authority(certPath, keyPath, passphrasePath string) (*Ident, error) {
	return load(certPath, keyPath, passphrasePath, func(crypto.PublicKey) error { return nil })
}

// Key is [Identity] for a key that has no certificate yet.
func Key(keyPath, passphrasePath string) (*Ident, error) {
	id, _, err := loadKey(keyPath, passphrasePath, CheckP256)
	return id, err
}

func load(certPath, keyPath, passphrasePath string, check func(crypto.PublicKey) error) (*Ident, error) {
	certPath, keyPath = cmp.Or(certPath, keyPath), cmp.Or(keyPath, certPath)
	id, passphrase, err := loadKey(keyPath, passphrasePath, check)
	if err != nil {
		return nil, err
	}
	certs, err := certificates(certPath, passphrase)
	if err != nil {
		id.Close()
		return nil, err
	}
	if id.Certificate = pick(certs, id.Signer.Public(), time.Now()); id.Certificate == nil {
		id.Close()
		return nil, fmt.Errorf(`the key %s does not match the certificate %s (%q): name the pair that belongs together, `+
			`or make a new pair with "nfcsec ca issue NAME"`, Redact(keyPath), certPath, certs[0].Subject.CommonName)
	}
	return id, nil
}

// pick returns the certificate of key. Among renewals, it prefers those that
// have begun, and then the one that lasts longest.
func pick(certs []*x509.Certificate, key crypto.PublicKey, now time.Time) (best *x509.Certificate) {
	for _, cert := range certs {
		switch begun := !cert.NotBefore.After(now); {
		case !SameKey(cert.PublicKey, key):
		case best == nil, begun && best.NotBefore.After(now), begun && cert.NotAfter.After(best.NotAfter):
			best = cert
		}
	}
	return best
}

func loadKey(path, passphrasePath string, check func(crypto.PublicKey) error) (id *Ident, passphrase string, err error) {
	if passphrasePath != "" {
		if passphrase, err = readPassphrase(passphrasePath); err != nil {
			return nil, "", err
		}
	}
	if IsToken(path) {
		id, err = tokenKey(path, passphrase)
	} else {
		var data []byte
		if data, err = readSecret(path, maxBundle); err != nil {
			return nil, "", err
		}
		id, err = fileKey(data, passphrase)
	}
	if err == nil {
		err = check(id.Signer.Public())
	}
	if err != nil {
		id.Close()
		return nil, "", fmt.Errorf("%s: %w", Redact(path), err)
	}
	return id, passphrase, nil
}

func fileKey(data []byte, passphrase string) (*Ident, error) {
	b, err := parseBundle(data)
	if err != nil {
		return nil, err
	}
	signer, err := b.key(passphrase)
	if err != nil {
		return nil, err
	}
	return &Ident{Signer: signer}, nil
}

// SameKey reports whether two public keys are equal.
func SameKey(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

// CheckP256 says what key is, unless it is one that ECMA-410 can use.
func CheckP256(key crypto.PublicKey) error {
	kind := "of an unknown kind"
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			return nil
		}
		kind = "on the curve " + key.Params().Name
	case *rsa.PublicKey:
		kind = "RSA"
	case ed25519.PublicKey:
		kind = "Ed25519"
	}
	return fmt.Errorf("the key is %s, and NFC-SEC needs ECDSA on P-256: %s", kind, makeKey)
}
