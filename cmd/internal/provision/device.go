package provision

import (
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"

	"example.com/nfcsec/internal/credential"
)

// KeyOptions choose the key of a request or a self-signed certificate. The zero
// value has a new one made.
type KeyOptions struct {
	Key        string // the path or pkcs11: URI of a key that exists
	Passphrase string // the file with its passphrase or PIN
}

// Files says what was written for a device. A path is empty if there is no such file.
type Files struct {
	Certificate                           *x509.Certificate
	CertificatePath, KeyPath, RequestPath string
}

// NewRequest writes NAME.csr in dir and, unless o names a key, NAME.key.
func NewRequest(dir, name string, o KeyOptions) (Files, error) {
	name, stem, err := deviceName(dir, name)
	if err != nil {
		return Files{}, err
	}
	files := Files{RequestPath: stem + ".csr", KeyPath: o.newPath(stem)}
	return files, o.write(stem, files.RequestPath, func(id *credential.Ident) ([]byte, error) {
		der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: name}}, id.Signer)
		return encodePEM("CERTIFICATE REQUEST", der), err
	})
}

// NewTTP writes NAME.crt in dir and, unless o names a key, NAME.key. The
// certificate is self-signed: a TTP signs octets that others choose, so its key
// must be good for nothing under the site's CA. If days is 0 it lasts as a CA does.
func NewTTP(dir, name string, o KeyOptions, days int) (Files, error) {
	name, stem, err := deviceName(dir, name)
	if err != nil {
		return Files{}, err
	}
	cert, err := selfSign(&x509.Certificate{Subject: pkix.Name{CommonName: name}}, stem, o, cmp.Or(days, DefaultCADays))
	return Files{Certificate: cert, CertificatePath: stem + ".crt", KeyPath: o.newPath(stem)}, err
}

func selfSign(template *x509.Certificate, stem string, o KeyOptions, days int) (cert *x509.Certificate, err error) {
	if template.NotBefore, template.NotAfter, err = validity(days, 0); err != nil {
		return nil, err
	}
	template.SerialNumber = newSerial()
	err = o.write(stem, stem+".crt", func(id *credential.Ident) ([]byte, error) {
		if cert, err = signCertificate(template, template, id.Signer.Public(), id.Signer); err != nil {
			return nil, err
		}
		return encodePEM("CERTIFICATE", cert.Raw), nil
	})
	return cert, err
}

func (o KeyOptions) newPath(stem string) string {
	if o.Key != "" {
		return ""
	}
	return stem + ".key"
}

// write stores at path what sign makes with the key, and the key too if it is new.
func (o KeyOptions) write(stem, path string, sign func(*credential.Ident) ([]byte, error)) error {
	id, keyPEM, err := o.open()
	if err != nil {
		return err
	}
	defer id.Close()
	data, err := sign(id)
	if err != nil {
		return err
	}
	return withNewFile(o.newPath(stem), keyPEM, secretMode, func() error { return create(path, data, publicMode) })
}

func (o KeyOptions) open() (id *credential.Ident, keyPEM []byte, err error) {
	if o.Key != "" {
		id, err = credential.Key(o.Key, o.Passphrase)
		return id, nil, err
	}
	if o.Passphrase != "" {
		return nil, nil, inputf("a new key is stored in the clear: name an encrypted one with --key, or encrypt it afterwards with: openssl pkey -aes256")
	}
	key, keyPEM, err := newKey()
	return &credential.Ident{Signer: key}, keyPEM, err
}
