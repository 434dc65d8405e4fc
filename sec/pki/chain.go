package pki

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/sec"
)

// Path validation (RFC 5280 6.1). What concerns the CAs alone is checked once, at
// the start, so that a fault in them is known before anyone taps.

// paths returns at least one path for a device's certificate, or why there is none.
func (a *authorities) paths(cert *x509.Certificate) ([]path, error) {
	key := sha256.Sum256(cert.Raw)
	if paths, ok := a.verified.get(key); ok {
		return paths, nil
	}
	named := a.named[parseDN(cert.RawIssuer)]
	if len(named) == 0 {
		return nil, fmt.Errorf("%s is from %.100q, which is not in the CA file", name(cert), cert.Issuer.String())
	}
	var paths []path
	var fault error
	for _, ca := range named {
		if !ca.signed(cert) {
			continue
		}
		if err := a.checkDevice(cert); err != nil {
			return nil, err
		}
		if ca.fault != nil {
			fault = cmp.Or(fault, fmt.Errorf("%s cannot be validated: %w", name(cert), ca.fault))
		}
		for _, p := range ca.paths {
			if err := p.checkIssued(cert); err != nil {
				fault = err
			} else {
				paths = append(paths, p)
			}
		}
	}
	if len(paths) == 0 {
		return nil, cmp.Or(fault, weakSignature(cert),
			fmt.Errorf("%s does not validate under the CA %s, which it names: another key signed it", name(cert), name(named[0].Certificate)))
	}
	a.verified.put(key, paths)
	return paths, nil
}

// checkDevice refuses a certificate that is genuine, but not meant for a device.
func (a *authorities) checkDevice(cert *x509.Certificate) error {
	for _, ca := range a.all {
		if bytes.Equal(ca.RawSubjectPublicKeyInfo, cert.RawSubjectPublicKeyInfo) {
			return fmt.Errorf("%s has the key of the CA %s: a device needs a key and a certificate of its own", name(cert), ca.label)
		}
	}
	switch {
	case cert.IsCA:
		return fmt.Errorf("%s is a CA's certificate: issue a device's with basicConstraints CA:FALSE", name(cert))
	case !mayUse(cert, x509.KeyUsageDigitalSignature):
		return fmt.Errorf("%s may not sign: issue it with the key usage digitalSignature", name(cert))
	case purposesOf(cert) == 0:
		return fmt.Errorf("%s is for another purpose: issue a device's certificate with clientAuth, serverAuth or no extended key usage", name(cert))
	case (len(cert.AuthorityKeyId) == 0 || len(cert.SubjectKeyId) == 0) && a.named[parseDN(cert.RawSubject)] != nil &&
		parseDN(cert.RawSubject) == parseDN(cert.RawIssuer): // OpenSSL takes it for self-signed
		return fmt.Errorf("%s has the name of its CA: issue a device's certificate under a name of its own", name(cert))
	}
	return checkCritical(cert)
}

func checkCritical(cert *x509.Certificate) error {
	for _, id := range cert.UnhandledCriticalExtensions {
		if !id.Equal(oidConstraints) && !id.Equal(oidAltNames) && !id.Equal(oidNoCheck) {
			return fmt.Errorf("%s has the critical extension %v, which is not supported: issue it with that extension not critical", name(cert), id)
		}
	}
	return nil
}

// purposesOf returns a bit each for clientAuth and serverAuth. One must run through a whole path.
func purposesOf(cert *x509.Certificate) (set uint8) {
	if len(cert.ExtKeyUsage)+len(cert.UnknownExtKeyUsage) == 0 {
		return 3
	}
	for _, usage := range cert.ExtKeyUsage {
		set |= map[x509.ExtKeyUsage]uint8{x509.ExtKeyUsageClientAuth: 1, x509.ExtKeyUsageServerAuth: 2, x509.ExtKeyUsageAny: 3}[usage]
	}
	return set
}

// check returns why no device can be issued on p, if that is so.
func (p path) check() error {
	purposes, depth := uint8(3), 0
	for i, ca := range p {
		if err := checkCritical(ca.Certificate); err != nil {
			return fmt.Errorf("the CA %w", err)
		}
		switch purposes &= purposesOf(ca.Certificate); {
		case ca.PublicKey == nil || ca.PublicKeyAlgorithm == x509.DSA:
			return fmt.Errorf("the CA %s has a kind of key that is not supported: use a CA with an RSA, ECDSA or Ed25519 key", ca.label)
		case !ca.IsCA && !ca.anchor || !mayUse(ca.Certificate, x509.KeyUsageCertSign):
			return fmt.Errorf("%s may not sign certificates: a CA needs basicConstraints CA:TRUE, and the key usage keyCertSign", ca.label)
		case purposes == 0:
			return fmt.Errorf("the CA %s is for another purpose: use one whose extended key usage, if any, has clientAuth or serverAuth", ca.label)
		case ca.BasicConstraintsValid && ca.MaxPathLen >= 0 && depth > ca.MaxPathLen:
			return fmt.Errorf("the path length of the CA %s allows %d CAs below it, and %s is too deep: issue from a CA higher up", ca.label, ca.MaxPathLen, p[0].label)
		}
		if i+1 < len(p) {
			if err := p[i+1].checkIdentified(ca.Certificate); err != nil {
				return err
			}
		}
		if ca.name == ca.issuer {
			continue // a change of key counts towards no limit (6.1.3 b, 6.1.4 l)
		}
		depth++
		if err := p[i+1:].checkNames(claims(ca.Certificate, false)); err != nil {
			return fmt.Errorf("the CA %s is not valid: %w", ca.label, err)
		}
	}
	return nil
}

// checkIssued holds a device's certificate, which p[0] has signed, to the limits of its CAs.
func (p path) checkIssued(cert *x509.Certificate) error {
	purposes := purposesOf(cert)
	for _, ca := range p {
		if purposes &= purposesOf(ca.Certificate); purposes == 0 {
			return fmt.Errorf("%s is for another purpose than the CA %s: issue it with the extended key usage that the CA has", name(cert), ca.label)
		}
	}
	if slices.ContainsFunc(p, func(ca *authority) bool { return len(ca.constraints.permitted)+len(ca.constraints.excluded) > 0 }) {
		if err := p.checkNames(claims(cert, true)); err != nil {
			return fmt.Errorf("%s is not valid: %w", name(cert), err)
		}
	}
	return cmp.Or(p[0].checkIdentified(cert), p.checkPolicies(cert))
}

func (p path) checkNames(all []claim) error {
	for _, ca := range p {
		if err := ca.constraints.check(all); err != nil {
			return fmt.Errorf("the CA %s %w", ca.label, err)
		}
	}
	return nil
}

func (ca *authority) checkIdentified(cert *x509.Certificate) error {
	if !ca.identifiedBy(find(cert.Extensions, oidAuthorityKey)) {
		return fmt.Errorf("%s names another certificate of the CA %s as its issuer: keep that one in the CA file too, or issue this one again",
			name(cert), ca.label)
	}
	return nil
}

// checkPolicies leaves the policy tree to crypto/x509. It matters only where a
// certificate demands an explicit policy (4.2.1.11).
func (p path) checkPolicies(cert *x509.Certificate) error {
	demands := func(c *x509.Certificate) bool { return c.RequireExplicitPolicy > 0 || c.RequireExplicitPolicyZero }
	if !demands(cert) && !slices.ContainsFunc(p, func(ca *authority) bool { return demands(ca.Certificate) }) {
		return nil
	}
	bare := func(c x509.Certificate) *x509.Certificate { // without what is checked elsewhere
		c.NotBefore, c.NotAfter, c.MaxPathLen = time.Time{}, time.Unix(1, 0), -1
		c.RawSubject, c.RawIssuer = []byte(parseDN(c.RawSubject)), []byte(parseDN(c.RawIssuer))
		c.Extensions, c.UnhandledCriticalExtensions = nil, nil
		return &c
	}
	options := x509.VerifyOptions{
		Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(),
		CurrentTime: time.Unix(0, 0), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	}
	options.Roots.AddCert(bare(*p.anchor().Certificate))
	for _, ca := range p[:len(p)-1] {
		options.Intermediates.AddCert(bare(*ca.Certificate))
	}
	if _, err := bare(*cert).Verify(options); err != nil {
		return fmt.Errorf("%s lacks the certificate policy that its CAs demand: issue it with a policy of the CA %s", name(cert), p[0].label)
	}
	return nil
}

// checkDates judges cert and its CAs at the time at. Without cert it judges the CAs alone.
func (v *Verifier) checkDates(cert *x509.Certificate, cas path, at time.Time) *sec.Refusal {
	for _, ca := range cas {
		if at.Before(ca.NotBefore) {
			return refuse(sec.WrongClock, "the clock reads %s, before the CA %s began on %s: if that is past, set the clock",
				date(at), ca.label, date(ca.NotBefore))
		}
	}
	if cert != nil && at.Before(cert.NotBefore) {
		for _, l := range v.lists(cas[0].name) {
			if refusal := l.checkClock(at); refusal != nil {
				return refusal
			}
		}
		return refuse(sec.Expired, "%s is not valid until %s, and the clock reads %s", name(cert), date(cert.NotBefore), date(at))
	}
	for _, ca := range cas {
		if at.After(ca.NotAfter) {
			return refuse(sec.Expired, "the CA %s %s: renew or replace it, put the new certificate in the CA file, and reload",
				ca.label, v.ends("expired", "expires", ca.NotAfter))
		}
	}
	if cert != nil && at.After(cert.NotAfter) {
		return refuse(sec.Expired, "%s %s", name(cert), v.ends("expired", "expires", cert.NotAfter))
	}
	return nil
}

// ends words an end in the past or, for a forecast, in the future.
func (v *Verifier) ends(past, future string, end time.Time) string {
	if now := v.cfg.Now(); now.After(end) {
		return fmt.Sprintf("%s on %s, and the clock reads %s", past, date(end), date(now))
	}
	return future + " on " + date(end)
}
