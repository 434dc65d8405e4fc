package provision

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/sec"
)

// An Order asks a CA for a certificate.
type Order struct {
	// Name is the device's. A name in the request counts for nothing, since a
	// badge could ask for a door's.
	Name string
	// Dir is where NAME.crt goes, and NAME.key if one is made.
	Dir string
	// Request is the path of a signing request, if the device has its own key.
	Request string
	// Days is how long the certificate lasts, at most until the CA ends; 0 for the default.
	Days int
}

// Issue certifies a name that has no valid certificate. It makes a key unless
// the order has a request.
func (ca CA) Issue(ctx context.Context, o Order) (Files, error) {
	name, stem, key, err := o.open()
	if err != nil {
		return Files{}, err
	}
	files := Files{CertificatePath: stem + ".crt"}
	var keyPEM []byte
	if key == nil {
		private, encoded, err := newKey()
		if err != nil {
			return Files{}, err
		}
		key, keyPEM, files.KeyPath = private.Public(), encoded, stem+".key"
	}
	err = ca.edit(ctx, nil, func(s *signer) error {
		s.enterFile(files.CertificatePath, name)
		if slices.ContainsFunc(s.register.entries, func(e *Entry) bool { return e.Name == name }) {
			s.followKeys() // which reads every copy, so a new name is spared it
		}
		s.noteUnlisted()
		for _, e := range s.register.entries {
			if e.Name == name && e.Status == Valid {
				word := printable.ShellWord(name)
				return fmt.Errorf(`%q has a certificate until %s: extend it with "nfcsec ca renew %s", or, if the device is lost or replaced, first run "nfcsec ca revoke %s"`,
					name, e.Expires.Format(time.DateOnly), word, word)
			}
		}
		if o.Request != "" {
			if err := s.checkKey(name, key, newDeviceKey); err != nil {
				return err
			}
		}
		return withNewFile(files.KeyPath, keyPEM, secretMode, func() (err error) {
			files.Certificate, err = s.issueFile(name, key, o.Days, files.CertificatePath)
			return err
		})
	})
	return files, err
}

// Renew certifies a name again, for its present key or for that of the order's
// request. The old certificate holds until it expires, so that the device keeps
// working until it gets the new one.
func (ca CA) Renew(ctx context.Context, o Order) (Files, error) {
	name, stem, key, err := o.open()
	if err != nil {
		return Files{}, err
	}
	files := Files{CertificatePath: stem + ".crt"}
	err = ca.edit(ctx, nil, func(s *signer) error {
		s.enterFile(files.CertificatePath, name)
		s.followKeys()
		s.noteUnlisted()
		last, err := s.renewable(name)
		if err != nil {
			return err
		}
		if key == nil {
			cert := s.copyOf(last.Serial)
			if cert == nil {
				return fmt.Errorf("the CA has no copy of the certificate that it can read, as %s: renew it with --request", s.issuedPath(last.Serial))
			}
			key = cert.PublicKey
		}
		if err := s.checkKey(name, key, newDeviceKey); err != nil {
			return err
		}
		files.Certificate, err = s.issueFile(name, key, o.Days, files.CertificatePath)
		return err
	})
	return files, err
}

// open checks the order, and returns the key of its request, if it has one.
func (o Order) open() (name, stem string, key crypto.PublicKey, err error) {
	if name, stem, err = deviceName(o.Dir, o.Name); err != nil || o.Request == "" {
		return name, stem, nil, err
	}
	request, err := credential.Request(o.Request)
	if err != nil {
		return "", "", nil, err
	}
	return name, stem, request.PublicKey, nil
}

// renewable returns name's latest certificate that is not revoked.
func (l *ledger) renewable(name string) (last *Entry, err error) {
	err = l.unknown(name)
	for _, e := range l.register.entries {
		switch {
		case e.Name != name:
		case e.Status == Revoked:
			err = fmt.Errorf(`%q is revoked, and that is for good: if its holder should have a badge again, give them a new key with "nfcsec ca issue %s"`, name, printable.ShellWord(name))
		case last == nil || !l.issuedBefore(e, last):
			last = e
		}
	}
	if last == nil {
		return nil, err
	}
	return last, nil
}

// issuedBefore goes by the copies, since a mended register is not in order.
func (l *ledger) issuedBefore(a, b *Entry) bool {
	first, second := l.copyOf(a.Serial), l.copyOf(b.Serial)
	return first != nil && second != nil && first.NotBefore.Before(second.NotBefore)
}

func (l *ledger) unknown(name string) error {
	if _, err := credential.CleanName(name); err != nil {
		return InputError{err} // which does not quote what may be a key
	}
	return fmt.Errorf(`%s has no certificate for %q: "nfcsec ca list" shows the names`, l.path(registerFile), name)
}

const newDeviceKey = `make a new key on the device with "nfcsec ca request NAME"`

// checkKey refuses a key that would outlive a revocation: one that was revoked,
// or that also goes by another name.
func (s *signer) checkKey(name string, key crypto.PublicKey, remedy string) error {
	if err := credential.CheckP256(key); err != nil {
		return err
	}
	if credential.SameKey(key, s.Certificate.PublicKey) {
		return errors.New("this is the CA's own key: " + remedy)
	}
	for _, e := range s.register.entries {
		revoked := e.Status == Revoked && !e.revokedAs(superseded)
		if !revoked && (e.Name == name || e.Status != Valid) {
			continue
		}
		switch cert := s.copyOf(e.Serial); {
		case cert == nil && absent(s.issuedPath(e.Serial)) == nil: // a register taken over or restored without its copies
		case cert == nil:
			return fmt.Errorf("%s cannot be read, so this key cannot be told from that of %s: put the certificate back from a backup", s.issuedPath(e.Serial), e)
		case !credential.SameKey(key, cert.PublicKey):
		case revoked:
			return fmt.Errorf("this key was revoked, as %q with serial number %s: %s", e.Name, e.Serial, remedy)
		default:
			return fmt.Errorf("this key belongs to %q: %s", e.Name, remedy)
		}
	}
	return nil
}

func (s *signer) issueFile(name string, key crypto.PublicKey, days int, path string) (*x509.Certificate, error) {
	if err := s.replaceable(path, name); err != nil {
		return nil, err
	}
	return s.issue(name, key, days, func(cert *x509.Certificate) error {
		return replace(path, encodePEM("CERTIFICATE", cert.Raw), publicMode)
	})
}

// issue signs a certificate with no extension at all, and hands it over only
// once the register has it: none gets out that could not be revoked.
func (s *signer) issue(name string, key crypto.PublicKey, days int, handOver func(*x509.Certificate) error) (*x509.Certificate, error) {
	from, to, err := validity(days, DefaultCertificateDays)
	if err != nil {
		return nil, err
	}
	if err := s.allowed(x509.KeyUsageCertSign, "keyCertSign"); err != nil {
		return nil, err
	}
	if to.After(s.Certificate.NotAfter) {
		to = s.Certificate.NotAfter
	}
	parent := *s.Certificate
	parent.SubjectKeyId = nil // or it would be copied, as the authority key identifier
	cert, err := signCertificate(&x509.Certificate{
		SerialNumber: s.register.unusedSerial(),
		Subject:      pkix.Name{CommonName: name},
		NotBefore:    from,
		NotAfter:     to,
	}, &parent, key, s.Signer)
	if err != nil {
		return nil, err
	}
	if len(cert.Raw) > sec.MaxCertificate {
		return nil, fmt.Errorf("the certificate would exceed %d octets: use a CA with a shorter name or key", sec.MaxCertificate)
	}
	entry := s.register.add(oneLine(cert.Subject.Names), cert.SerialNumber, to)
	return cert, withNewFile(s.issuedPath(entry.Serial), encodePEM("CERTIFICATE", cert.Raw), publicMode, func() error {
		if err := s.save(); err != nil {
			return err
		}
		err := handOver(cert)
		if err != nil {
			s.register.dropLast()
			err = errors.Join(err, s.save())
		}
		return err
	})
}

// replaceable fails unless path is free, or holds just a certificate of name
// from this CA. A file with a key in it is thus never replaced.
func (s *signer) replaceable(path, name string) error {
	if absent(path) == nil {
		return os.MkdirAll(filepath.Dir(path), 0o755)
	}
	data, _, err := textfile.ReadBytes(path, 16*sec.MaxCertificate)
	if err != nil {
		return err
	}
	text := []byte(textfile.Lenient(data))
	if block, _ := pem.Decode(text); block != nil && bytes.Count(text, []byte("-----BEGIN ")) == 1 {
		cert, err := x509.ParseCertificate(block.Bytes)
		if err == nil && !cert.IsCA && tidy(cert.Subject.CommonName) == name && cert.CheckSignatureFrom(s.Certificate) == nil {
			return nil
		}
	}
	return taken(path)
}
