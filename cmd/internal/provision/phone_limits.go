package provision

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"slices"

	"example.com/nfcsec/sec"
)

// What the app asks of a bundle beyond what a daemon would. docs/reference/android.md has the list.
const (
	maxPattern = 255
	maxCAs     = 16
)

var (
	phoneSignatures = []x509.SignatureAlgorithm{
		x509.ECDSAWithSHA256, x509.ECDSAWithSHA384, x509.ECDSAWithSHA512, x509.SHA256WithRSA, x509.SHA384WithRSA, x509.SHA512WithRSA,
	}
	// Key usage, alternative names, basic constraints, policies and extended key usage.
	phoneExtensions = []string{"2.5.29.15", "2.5.29.17", "2.5.29.19", "2.5.29.32", "2.5.29.37"}
	// Name constraints and policy constraints.
	constraints = []string{"2.5.29.30", "2.5.29.36"}
)

// checkForPhones says why a phone would refuse a bundle of these CAs, the first of which signs its badge.
func checkForPhones(cas []*x509.Certificate) error {
	if len(cas) > maxCAs {
		return fmt.Errorf("it has %d CAs: keep %d at most", len(cas), maxCAs)
	}
	for _, ca := range cas {
		if len(ca.Raw) > sec.MaxCertificate {
			return fmt.Errorf("%q has more than %d octets: take it out, or use another CA", ca.Subject, sec.MaxCertificate)
		}
	}
	ca := cas[0]
	for range cas { // which bounds the climb, should CAs certify each other
		above := slices.IndexFunc(cas, func(c *x509.Certificate) bool { return bytes.Equal(c.RawSubject, ca.RawIssuer) })
		if fault := phoneFault(ca, above >= 0); fault != "" {
			return fmt.Errorf(`%q %s: give phones a CA of their own, from "nfcsec ca init"`, ca.Subject, fault)
		}
		if isRoot(ca) || above < 0 && !slices.ContainsFunc(cas, isRoot) {
			return nil
		}
		if above < 0 {
			break
		}
		ca = cas[above]
	}
	return fmt.Errorf("%q leads to no root of version 3 whose name is spelt the same: add that root, or take all roots out", ca.Subject)
}

func isRoot(ca *x509.Certificate) bool { return bytes.Equal(ca.RawSubject, ca.RawIssuer) }

// phoneFault minds a signature only if the bundle has the issuer, since a phone checks no other.
func phoneFault(ca *x509.Certificate, hasIssuer bool) string {
	key, isRSA := ca.PublicKey.(*rsa.PublicKey)
	oldRoot := isRoot(ca) && ca.SignatureAlgorithm == x509.SHA1WithRSA // nothing rests on a root's own signature
	switch {
	case ca.PublicKeyAlgorithm != x509.ECDSA && (!isRSA || key.N.BitLen() < 2048):
		return "has neither an ECDSA key nor an RSA key of 2,048 bits or more"
	case hasIssuer && !slices.Contains(phoneSignatures, ca.SignatureAlgorithm) && !oldRoot:
		return "is signed with " + ca.SignatureAlgorithm.String()
	case slices.ContainsFunc(ca.Extensions, func(e pkix.Extension) bool {
		return slices.Contains(constraints, e.Id.String()) || e.Critical && !slices.Contains(phoneExtensions, e.Id.String())
	}):
		return "has name constraints, policy constraints or an unknown critical extension"
	}
	return ""
}
