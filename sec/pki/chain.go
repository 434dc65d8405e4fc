package pki

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"example.com/nfcsec/sec"
)

// maxRemembered bounds each cache. An entry takes about 150 octets.
const maxRemembered = 1 << 15

// A path holds a certificate's CAs, from its issuer up to one that is trusted.
type path []*x509.Certificate

// authorities finds the paths of certificates. Dates play no part in it, so a
// result holds for ever, and a foreign certificate is never called expired.
type authorities struct {
	options  x509.VerifyOptions
	original map[*x509.Certificate]*x509.Certificate // by its timeless copy
	orphans  []*x509.Certificate
	verified *cache[[]path]
}

func newAuthorities(cas []*x509.Certificate, log *slog.Logger) (*authorities, error) {
	if len(cas) == 0 {
		return nil, errors.New("there is no CA certificate to validate peers with")
	}
	a := &authorities{
		options: x509.VerifyOptions{
			Roots:         x509.NewCertPool(),
			Intermediates: x509.NewCertPool(),
			CurrentTime:   time.Unix(0, 0),
			KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
		},
		original: make(map[*x509.Certificate]*x509.Certificate),
		verified: newCache[[]path](maxRemembered),
	}
	hasRoot := slices.ContainsFunc(cas, isRoot)
	for _, ca := range cas {
		if err := checkCA(ca); err != nil {
			return nil, err
		}
		copied := timeless(ca)
		a.original[copied] = ca
		switch {
		case isRoot(ca):
			a.options.Roots.AddCert(copied)
		case slices.ContainsFunc(cas, func(parent *x509.Certificate) bool { return issued(parent, ca) }):
			a.options.Intermediates.AddCert(copied)
		case !hasRoot:
			a.options.Roots.AddCert(copied)
		default:
			// Taking a root out of the file must not leave its intermediates trusted.
			a.orphans = append(a.orphans, ca)
			log.Warn("an intermediate CA is not trusted: add its issuer to the CA file, or remove it",
				"ca", ca.Subject.String(), "issuer", ca.Issuer.String())
		}
	}
	return a, nil
}

// isRoot goes by names and key identifiers. A root's own signature proves
// nothing, and old ones use SHA-1.
func isRoot(c *x509.Certificate) bool {
	return bytes.Equal(c.RawSubject, c.RawIssuer) &&
		(len(c.AuthorityKeyId) == 0 || len(c.SubjectKeyId) == 0 || bytes.Equal(c.AuthorityKeyId, c.SubjectKeyId))
}

func issued(parent, child *x509.Certificate) bool {
	return bytes.Equal(parent.RawSubject, child.RawIssuer) && child.CheckSignatureFrom(parent) == nil
}

// sameCA reports whether two certificates are for one name and key.
func sameCA(a, b *x509.Certificate) bool {
	return bytes.Equal(a.RawSubjectPublicKeyInfo, b.RawSubjectPublicKeyInfo) && bytes.Equal(a.RawSubject, b.RawSubject)
}

func checkCA(ca *x509.Certificate) error {
	switch {
	case !ca.IsCA && (ca.Version >= 3 || !isRoot(ca)): // a version 1 root has no way to say so
		return fmt.Errorf("%s is among the CAs but is no CA's certificate: remove it, or issue it with basicConstraints CA:TRUE", name(ca))
	case ca.KeyUsage != 0 && ca.KeyUsage&x509.KeyUsageCertSign == 0:
		return fmt.Errorf("the CA %s may not sign certificates: issue it with the key usage keyCertSign", name(ca))
	}
	return nil
}

func timeless(c *x509.Certificate) *x509.Certificate {
	copied := *c
	copied.NotBefore, copied.NotAfter = time.Time{}, time.Unix(1, 0)
	return &copied
}

// paths returns at least one path, or why there is none.
func (a *authorities) paths(cert *x509.Certificate) ([]path, error) {
	key := sha256.Sum256(cert.Raw)
	if paths, ok := a.verified.get(key); ok {
		return paths, nil
	}
	chains, err := timeless(cert).Verify(a.options)
	if err != nil {
		return nil, a.explain(cert, err)
	}
	if err := a.checkLeaf(cert); err != nil {
		return nil, err
	}
	paths := make([]path, len(chains))
	for i, chain := range chains {
		for _, ca := range chain[1:] {
			paths[i] = append(paths[i], a.original[ca])
		}
	}
	a.verified.put(key, paths)
	return paths, nil
}

// checkLeaf refuses a certificate that is genuine, but not meant for a device.
func (a *authorities) checkLeaf(cert *x509.Certificate) error {
	for _, ca := range a.original {
		if bytes.Equal(ca.RawSubjectPublicKeyInfo, cert.RawSubjectPublicKeyInfo) {
			return fmt.Errorf("%s has the key of the CA %s: a device needs a key and a certificate of its own", name(cert), name(ca))
		}
	}
	switch {
	case cert.IsCA:
		return fmt.Errorf("%s is a CA's certificate: issue a device's with basicConstraints CA:FALSE", name(cert))
	case cert.KeyUsage != 0 && cert.KeyUsage&x509.KeyUsageDigitalSignature == 0:
		return fmt.Errorf("%s may not sign: issue it with the key usage digitalSignature", name(cert))
	}
	return nil
}

func (a *authorities) explain(cert *x509.Certificate, err error) error {
	var invalid x509.CertificateInvalidError
	if errors.As(err, &invalid) && invalid.Reason == x509.IncompatibleUsage {
		return fmt.Errorf("%s is for another purpose: issue it, and its CAs, with clientAuth, serverAuth or no extended key usage", name(cert))
	}
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		named := func(ca *x509.Certificate) bool { return bytes.Equal(ca.RawSubject, cert.RawIssuer) }
		if i := slices.IndexFunc(a.orphans, named); i >= 0 {
			return fmt.Errorf("%s is from the intermediate %s, whose own issuer is missing from the CA file", name(cert), name(a.orphans[i]))
		}
		for _, ca := range a.original {
			if named(ca) {
				return fmt.Errorf("%s does not validate under the CA %s, which it names: %w", name(cert), name(ca), err)
			}
		}
		return fmt.Errorf("%s is from %.100q, which is not in the CA file", name(cert), cert.Issuer.String())
	}
	return fmt.Errorf("%s: %w", name(cert), err)
}

func (v *Verifier) checkDates(cert *x509.Certificate, cas path) *sec.Refusal {
	now := v.cfg.Now()
	for _, ca := range cas {
		if now.Before(ca.NotBefore) {
			return refuse(sec.WrongClock, "the clock reads %s, before the CA %s began on %s: set the clock",
				date(now), name(ca), date(ca.NotBefore))
		}
	}
	if now.Before(cert.NotBefore) {
		for _, l := range v.lists(cas[0]) {
			if refusal := l.checkClock(now); refusal != nil {
				return refusal
			}
		}
		return refuse(sec.Expired, "%s is not valid until %s, and the clock reads %s", name(cert), date(cert.NotBefore), date(now))
	}
	for _, ca := range cas {
		if now.After(ca.NotAfter) {
			return refuse(sec.Expired, "the CA %s expired on %s, and the clock reads %s", name(ca), date(ca.NotAfter), date(now))
		}
	}
	if now.After(cert.NotAfter) {
		return refuse(sec.Expired, "%s expired on %s, and the clock reads %s", name(cert), date(cert.NotAfter), date(now))
	}
	return nil
}
