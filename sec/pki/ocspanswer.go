package pki

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/crypto/ocsp"
)

// The reading of an OCSP response (RFC 6960 4.2.1). x/crypto's parser takes the first
// certificate for the signer, knows neither Ed25519 nor RSA-PSS, and picks an answer by serial number alone.

// ocspSkew is how far a responder's clock may be from ours. It is also the
// greatest age of an answer that names no end.
const ocspSkew = 5 * time.Minute

var (
	errMalformedAnswer = errors.New("its answer is unusable, being no OCSP response: check the URL")

	oidBasicResponse = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 1, 1}
	oidNoCheck       = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 1, 5}

	// A response's own word on its algorithm is not signed, so the signer's key is tried with each.
	answerAlgorithms = []x509.SignatureAlgorithm{
		x509.ECDSAWithSHA256, x509.ECDSAWithSHA384, x509.ECDSAWithSHA512, x509.ECDSAWithSHA1, x509.PureEd25519,
		x509.SHA256WithRSA, x509.SHA384WithRSA, x509.SHA512WithRSA, x509.SHA1WithRSA, x509.UnknownSignatureAlgorithm,
	}
)

// An answer is a responder's verified word on one certificate.
type answer struct {
	good, revoked, held              bool // held is a kind of revoked
	thisUpdate, nextUpdate, received time.Time
}

// current is false for an answer that names no end: newer information is then
// available at all times (RFC 6960 4.2.2.1).
func (a answer) current(now time.Time) bool { return now.Before(a.nextUpdate) }

type basicResponse struct {
	signed, signature []byte
	responder         cryptobyte.String // its name, or the hash of its key
	certs             []*x509.Certificate
	singles           cryptobyte.String
	critical          bool // it has a critical extension, and we know none
}

func (v *Verifier) parseAnswer(data []byte, cert *x509.Certificate, issuer *authority) (answer, error) {
	resp, err := parseResponse(data)
	if err != nil {
		return answer{}, err
	}
	now := v.cfg.Now()
	if err := v.checkSigner(resp, issuer, now); err != nil {
		return answer{}, err
	}
	a, err := resp.about(cert, issuer)
	end := a.nextUpdate
	if a.received = now; end.IsZero() {
		end = a.thisUpdate.Add(ocspSkew)
	}
	switch {
	case a.revoked: // however old
	case err != nil:
		return answer{}, err
	case !a.good:
		return answer{}, errors.New("it does not know the certificate: check that it is this CA's responder, and has the CA's latest records")
	case resp.critical:
		return answer{}, errors.New("its answer has a critical extension, which is not supported: have the responder leave that out")
	case a.thisUpdate.Sub(now) > ocspSkew:
		return answer{}, fmt.Errorf("its answer is dated %s, but the clock reads %s: set the one that is wrong", date(a.thisUpdate), date(now))
	case now.After(end):
		return answer{}, fmt.Errorf("its answer ran out on %s, and the clock reads %s: check the responder, and both clocks", date(end), date(now))
	}
	return a, nil
}

func parseResponse(data cryptobyte.String) (*basicResponse, error) {
	var status int
	var wrapped, basic, signed, certs, extensions cryptobyte.String
	var kind asn1.ObjectIdentifier
	outer := contents(data)
	if !outer.ReadASN1Enum(&status) {
		return nil, errMalformedAnswer
	}
	if status != int(ocsp.Success) {
		if status < 0 || status > int(ocsp.Unauthorized) || status == 4 {
			return nil, errMalformedAnswer
		}
		return nil, fmt.Errorf("it declines with %q: check that it is this CA's responder, and see its log", ocsp.ResponseStatus(status))
	}
	r := new(basicResponse)
	var tag der.Tag
	ok := outer.ReadASN1(&wrapped, constructed(0)) && wrapped.ReadASN1(&wrapped, der.SEQUENCE) &&
		wrapped.ReadASN1ObjectIdentifier(&kind) && kind.Equal(oidBasicResponse) && wrapped.ReadASN1(&basic, der.OCTET_STRING) &&
		basic.ReadASN1(&basic, der.SEQUENCE) && basic.ReadASN1Element(&signed, der.SEQUENCE) && basic.SkipASN1(der.SEQUENCE) &&
		basic.ReadASN1BitStringAsBytes(&r.signature) && basic.ReadOptionalASN1(&certs, nil, constructed(0))
	fields := contents(signed)
	if !ok || !fields.SkipOptionalASN1(constructed(0)) || !fields.ReadAnyASN1(&r.responder, &tag) || !fields.SkipASN1(der.GeneralizedTime) ||
		!fields.ReadASN1(&r.singles, der.SEQUENCE) || !fields.ReadOptionalASN1(&extensions, nil, constructed(1)) {
		return nil, errMalformedAnswer
	}
	r.signed, r.critical = signed, anyCritical(extensions)
	certs = contents(certs)
	for raw := cryptobyte.String(nil); certs.ReadASN1Element(&raw, der.SEQUENCE); {
		if cert, err := x509.ParseCertificate(raw); err == nil { // the others cannot be the signer's
			r.certs = append(r.certs, cert)
		}
	}
	return r, nil
}

func anyCritical(extensions cryptobyte.String) (found bool) {
	return !readExtensions(contents(extensions), func(_ asn1.ObjectIdentifier, critical bool, _ cryptobyte.String) { found = found || critical }) || found
}

// checkSigner admits the issuer, and a responder that it has appointed (RFC 6960 4.2.2.2).
func (v *Verifier) checkSigner(r *basicResponse, issuer *authority, now time.Time) error {
	if r.signedBy(issuer.Certificate) {
		return nil
	}
	err := fmt.Errorf("its answer is signed neither by the CA %s nor by a responder whose certificate, from that CA, it includes", issuer.label)
	for _, signer := range r.certs {
		if !r.signedBy(signer) || parseDN(signer.RawIssuer) != issuer.name || !issuer.signed(signer) {
			continue
		}
		switch origin, holds := v.ledger.lookup(signer, issuer); {
		case !slices.Contains(signer.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning): // or a revoked badge could vouch for itself
			err = fmt.Errorf("its signer %s lacks the extended key usage OCSPSigning", name(signer))
		case now.Before(signer.NotBefore) || now.After(signer.NotAfter):
			err = fmt.Errorf("its signer %s is outside its validity period: renew the responder's certificate", name(signer))
		case origin != "" || len(holds) > 0:
			err = fmt.Errorf("its signer %s is revoked: give the responder a new key and certificate", name(signer))
		default:
			if err = checkCritical(signer); err == nil {
				return nil
			}
		}
	}
	return err
}

func (r *basicResponse) signedBy(signer *x509.Certificate) bool {
	var keyHash cryptobyte.String
	if id := r.responder; id.ReadASN1(&keyHash, der.OCTET_STRING) {
		if !hashes(keyHash, keyBits(signer)) {
			return false
		}
	} else if parseDN(r.responder) != parseDN(signer.RawSubject) {
		return false
	}
	return slices.ContainsFunc(answerAlgorithms, func(a x509.SignatureAlgorithm) bool { return verifies(signer, a, r.signed, r.signature) })
}

// about picks the answer on cert. One response may hold several, for several CAs; a revocation wins.
func (r *basicResponse) about(cert *x509.Certificate, issuer *authority) (found answer, err error) {
	err = errors.New("its answer is unusable, being about other certificates")
	for singles := r.singles; !singles.Empty(); {
		var single, id, nameHash, keyHash cryptobyte.String
		if !singles.ReadASN1(&single, der.SEQUENCE) || !single.ReadASN1(&id, der.SEQUENCE) || !id.SkipASN1(der.SEQUENCE) ||
			!id.ReadASN1(&nameHash, der.OCTET_STRING) || !id.ReadASN1(&keyHash, der.OCTET_STRING) {
			return answer{}, errMalformedAnswer
		}
		if number, _ := readSerial(&id); number != serialOf(cert.SerialNumber) {
			continue
		}
		if !hashes(keyHash, keyBits(issuer.Certificate)) || !hashes(nameHash, cert.RawIssuer) && !hashes(nameHash, issuer.RawSubject) {
			if err != nil {
				err = errors.New("its answer is about another CA's certificate")
			}
			continue
		}
		a, ok := r.parseSingle(single)
		switch {
		case !ok:
			return answer{}, errMalformedAnswer
		case err != nil || a.revoked && (!found.revoked || found.held):
			found, err = a, nil
		}
	}
	return found, err
}

func (r *basicResponse) parseSingle(single cryptobyte.String) (a answer, ok bool) {
	var status, next, reason, extensions cryptobyte.String
	var tag der.Tag
	ok = single.ReadAnyASN1(&status, &tag) && readTime(&single, &a.thisUpdate) &&
		single.ReadOptionalASN1(&next, nil, constructed(0)) && (next.Empty() || readTime(&next, &a.nextUpdate)) &&
		single.ReadOptionalASN1(&extensions, nil, constructed(1))
	a.good, a.revoked = tag == field(0), tag == constructed(1)
	code := 0
	a.held = a.revoked && status.SkipASN1(der.GeneralizedTime) && status.ReadASN1(&reason, constructed(0)) &&
		reason.ReadASN1Enum(&code) && code == reasonHold
	r.critical = r.critical || anyCritical(extensions)
	return a, ok
}

// readTime takes fractions of a second, which some responders write.
func readTime(s *cryptobyte.String, t *time.Time) bool {
	var text cryptobyte.String
	if !s.ReadASN1(&text, der.GeneralizedTime) {
		return false
	}
	var err error
	*t, err = time.Parse("20060102150405Z", string(text))
	return err == nil
}

// hashes reports whether digest is a hash of data. Its length shows the algorithm.
func hashes(digest, data []byte) bool {
	return slices.ContainsFunc([]crypto.Hash{crypto.SHA1, crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512}, func(h crypto.Hash) bool {
		return h.Size() == len(digest) && bytes.Equal(sum(h, data), digest)
	})
}

func keyBits(cert *x509.Certificate) (bits []byte) {
	if info := contents(cert.RawSubjectPublicKeyInfo); info.SkipASN1(der.SEQUENCE) {
		info.ReadASN1BitStringAsBytes(&bits)
	}
	return bits
}
