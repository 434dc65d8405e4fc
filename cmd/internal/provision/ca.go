package provision

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

// The files of a CA's folder.
const (
	certFile      = "ca.crt"
	keyFile       = "ca.key"
	crlFile       = "ca.crl"
	registerFile  = "index.txt"
	crlNumberFile = "crlnumber"
	issuedFolder  = "newcerts"
)

//go:embed openssl.cnf
var opensslConfig []byte

// A CA is the folder of a certificate authority.
type CA struct {
	Dir string
	// Key is the path or pkcs11: URI of the CA's key, if it is not in Dir.
	Key string
	// Passphrase is the file with the key's passphrase or PIN, if it needs one.
	Passphrase string
	// Note, if set, hears of what a command mends or leaves open, in whole sentences.
	Note func(text string)
}

func (ca CA) notef(format string, args ...any) {
	if ca.Note != nil {
		ca.Note(fmt.Sprintf(format, args...))
	}
}

// CertificatePath returns the file that devices name as their ca.
func (ca CA) CertificatePath() string { return ca.path(certFile) }

// CRLPath returns the file that devices name as their crl.
func (ca CA) CRLPath() string { return ca.path(crlFile) }

// KeyPath returns the file or URI of the CA's key.
func (ca CA) KeyPath() string { return cmp.Or(ca.Key, ca.path(keyFile)) }

// Exists reports whether the folder is a CA's, even one that has lost its register.
func (ca CA) Exists() bool {
	return ca.hasRegister() || ca.has(certFile) && (ca.has(crlNumberFile) || ca.has(issuedFolder))
}

func (ca CA) hasRegister() bool { return ca.has(registerFile) }

func (ca CA) has(name string) bool { return errors.Is(absent(ca.path(name)), fs.ErrExist) }

func (ca CA) path(name string) string { return filepath.Join(ca.Dir, name) }

func (ca CA) issuedPath(serial string) string {
	return filepath.Join(ca.Dir, issuedFolder, serial+".pem")
}

// CAOptions shape a new CA. Zero values give the defaults.
type CAOptions struct {
	Name          string // in every certificate, so best short; by default "CA" and four random digits
	Days, CRLDays int
}

// Init makes the CA, with an empty register and CRL. It makes a key unless ca.Key names one.
func (ca CA) Init(ctx context.Context, o CAOptions) (*x509.Certificate, CRL, error) {
	name, err := commonName(cmp.Or(o.Name, "CA"+printable.Serial(newSerial())[4:]))
	if err != nil {
		return nil, CRL{}, err
	}
	var cert *x509.Certificate
	var crl CRL
	err = build(ca.Dir, func(dir string) error {
		draft := CA{Dir: dir, Key: ca.Key, Passphrase: ca.Passphrase}
		cert, err = selfSign(&x509.Certificate{
			Subject:               pkix.Name{CommonName: name},
			IsCA:                  true,
			BasicConstraintsValid: true,
			MaxPathLenZero:        true,
			KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		}, filepath.Join(dir, "ca"), KeyOptions{Key: ca.Key, Passphrase: ca.Passphrase}, cmp.Or(o.Days, DefaultCADays))
		if err != nil {
			return err
		}
		err = errors.Join(
			os.Mkdir(draft.path(issuedFolder), 0o755),
			create(draft.path(registerFile), nil, publicMode),
			create(draft.path(registerFile+".attr"), []byte("unique_subject = no\n"), publicMode),
			create(draft.path("openssl.cnf"), opensslConfig, publicMode))
		if err == nil {
			crl, err = draft.RefreshCRL(ctx, CRLOptions{Days: o.CRLDays})
		}
		return err
	})
	crl.Path = ca.CRLPath()
	return cert, crl, err
}

// List returns the register as the next CRL will have it, oldest first. It needs no key, and writes nothing.
func (ca CA) List() ([]Entry, error) {
	if err := ca.check(); err != nil {
		return nil, err
	}
	certs, err := credential.Certificates(ca.CertificatePath())
	if err != nil {
		return nil, err
	}
	// Of a chain, the CA's own certificate is the one that issued no other.
	own := slices.IndexFunc(certs, func(parent *x509.Certificate) bool {
		return !slices.ContainsFunc(certs, func(c *x509.Certificate) bool { return c != parent && c.CheckSignatureFrom(parent) == nil })
	})
	l, err := ca.openLedger(certs[max(own, 0)], nil)
	if err != nil {
		return nil, err
	}
	l.followKeys()
	l.noteUnlisted()
	return l.register.list(), nil
}

// check fails unless the folder has a register, or what it takes to make one again.
func (ca CA) check() error {
	if _, err := os.Stat(ca.path(registerFile)); !errors.Is(err, fs.ErrNotExist) || ca.Exists() || ca.has(certFile) && ca.has(crlFile) {
		return nil
	}
	if ca.has(certFile) {
		return inputf("%s is missing: put the CA's register there, or its latest CRL as %s; only a CA that has never revoked anything may start with an empty register",
			ca.path(registerFile), crlFile)
	}
	return inputf(`there is no CA in %s: name its folder with --dir, or make one with "nfcsec ca init"`, ca.Dir)
}

// A signer is a CA with its key at hand and its folder locked.
type signer struct {
	*ledger
	*credential.Ident
}

// edit runs f while no other command can change the CA. The ledger also has what the files of merge revoke.
func (ca CA) edit(ctx context.Context, merge []string, f func(*signer) error) error {
	if err := ca.check(); err != nil {
		return err
	}
	id, err := credential.Authority(ca.CertificatePath(), ca.KeyPath(), ca.Passphrase)
	if err != nil {
		return err
	}
	defer id.Close()
	switch cert, now := id.Certificate, time.Now(); {
	case !cert.IsCA:
		return fmt.Errorf("%s is not a CA's certificate: it lacks basicConstraints CA:TRUE", ca.CertificatePath())
	case now.Before(cert.NotBefore):
		return fmt.Errorf("this machine's clock says %s, which is before the CA was made: set the clock", now.Format(time.DateTime))
	case now.After(cert.NotAfter):
		return fmt.Errorf(`the CA expired on %s: check this machine's clock, or make a new CA with "nfcsec ca init"`, cert.NotAfter.Format(time.DateOnly))
	}
	unlock, err := lock(ctx, ca.path(registerFile))
	if err != nil {
		return err
	}
	defer unlock()
	l, err := ca.openLedger(id.Certificate, merge)
	if err != nil {
		return err
	}
	return f(&signer{l, id})
}

// store writes one of the CA's public files. One that root makes anew goes to the
// folder's owner, since the timer could not replace it otherwise.
func (ca CA) store(path string, data []byte) error {
	folder, err := os.Stat(filepath.Dir(path))
	if err != nil || os.Geteuid() != 0 || absent(path) != nil {
		return replace(path, data, publicMode)
	}
	owner := folder.Sys().(*syscall.Stat_t)
	return write(path, data, func(f *os.File) error {
		_ = f.Chown(int(owner.Uid), int(owner.Gid)) // not every file system lets root
		return f.Chmod(publicMode)
	}, moveNew)
}

// allowed fails if the CA's certificate has a key usage that leaves out usage.
func (s *signer) allowed(usage x509.KeyUsage, name string) error {
	if have := s.Certificate.KeyUsage; have != 0 && have&usage == 0 {
		return fmt.Errorf("the key usage of %s lacks %s, so devices would refuse the result: have the CA's certificate issued with it", s.CertificatePath(), name)
	}
	return nil
}

func signCertificate(template, parent *x509.Certificate, key, signer any) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key, signer)
	if err != nil {
		return nil, fmt.Errorf("cannot sign the certificate: %w", err)
	}
	return x509.ParseCertificate(der)
}
