package provision

import (
	"crypto/x509"
	"os"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

// enterCopies enters the certificates in newcerts that the register lacks, and
// reports whether any of them is still in date.
func (l *ledger) enterCopies() (short bool) {
	type lost struct {
		*x509.Certificate
		written time.Time
	}
	var all []lost
	files, _ := os.ReadDir(l.path(issuedFolder))
	for _, file := range files {
		serial, err := parseSerial(strings.TrimSuffix(file.Name(), ".pem"))
		if err != nil {
			continue
		}
		// The last line may have been cut within its subject.
		if e := l.register.find(serial); e != nil && e.subject != noSubject && e != l.register.entries[len(l.register.entries)-1] {
			continue
		}
		info, err := file.Info()
		if cert := l.copyOf(printable.Serial(serial)); err == nil && cert != nil && l.issued(cert) {
			all = append(all, lost{cert, info.ModTime()})
		}
	}
	slices.SortFunc(all, func(a, b lost) int {
		if order := a.NotBefore.Compare(b.NotBefore); order != 0 {
			return order
		}
		return a.written.Compare(b.written)
	})
	var entered []*Entry
	for _, cert := range all {
		if e, isNew := l.enter(cert.Certificate); isNew {
			entered, short = append(entered, e), short || e.Status == Valid
		}
	}
	if entered != nil {
		l.notef("%s has certificates that %s lacked, and they are taken in: %s.", l.path(issuedFolder), registerFile, enumerate(entered))
	}
	return short
}

// enter returns the entry of one of this CA's certificates, which it makes or completes if need be.
func (l *ledger) enter(cert *x509.Certificate) (e *Entry, isNew bool) {
	serial, subject := printable.Serial(cert.SerialNumber), oneLine(cert.Subject.Names)
	if l.copyOf(serial) == nil {
		l.copies[serial], l.unkept = cert, append(l.unkept, cert)
	}
	if e = l.register.find(cert.SerialNumber); e == nil {
		return l.register.add(subject, cert.SerialNumber, cert.NotAfter), true
	}
	if e.subject == noSubject || e.subject != subject && strings.HasPrefix(subject, e.subject) {
		l.register.describe(e, subject, cert.NotAfter)
	}
	return e, false
}

// enterFile enters name's certificates in a device's file, if there is one. After
// a restore it may be the only trace of them.
func (l *ledger) enterFile(path, name string) {
	certs, _ := credential.Certificates(path)
	for _, cert := range certs {
		if tidy(cert.Subject.CommonName) != name || !l.issued(cert) {
			continue
		}
		if e, isNew := l.enter(cert); isNew {
			l.notef("%s has a certificate that %s lacked, and it is taken in: %s. If this folder was restored, "+
				`run "nfcsec ca crl --merge FILE" on the latest list, or the revocations since the backup are lost.`, path, registerFile, e)
		}
	}
}

// issued reports whether cert is from this CA, and not the CA's own.
func (l *ledger) issued(cert *x509.Certificate) bool {
	return !slices.ContainsFunc(l.issuers, cert.Equal) && sameName(cert.Issuer, l.issuers[0].Subject) &&
		slices.ContainsFunc(l.issuers, func(ca *x509.Certificate) bool { return signs(ca, cert) })
}

// copyOf returns the certificate with this serial number, or nil if the folder has no sound copy.
func (l *ledger) copyOf(serial string) *x509.Certificate {
	cert, known := l.copies[serial]
	if !known {
		if certs, err := credential.Certificates(l.issuedPath(serial)); err == nil && printable.Serial(certs[0].SerialNumber) == serial {
			cert = certs[0]
		}
		l.copies[serial] = cert
	}
	return cert
}

// keyOf returns e's public key in a form that compares, or "" if that is not known.
func (l *ledger) keyOf(e *Entry) string {
	if cert := l.copyOf(e.Serial); cert != nil {
		der, _ := x509.MarshalPKIXPublicKey(cert.PublicKey)
		return string(der)
	}
	return ""
}

// followKeys revokes every certificate of a key that is compromised, and returns those that it changed.
func (l *ledger) followKeys() (changed []*Entry) {
	since := map[string]time.Time{}
	for _, e := range l.register.entries {
		if e.revokedAs(keyCompromise) && l.keyOf(e) != "" {
			since[l.keyOf(e)] = e.Revoked
		}
	}
	if len(since) == 0 {
		return nil
	}
	for _, e := range l.register.entries {
		if when, lost := since[l.keyOf(e)]; lost && l.register.revoke(e, when, keyCompromise) {
			changed = append(changed, e)
		}
	}
	if changed != nil {
		l.notef("These certificates have a compromised key, so they are revoked for that too: %s.", enumerate(changed))
	}
	return changed
}
