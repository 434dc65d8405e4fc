package pki

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/crypto/ocsp"
)

// ocspSkew is how far a responder's clock may be from ours. It is also the
// greatest age of an answer that names no end.
const ocspSkew = 5 * time.Minute

// An answer is a responder's verified word on one certificate.
type answer struct {
	revoked                          bool
	thisUpdate, nextUpdate, received time.Time
}

// current is false for an answer that names no end: newer information is then
// available at all times (RFC 6960 4.2.2.1).
func (a answer) current(now time.Time) bool { return now.Before(a.nextUpdate) }

func (v *Verifier) parseAnswer(data []byte, cert, issuer *x509.Certificate) (answer, error) {
	// The library's check of the signer would take any certificate of the issuer,
	// so that a revoked badge could vouch for itself. Ours follows.
	resp, err := ocsp.ParseResponseForCert(data, cert, nil)
	if err != nil {
		return answer{}, fmt.Errorf("its answer is unusable: %w", err)
	}
	now := v.cfg.Now()
	if err := v.checkSigner(resp, issuer, now); err != nil {
		return answer{}, err
	}
	if !aboutIssuer(resp, cert, issuer) {
		return answer{}, errors.New("its answer is about another CA's certificate")
	}
	a := answer{revoked: resp.Status == ocsp.Revoked, thisUpdate: resp.ThisUpdate, nextUpdate: resp.NextUpdate, received: now}
	end := a.nextUpdate
	if end.IsZero() {
		end = a.thisUpdate.Add(ocspSkew)
	}
	switch {
	case a.revoked: // however old
	case resp.Status != ocsp.Good:
		return answer{}, errors.New("it does not know the certificate")
	case a.thisUpdate.Sub(now) > ocspSkew:
		return answer{}, fmt.Errorf("its answer is dated %s, but the clock reads %s", date(a.thisUpdate), date(now))
	case now.After(end):
		return answer{}, fmt.Errorf("its answer ran out on %s, and the clock reads %s", date(end), date(now))
	}
	return a, nil
}

// checkSigner admits the issuer, and a responder that it has appointed (RFC 6960 4.2.2.2).
func (v *Verifier) checkSigner(resp *ocsp.Response, issuer *x509.Certificate, now time.Time) error {
	if resp.CheckSignatureFrom(issuer) == nil {
		return nil
	}
	signer := resp.Certificate
	switch {
	case signer == nil || !issued(issuer, signer) || resp.CheckSignatureFrom(signer) != nil:
		return fmt.Errorf("its answer is signed neither by the CA %s nor by a responder of that CA", name(issuer))
	case !slices.Contains(signer.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning):
		return fmt.Errorf("its signer %s lacks the extended key usage OCSPSigning", name(signer))
	case now.Before(signer.NotBefore) || now.After(signer.NotAfter):
		return fmt.Errorf("its signer %s is outside its validity period", name(signer))
	case v.listing(signer, issuer) != nil:
		return fmt.Errorf("its signer %s is revoked", name(signer))
	}
	return nil
}

// aboutIssuer checks the issuer in the CertID, which the library picks by serial
// number alone. One responder may serve several CAs.
func aboutIssuer(resp *ocsp.Response, cert, issuer *x509.Certificate) bool {
	request, err := ocsp.CreateRequest(cert, issuer, &ocsp.RequestOptions{Hash: resp.IssuerHash})
	if err != nil {
		return false
	}
	want, err := ocsp.ParseRequest(request)
	if err != nil {
		return false
	}
	var fields, responderID, singles cryptobyte.String
	var tag der.Tag
	if s := cryptobyte.String(resp.TBSResponseData); !s.ReadASN1(&fields, der.SEQUENCE) ||
		!fields.SkipOptionalASN1(der.Tag(0).ContextSpecific().Constructed()) ||
		!fields.ReadAnyASN1(&responderID, &tag) || !fields.SkipASN1(der.GeneralizedTime) ||
		!fields.ReadASN1(&singles, der.SEQUENCE) {
		return false
	}
	for {
		var single, id, nameHash, keyHash cryptobyte.String
		var serial big.Int
		if !singles.ReadASN1(&single, der.SEQUENCE) || !single.ReadASN1(&id, der.SEQUENCE) || !id.SkipASN1(der.SEQUENCE) ||
			!id.ReadASN1(&nameHash, der.OCTET_STRING) || !id.ReadASN1(&keyHash, der.OCTET_STRING) || !id.ReadASN1Integer(&serial) {
			return false
		}
		if serial.Cmp(cert.SerialNumber) == 0 {
			return bytes.Equal(nameHash, want.IssuerNameHash) && bytes.Equal(keyHash, want.IssuerKeyHash)
		}
	}
}
