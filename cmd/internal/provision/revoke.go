package provision

import (
	"context"
	"crypto/x509"
	"fmt"
	"math/big"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

// A Revocation picks certificates by one of Name, Serial and Certificate.
type Revocation struct {
	Name        string // all of this name's, renewals included
	Serial      string // in hex; the register need not know it
	Certificate string // the path of one
	Reason      string // one of Reasons, or empty
}

// Revoke marks certificates in the register and rewrites the CRL. It returns
// all that were picked, also those that were revoked before: running it again
// completes a command that was cut short, or raises the reason. It notes what
// may still let the same device in.
func (ca CA) Revoke(ctx context.Context, r Revocation) (revoked []Entry, crl CRL, err error) {
	pick, err := r.picker()
	if err != nil {
		return nil, crl, err
	}
	reason, err := parseReason(r.Reason)
	if err != nil {
		return nil, crl, err
	}
	err = ca.edit(ctx, nil, func(s *signer) error {
		picked, err := pick(s.ledger)
		if err != nil {
			return err
		}
		for _, e := range picked {
			s.register.revoke(e, time.Now(), reason)
		}
		s.followKeys()
		if err := s.save(); err != nil {
			return err
		}
		if crl, err = s.writeCRL(0); err != nil {
			return fmt.Errorf(`the revocation is in the register but not yet in force: %w; then run "nfcsec ca crl"`, err)
		}
		for _, e := range picked {
			revoked = append(revoked, *e)
		}
		s.noteRemains(picked, reason)
		if r.Name != "" {
			s.notef("That is every certificate of %q that this folder knows. Was it ever restored from a backup? %s", tidy(r.Name), revokeUnknown)
		}
		return nil
	})
	return revoked, crl, err
}

func (r Revocation) picker() (func(*ledger) ([]*Entry, error), error) {
	switch given := slices.DeleteFunc([]string{r.Name, r.Serial, r.Certificate}, func(s string) bool { return s == "" }); {
	case len(given) != 1:
		return nil, inputf("give either a name, --serial or --certificate")
	case r.Name != "":
		return func(l *ledger) ([]*Entry, error) { return l.pickName(tidy(r.Name)) }, nil
	case r.Certificate != "":
		return func(l *ledger) ([]*Entry, error) { return l.pickFile(r.Certificate) }, nil
	}
	serial, err := typedSerial(r.Serial)
	return func(l *ledger) ([]*Entry, error) { return l.pickSerial(serial, r.Serial) }, err
}

func (l *ledger) pickName(name string) (picked []*Entry, err error) {
	// The places where "ca issue" and "init" leave a device's certificate.
	for _, dir := range []string{".", l.Dir, filepath.Join(l.Dir, "..")} {
		if stem, err := fileStem(dir, name); err == nil {
			l.enterFile(stem+".crt", name)
		}
	}
	for _, e := range l.register.entries {
		if e.Name == name {
			picked = append(picked, e)
		}
	}
	if picked == nil {
		return nil, fmt.Errorf("%w. To revoke a certificate that is not among them, such as one issued since a backup, give --certificate FILE or --serial HEX", l.unknown(name))
	}
	return picked, nil
}

func (l *ledger) pickFile(path string) (picked []*Entry, err error) {
	certs, err := credential.Certificates(path)
	if err != nil {
		return nil, err
	}
	for _, cert := range certs {
		if l.issued(cert) {
			e, _ := l.enter(cert)
			picked = append(picked, e)
		}
	}
	if picked == nil {
		return nil, fmt.Errorf("%s holds no device's certificate from the CA in %s, so nothing is revoked: name the CA that issued it with --dir", path, l.Dir)
	}
	return picked, nil
}

func (l *ledger) pickSerial(serial *big.Int, typed string) ([]*Entry, error) {
	if e := l.register.find(serial); e != nil {
		return []*Entry{e}, nil
	}
	if decimal, ok := new(big.Int).SetString(strings.TrimSpace(typed), 10); ok && l.register.find(decimal) != nil {
		return nil, inputf("--serial is read as hex, and the register has no such number: if you mean %s, which has it in decimal, give that serial; otherwise write 0x before it", l.register.find(decimal))
	}
	return []*Entry{l.enterUnknown(Entry{number: serial})}, nil
}

func signs(ca, cert *x509.Certificate) bool {
	return ca.CheckSignature(cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature) == nil
}

// noteRemains says what a revocation has left open.
func (l *ledger) noteRemains(picked []*Entry, reason string) {
	names, keys := map[string]bool{}, map[string]bool{}
	for _, e := range picked {
		names[e.Name], keys[l.keyOf(e)] = true, true
		if reason != "" && !e.revokedAs(reason) {
			l.notef("%s keeps the reason that it had: a reason can only be raised.", e)
		}
		if own, cert := l.issuers[0], l.copyOf(e.Serial); cert != nil && signs(own, own) && !signs(own, cert) {
			l.notef("%s may still get in: it is from another key than this root's, and a root's list does not speak for its earlier keys. "+
				"Revoke it with the key that issued it and publish that list too, or take that key's certificate out of the doors' CA file.", e)
		}
		switch {
		case e.subject == noSubject:
			l.notef("This folder has no certificate with the serial %s. If you mistyped it, the device still gets in. "+
				`If it was issued since a backup, its name and key are unknown here, so its other certificates are not revoked: revoke them too, and prefer --certificate.`, e.Serial)
		case e.revokedAs(keyCompromise) && l.keyOf(e) == "":
			l.notef("This folder has no copy of %s, so it cannot recognise the key elsewhere: run this again with --certificate.", e)
		}
	}
	delete(names, "")
	delete(keys, "")
	for _, e := range l.register.entries {
		if e.Status == Valid && (names[e.Name] || keys[l.keyOf(e)]) {
			l.notef(`%s is still valid, with the same name or key. To shut the device out, run "nfcsec ca revoke" on the name %s.`, e, printable.ShellWord(e.Name))
		}
	}
}
