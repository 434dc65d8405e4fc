package pki

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

const (
	// maxRemembered bounds each cache. An entry takes about 150 octets.
	maxRemembered = 1 << 15
	// maxSteps bounds the search for one CA's paths, which cross-signing multiplies.
	maxSteps = 1000
)

// An authority is one certificate of the CA file. Those with one id are one CA,
// renewed or cross-signed.
type authority struct {
	*x509.Certificate
	name, issuer dn
	key, id      string // digests of its key, and of its name and key
	label        string // for messages
	constraints  constraints
	anchor       bool
	parents      []*authority
	// marks holds its key and the roots above it. CAs that share a name and a mark
	// are one issuer across a change of key (RFC 5280 6.3.3 f).
	marks []string

	paths []path // on which it can issue to a device
	fault error  // why there is none
}

// A path holds a certificate's CAs, from its issuer up to one that is trusted.
type path []*authority

func (p path) anchor() *authority { return p[len(p)-1] }

// authorities finds the paths of certificates. Dates play no part in it, so a
// result holds for ever, and a foreign certificate is never called expired.
type authorities struct {
	all      []*authority
	named    map[dn][]*authority
	verified *cache[[]path]
}

func newAuthorities(certs []*x509.Certificate) (*authorities, error) {
	if len(certs) == 0 {
		return nil, errors.New("there is no CA certificate to validate peers with")
	}
	a := &authorities{named: map[dn][]*authority{}, verified: newCache[[]path](maxRemembered)}
	hasRoot := false
	for _, cert := range certs {
		if slices.ContainsFunc(a.all, func(ca *authority) bool { return ca.Equal(cert) }) {
			continue
		}
		ca, err := newAuthority(cert)
		if err != nil {
			return nil, err
		}
		a.all, a.named[ca.name], hasRoot = append(a.all, ca), append(a.named[ca.name], ca), hasRoot || ca.anchor
	}
	for _, ca := range a.all {
		if slices.ContainsFunc(a.named[ca.name], func(other *authority) bool { return other.id != ca.id }) {
			ca.label += " with serial " + string(serialOf(ca.SerialNumber))
		}
		if ca.anchor {
			continue
		}
		for _, parent := range a.named[ca.issuer] {
			if parent.signed(ca.Certificate) {
				ca.parents = append(ca.parents, parent)
			}
		}
		// Taking one of several roots out of the file must not leave its intermediates trusted.
		ca.anchor = len(ca.parents) == 0 && !hasRoot
	}
	for _, ca := range a.all {
		a.findPaths(ca)
	}
	return a, nil
}

func newAuthority(cert *x509.Certificate) (*authority, error) {
	ca := &authority{Certificate: cert, name: parseDN(cert.RawSubject), issuer: parseDN(cert.RawIssuer), label: name(cert)}
	ca.key = fingerprint(string(cert.RawSubjectPublicKeyInfo))
	ca.id, ca.marks = fingerprint(ca.key+string(ca.name)), []string{ca.key}
	// An old root's own signature may use SHA-1, which is harmless there.
	ca.anchor = ca.name == ca.issuer && verifies(cert, cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature)
	var readable bool
	switch ca.constraints, readable = parseConstraints(cert); {
	case !cert.IsCA && (cert.Version >= 3 || ca.name != ca.issuer): // a version 1 root has no way to say so
		return nil, fmt.Errorf("%s is among the CAs but is no CA's certificate: take it out of the file", name(cert))
	case cert.KeyUsage != 0 && cert.KeyUsage&x509.KeyUsageCertSign == 0:
		return nil, fmt.Errorf("the CA %s may not sign certificates: issue it with the key usage keyCertSign", name(cert))
	case !readable:
		return nil, fmt.Errorf("the name constraints of the CA %s are malformed: issue it again", name(cert))
	}
	return ca, nil
}

func fingerprint(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:16])
}

// findPaths sets ca's paths or its fault, and adds its roots to the marks of its CA.
func (a *authorities) findPaths(ca *authority) {
	var orphaned error
	steps := 0
	var climb func(p path)
	climb = func(p path) {
		top := p.anchor()
		if top.anchor {
			a.mark(ca, top)
			if err := p.check(); err != nil {
				ca.fault = cmp.Or(ca.fault, err)
			} else {
				ca.paths = append(ca.paths, p)
			}
		} else if len(top.parents) == 0 {
			orphaned = cmp.Or(orphaned, a.explainOrphan(top))
		}
		for _, parent := range top.parents {
			if steps++; steps < maxSteps && !slices.ContainsFunc(p, func(below *authority) bool { return below.id == parent.id }) {
				climb(append(slices.Clip(p), parent))
			}
		}
	}
	climb(path{ca})
	if len(ca.paths) > 0 {
		ca.fault = nil
		return
	}
	ca.fault = cmp.Or(ca.fault, orphaned, fmt.Errorf("the CA %s leads to no root: add its root to the CA file", ca.label))
}

func (a *authorities) mark(ca, anchor *authority) {
	marks := []string{anchor.key}
	if anchor.name != anchor.issuer {
		marks = append(marks, alias(anchor.issuer, anchor.AuthorityKeyId))
	}
	for _, same := range a.named[ca.name] {
		if same.id == ca.id {
			same.marks = union(same.marks, marks)
		}
	}
}

// alias is the mark by which a certificate refers to an issuer that is not in the file.
func alias(name dn, keyID []byte) string { return fingerprint("alias " + string(name) + string(keyID)) }

func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(s string) bool { return slices.Contains(b, s) })
}

// kin reports whether two CAs are one issuer, perhaps with two keys.
func (ca *authority) kin(other *authority) bool {
	return ca.name == other.name && overlap(ca.marks, other.marks)
}

// issuesCAs reports whether ca has another CA below it, and so may have no devices of its own.
func (a *authorities) issuesCAs(ca *authority) bool {
	return slices.ContainsFunc(a.all, func(below *authority) bool { return below.id != ca.id && slices.Contains(below.parents, ca) })
}

func (a *authorities) explainOrphan(ca *authority) error {
	if err := weakSignature(ca.Certificate); err != nil {
		return err
	}
	return fmt.Errorf("the CA %s is no root, and its own issuer is missing from the CA file: if it is to be trusted, "+
		"add the certificate of %.100q whose key signed it", ca.label, ca.Issuer.String())
}

// signed reports whether ca's key signed cert, with an algorithm that can be trusted.
func (ca *authority) signed(cert *x509.Certificate) bool {
	return !slices.Contains(weakAlgorithms, cert.SignatureAlgorithm) &&
		verifies(ca.Certificate, cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature)
}

var weakAlgorithms = []x509.SignatureAlgorithm{x509.MD5WithRSA, x509.SHA1WithRSA, x509.ECDSAWithSHA1, x509.DSAWithSHA1, x509.DSAWithSHA256}

// weakSignature explains a signature that was not accepted, if its algorithm is the cause.
func weakSignature(cert *x509.Certificate) error {
	const fix = "issue it again with RSA, ECDSA or Ed25519, and SHA-256 or longer"
	switch {
	case slices.Contains(weakAlgorithms, cert.SignatureAlgorithm):
		return fmt.Errorf("%s is signed with %v, which is not accepted: %s", name(cert), cert.SignatureAlgorithm, fix)
	case cert.SignatureAlgorithm == x509.UnknownSignatureAlgorithm:
		return fmt.Errorf("%s is signed with an algorithm that is not supported: %s", name(cert), fix)
	}
	return nil
}

// verifies takes an unknown algorithm for RSA-PSS, which crypto/x509 knows with one
// length of salt only, and not with the one that OpenSSL chooses.
func verifies(signer *x509.Certificate, algorithm x509.SignatureAlgorithm, signed, signature []byte) bool {
	key, isRSA := signer.PublicKey.(*rsa.PublicKey)
	if algorithm != x509.UnknownSignatureAlgorithm || !isRSA {
		return signer.CheckSignature(algorithm, signed, signature) == nil
	}
	return slices.ContainsFunc([]crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512}, func(hash crypto.Hash) bool {
		return rsa.VerifyPSS(key, hash, sum(hash, signed), signature, nil) == nil
	})
}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// identifiedBy reports whether an authority key identifier, which may be absent,
// fits this very certificate (RFC 5280 4.2.1.1). easy-rsa's name its serial number too.
func (ca *authority) identifiedBy(extension cryptobyte.String) bool {
	var keyID, issuer, number cryptobyte.String
	fields := contents(extension)
	if !fields.ReadOptionalASN1(&keyID, nil, field(0)) || !fields.ReadOptionalASN1(&issuer, nil, constructed(1)) ||
		!fields.ReadOptionalASN1(&number, nil, field(2)) {
		return false
	}
	names, _ := readNames(issuer)
	i := slices.IndexFunc(names, func(n generalName) bool { return n.form == directoryName })
	return (len(keyID) == 0 || len(ca.SubjectKeyId) == 0 || bytes.Equal(keyID, ca.SubjectKeyId)) &&
		(len(number) == 0 || bytes.Equal(bytes.TrimLeft(number, "\x00"), ca.SerialNumber.Bytes())) &&
		(i < 0 || names[i].value == string(ca.issuer))
}

// mayUse reports whether cert's key usage, if it has one, includes usage.
func mayUse(cert *x509.Certificate, usage x509.KeyUsage) bool {
	return cert.KeyUsage&usage != 0 || find(cert.Extensions, oidKeyUsage) == nil
}
