package pki

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

// response says that id, of ca, is good for a day, unless an edit says otherwise.
func response(ca, signer, id *testpki.Identity, edits ...func(*ocsp.Response)) []byte {
	r := ocsp.Response{
		Status: ocsp.Good, SerialNumber: id.Certificate.SerialNumber, Certificate: signer.Certificate,
		ThisUpdate: time.Now(), NextUpdate: time.Now().Add(day), RevokedAt: time.Now(),
	}
	for _, edit := range edits {
		edit(&r)
	}
	return must(ocsp.CreateResponse(ca.Certificate, signer.Certificate, r, signer.Key))
}

func status(s int) func(*ocsp.Response) { return func(r *ocsp.Response) { r.Status = s } }

func dated(age, life time.Duration) func(*ocsp.Response) {
	return func(r *ocsp.Response) {
		r.ThisUpdate, r.NextUpdate = time.Now().Add(-age), time.Time{}
		if life > 0 {
			r.NextUpdate = r.ThisUpdate.Add(life)
		}
	}
}

func TestOCSPAnswers(t *testing.T) {
	root, foreign := testpki.NewCA(t, "root"), testpki.NewCA(t, "ca")
	ca := root.Intermediate("ca")
	badge := ca.Leaf("badge")
	signing := purposes(x509.ExtKeyUsageOCSPSigning)
	delegate, dismissed := ca.Leaf("responder", signing), ca.Leaf("dismissed", signing)
	embed := func(c *x509.Certificate) func(*ocsp.Response) { return func(r *ocsp.Response) { r.Certificate = c } }
	critical := func(r *ocsp.Response) { r.ExtraExtensions = []pkix.Extension{unknownCritical} }
	const unknown = sec.RevocationUnknown

	for title, c := range map[string]struct {
		handler http.HandlerFunc
		want    sec.Reason
		details []string
	}{
		"from the CA":         {reply(response(ca, ca, badge)), admitted, nil},
		"with no certificate": {reply(response(ca, ca, badge, embed(nil))), admitted, nil},
		"from a delegate":     {reply(response(ca, delegate, badge)), admitted, nil},
		"root first":          {reply(withCertificates(response(ca, delegate, badge), root, ca, badge, delegate)), admitted, nil},
		"by SHA-256":          {reply(response(ca, ca, badge, func(r *ocsp.Response) { r.IssuerHash = crypto.SHA256 })), admitted, nil},
		"recent, no end":      {reply(response(ca, ca, badge, dated(0, 0))), admitted, nil},
		"revoked":             {reply(response(ca, delegate, badge, status(ocsp.Revoked))), sec.Revoked, nil},
		"revoked long ago":    {reply(response(ca, ca, badge, status(ocsp.Revoked), dated(9*day, day))), sec.Revoked, nil},

		"unknown":            {reply(response(ca, ca, badge, status(ocsp.Unknown))), unknown, []string{"does not know"}},
		"stale":              {reply(response(ca, ca, badge, dated(2*day, day))), unknown, []string{"ran out"}},
		"old, no end":        {reply(response(ca, ca, badge, dated(time.Hour, 0))), unknown, []string{"ran out"}},
		"from the future":    {reply(response(ca, ca, badge, dated(-time.Hour, day))), unknown, []string{"is dated"}},
		"from the badge":     {reply(response(ca, badge, badge)), unknown, []string{"OCSPSigning"}},
		"from a foreign CA":  {reply(response(ca, foreign, badge)), unknown, []string{"signed neither"}},
		"foreign, bare":      {reply(response(ca, foreign, badge, embed(nil))), unknown, []string{"signed neither"}},
		"foreign, disguised": {reply(response(ca, foreign, badge, embed(delegate.Certificate))), unknown, nil},
		"foreign delegate":   {reply(response(ca, foreign.Leaf("responder", signing), badge)), unknown, []string{"signed neither"}},
		"expired delegate":   {reply(response(ca, ca.Leaf("old", signing, testpki.Expired()), badge)), unknown, []string{"validity"}},
		"revoked delegate":   {reply(response(ca, dismissed, badge)), unknown, []string{"is revoked"}},
		"for another badge":  {reply(response(ca, ca, ca.Leaf("other"))), unknown, []string{"unusable"}},
		"for another CA's":   {reply(response(foreign, delegate, badge)), unknown, []string{"another CA's"}},
		"critical extension": {reply(response(ca, ca, badge, critical)), unknown, []string{"critical"}},
		"try later":          {reply(ocsp.TryLaterErrorResponse), unknown, []string{"try later"}},
		"empty":              {reply(nil), unknown, []string{"unusable"}},
		"endless":            {endless, unknown, []string{"larger than"}},
	} {
		t.Run(title, func(t *testing.T) {
			cfg := files(t, ca.CRL(dismissed))
			cfg.OCSP = serve(t, c.handler).url
			start(t, cfg, root, ca).expect(badge, c.want, c.details...)
		})
	}
}

// withCertificates puts others in an answer, outside what is signed.
func withCertificates(data []byte, ids ...*testpki.Identity) []byte {
	var outer struct {
		Status asn1.Enumerated
		Body   struct {
			Kind  asn1.ObjectIdentifier
			Basic []byte
		} `asn1:"explicit,tag:0"`
	}
	var basic struct {
		Signed, Algorithm, Signature asn1.RawValue
		Certificates                 []asn1.RawValue `asn1:"explicit,tag:0"`
	}
	must(asn1.Unmarshal(data, &outer))
	must(asn1.Unmarshal(outer.Body.Basic, &basic))
	basic.Certificates = nil
	for _, id := range ids {
		basic.Certificates = append(basic.Certificates, asn1.RawValue{FullBytes: id.Certificate.Raw})
	}
	outer.Body.Basic = must(asn1.Marshal(basic))
	return must(asn1.Marshal(outer))
}

func TestOCSPCache(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	good := reply(response(ca, ca, badge))
	s := serve(t, good)
	f := start(t, Config{OCSP: s.url, Refresh: time.Hour}, ca)
	var taps sync.WaitGroup
	for range 20 {
		taps.Go(func() {
			if _, err := f.verdict(badge); err != nil {
				t.Error(err)
			}
		})
	}
	taps.Wait()
	s.expectRequests(t, 1)

	// An answer is asked for again after Refresh, but bridges an outage until its end.
	s.set(http.NotFound)
	f.advance(2 * time.Hour)
	f.expect(badge, admitted)
	s.expectRequests(t, 2)
	f.advance(day)
	f.expect(badge, sec.RevocationUnknown)

	// A replay does not undo a revocation.
	f.advance(-day)
	s.set(reply(response(ca, ca, badge, status(ocsp.Revoked))))
	f.expect(badge, sec.Revoked)
	s.set(good)
	f.advance(2 * time.Hour)
	f.expect(badge, sec.Revoked)
	s.expectRequests(t, 4)

	// Nor does a reload, with the responder silent.
	s.set(http.NotFound)
	start(t, Config{OCSP: s.url, AllowUnknown: true, Previous: f.Verifier}, ca).expect(badge, sec.Revoked)
}

func TestAGoodAnswerOutlastsAReload(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	s := serve(t, reply(response(ca, ca, badge)))
	f := start(t, Config{OCSP: s.url}, ca)
	f.expect(badge, admitted)
	s.set(http.NotFound)
	start(t, Config{OCSP: s.url, Previous: f.Verifier}, ca).expect(badge, admitted)
	start(t, Config{OCSP: s.url + "/another", Previous: f.Verifier}, ca).expect(badge, sec.RevocationUnknown)
}

func TestOnlyALaterAnswerLiftsARespondersHold(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	s := serve(t, reply(response(ca, ca, badge, dated(time.Minute, 0), status(ocsp.Revoked), func(r *ocsp.Response) { r.RevocationReason = ocsp.CertificateHold })))
	cfg := files(t, ca.CRL())
	cfg.OCSP, cfg.AllowUnknown, cfg.Ledger = s.url, true, new(Ledger)
	start(t, cfg, ca).expect(badge, sec.Revoked)
	for _, handler := range []http.HandlerFunc{http.NotFound, reply(response(ca, ca, badge, dated(2*time.Minute, day)))} {
		s.set(handler)
		start(t, cfg, ca).expect(badge, sec.Revoked, "on hold")
	}
	s.set(reply(response(ca, ca, badge)))
	start(t, cfg, ca).expect(badge, admitted)
}

func TestAPeerThatStaysIsAskedAboutAgain(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	s := serve(t, reply(response(ca, ca, badge, dated(0, 0))))
	f := start(t, Config{OCSP: s.url, Refresh: day}, ca)
	f.expect(badge, admitted)
	s.set(reply(response(ca, ca, badge, status(ocsp.Revoked))))
	check(t, f.Revoked(badge.Certificate))
	f.Close()
	s.expectRequests(t, 1)

	f = start(t, Config{OCSP: s.url}, ca)
	for deadline := time.Now().Add(patience); f.Revoked(badge.Certificate) == nil; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the revocation never shows")
		}
	}
}

func TestAnAnswerWithNoEndIsNotReused(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	s := serve(t, reply(response(ca, ca, badge, dated(0, 0))))
	f := start(t, Config{OCSP: s.url}, ca)
	f.expect(badge, admitted)
	s.set(http.NotFound)
	f.expect(badge, sec.RevocationUnknown)
}

func TestURLsInCertificates(t *testing.T) {
	upper, lower := serve(t, http.NotFound), serve(t, http.NotFound)
	naming := func(s *site) testpki.Option {
		return func(c *x509.Certificate) {
			c.OCSPServer = []string{"ldap://directory.example", s.url}
			c.CRLDistributionPoints, c.IssuingCertificateURL = []string{s.url}, []string{s.url}
		}
	}
	root := testpki.NewCA(t, "root")
	ca := root.Intermediate("ca", naming(upper))
	badge := ca.Leaf("badge", naming(lower))

	start(t, Config{}, root, ca).expect(badge, admitted)
	f := start(t, Config{OCSP: OCSPFromCertificate}, root, ca)
	f.expect(testpki.NewCA(t, "ca").Leaf("forged", naming(lower)), sec.Untrusted)
	f.expect(ca.Leaf("expired", naming(lower), testpki.Expired()), sec.Expired)
	f.expect(root.Leaf("plain"), sec.RevocationUnknown, "names no OCSP responder")
	upper.expectRequests(t, 0)
	lower.expectRequests(t, 0)

	lower.set(reply(response(ca, ca, badge)))
	upper.set(reply(response(root, root, ca, dated(0, 0))))
	f.expect(badge, admitted)
	upper.set(reply(response(root, root, ca, status(ocsp.Revoked))))
	f.expect(badge, sec.Revoked, `"ca"`)
}

func FuzzOCSP(f *testing.F) {
	ca := testpki.NewCA(f, "ca")
	badge := ca.Leaf("badge")
	f.Add(response(ca, ca, badge, status(ocsp.Revoked)))
	f.Add(response(ca, badge, badge))
	f.Add(response(ca, ca, ca.Leaf("other"), func(r *ocsp.Response) { r.Certificate = nil }))
	f.Add(ocsp.TryLaterErrorResponse)
	v := start(f, Config{}, ca)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = (&basicResponse{singles: data}).about(badge.Certificate, v.cas.all[0]) // behind the signature
		if a, err := v.parseAnswer(data, badge.Certificate, v.cas.all[0]); err == nil && !a.revoked {
			t.Fatal("the CA never called this certificate good")
		}
	})
}
