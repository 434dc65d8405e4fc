package pki

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

func usage(u x509.KeyUsage) testpki.Option { return func(c *x509.Certificate) { c.KeyUsage = u } }

func purposes(p ...x509.ExtKeyUsage) testpki.Option {
	return func(c *x509.Certificate) { c.ExtKeyUsage = p }
}

var unknownCritical = pkix.Extension{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 32473, 1}, Critical: true, Value: []byte{5, 0}}

func TestVerify(t *testing.T) {
	now := time.Now()
	root := testpki.NewCA(t, "root")
	mid := root.Intermediate("mid")
	low := mid.Intermediate("low")
	lapsed := root.Intermediate("lapsed", testpki.Expired())
	last := root.Intermediate("last", func(c *x509.Certificate) { c.MaxPathLenZero = true })
	tooDeep := last.Intermediate("too deep")
	mailOnly := root.Intermediate("mail only", purposes(x509.ExtKeyUsageEmailProtection))
	fenced := root.Intermediate("fenced", func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"site.example"} })
	foreign := testpki.NewCA(t, "foreign")
	orphan := foreign.Intermediate("orphan")
	dns := func(name string) testpki.Option { return func(c *x509.Certificate) { c.DNSNames = []string{name} } }

	f := start(t, Config{}, low, tooDeep, orphan, root, mid, lapsed, last, mailOnly, fenced, root)
	for _, c := range []struct {
		id     *testpki.Identity
		want   sec.Reason
		detail string
	}{
		{root.Leaf("direct"), admitted, ""},
		{low.Leaf("two intermediates"), admitted, ""},
		{last.Leaf("within the path length"), admitted, ""},
		{root.Leaf("no key usage", usage(0)), admitted, ""},
		{root.Leaf("client", purposes(x509.ExtKeyUsageClientAuth)), admitted, ""},
		{root.Leaf("server", purposes(x509.ExtKeyUsageServerAuth)), admitted, ""},
		{fenced.Leaf("inside", dns("a.site.example")), admitted, ""},

		{foreign.Leaf("foreign"), sec.Untrusted, "not in the CA file"},
		{foreign.Leaf("foreign and expired", testpki.Expired()), sec.Untrusted, "not in the CA file"},
		{testpki.NewCA(t, "root").Leaf("same issuer name"), sec.Untrusted, "does not validate under"},
		{testpki.SelfSigned(t, "self-signed"), sec.Untrusted, ""},
		{root.Intermediate("unlisted").Leaf("unlisted intermediate"), sec.Untrusted, "not in the CA file"},
		{orphan.Leaf("root left out"), sec.Untrusted, "own issuer is missing"},
		{root.Leaf("badge").Leaf("issued by a badge"), sec.Untrusted, ""},
		{tooDeep.Leaf("beyond the path length"), sec.Untrusted, ""},
		{fenced.Leaf("outside", dns("a.other.example")), sec.Untrusted, ""},
		{root, sec.Untrusted, "key of the CA"},
		{mid, sec.Untrusted, "key of the CA"},
		{root.Intermediate("another CA"), sec.Untrusted, "CA:FALSE"},
		{root.Leaf("agrees only", usage(x509.KeyUsageKeyAgreement)), sec.Untrusted, "digitalSignature"},
		{root.Leaf("responder", purposes(x509.ExtKeyUsageOCSPSigning)), sec.Untrusted, "another purpose"},
		{mailOnly.Leaf("under a mail CA"), sec.Untrusted, "another purpose"},
		{root.Leaf("critical", func(c *x509.Certificate) { c.ExtraExtensions = []pkix.Extension{unknownCritical} }), sec.Untrusted, "critical"},

		{root.Leaf("expired", testpki.Expired()), sec.Expired, "expired on"},
		{root.Leaf("early", testpki.Valid(now.Add(day), now.Add(2*day))), sec.Expired, "not valid until"},
		{lapsed.Leaf("under an expired CA"), sec.Expired, `the CA "lapsed"`},
	} {
		for range 2 { // the second is from the cache
			f.expect(c.id, c.want)
			if c.detail != "" {
				f.expect(c.id, c.want, c.detail)
			}
		}
	}
	f.warns(`CA "too deep" is refused: the path length`, `CA "orphan" is no root`, `CA "lapsed" expired`, `CA "mail only" is for another purpose`)
}

func TestIntermediatesAlone(t *testing.T) {
	root := testpki.NewCA(t, "root")
	mid := root.Intermediate("mid")
	low := mid.Intermediate("low")
	f := start(t, Config{}, low, mid)
	f.expect(mid.Leaf("a"), admitted)
	f.expect(low.Leaf("b"), admitted)
	f.expect(root.Leaf("above"), sec.Untrusted)
	f.expect(root.Intermediate("sibling").Leaf("beside"), sec.Untrusted)
}

func TestOnlyACertificateThatSignedItselfIsARoot(t *testing.T) {
	retired, other := testpki.NewCA(t, "root"), testpki.NewCA(t, "other")
	// It bears its issuer's name and no key identifiers, as the link of a change of key may.
	link := retired.Intermediate("root")
	link.Certificate.AuthorityKeyId, link.Certificate.SubjectKeyId = nil, nil
	badge := link.Leaf("badge")
	start(t, Config{}, other, link).expect(badge, sec.Untrusted, "is no root")
	start(t, Config{}, retired, link).expect(badge, admitted)
	start(t, files(t, retired.CRL(link)), retired, link).expect(badge, sec.Revoked, `"root"`)
}

func TestExplicitPolicy(t *testing.T) {
	policy := func(last uint64) testpki.Option {
		return func(c *x509.Certificate) {
			c.Policies = []x509.OID{must(x509.OIDFromInts([]uint64{1, 3, 6, 1, 4, 1, 32473, last}))}
		}
	}
	root := testpki.NewCA(t, "root")
	mid := root.Intermediate("mid", policy(1), func(c *x509.Certificate) {
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 36}, Critical: true, Value: []byte{0x30, 3, 0x80, 1, 0}}}
	})
	f := start(t, Config{}, root, mid)
	f.expect(mid.Leaf("with", policy(1)), admitted)
	f.expect(mid.Leaf("with another", policy(2)), sec.Untrusted, "certificate policy")
	f.expect(mid.Leaf("without"), sec.Untrusted, "certificate policy")
}

// An app is given the common name, so it is confined even where OpenSSL looks only at the alternative names.
func TestTheCommonNameIsConfined(t *testing.T) {
	ca := testpki.NewCA(t, "tenant", func(c *x509.Certificate) {
		c.PermittedDNSDomains, c.PermittedEmailAddresses, c.PermittedURIDomains = []string{"tenant.example"}, []string{"tenant.example"}, []string{"tenant.example"}
		c.ExcludedDNSDomains = []string{"boss.tenant.example"}
		c.PermittedIPRanges = []*net.IPNet{{IP: net.IP{192, 0, 2, 0}, Mask: net.CIDRMask(24, 32)}}
	})
	f := start(t, Config{}, ca)
	for subject, want := range map[string]sec.Reason{
		"badge-1": admitted, "Ann B. Cole": admitted, "Badge-1.Tenant.example": admitted, "ann@tenant.example": admitted,
		"spiffe://tenant.example/ann": admitted, "192.0.2.7": admitted,
		"badge-1.hq.example": sec.Untrusted, "badge-1.nottenant.example": sec.Untrusted, "a.boss.tenant.example": sec.Untrusted,
		"ann@hq.example": sec.Untrusted, "ann@sub.tenant.example": sec.Untrusted, "spiffe://hq.example/ann": sec.Untrusted,
		"192.0.3.7": sec.Untrusted, "2001:db8::1": sec.Untrusted, "hq.example\x00.tenant.example": sec.Untrusted,
	} {
		f.expect(ca.Leaf(subject, func(c *x509.Certificate) { c.DNSNames = []string{"a.tenant.example"} }), want)
	}
	f.expect(ca.Leaf("badge-1.hq.example"), sec.Untrusted, `may not issue "badge-1.hq.example"`)
	f.expect(ca.Leaf("any", func(c *x509.Certificate) { c.DNSNames = []string{"*.tenant.example"} }), sec.Untrusted, "exclude")
}

func TestRenewedCA(t *testing.T) {
	old := testpki.NewCA(t, "root", testpki.Expired())
	renewed, rekeyed := old.Reissue(old), testpki.NewCA(t, "root")
	badge := old.Leaf("badge")
	start(t, Config{}, old, rekeyed).expect(badge, sec.Expired)
	start(t, Config{}, old, renewed).expect(badge, admitted)
	start(t, Config{}, renewed, old).expect(badge, admitted)
	start(t, Config{}, old, rekeyed).expect(rekeyed.Leaf("new"), admitted)
}

func TestDatesAreCheckedOnEveryCall(t *testing.T) {
	now := time.Now()
	ca := testpki.NewCA(t, "ca", testpki.Valid(now.Add(-day), now.Add(9*day)))
	badge := ca.Leaf("badge", testpki.Valid(now.Add(-time.Hour), now.Add(day)))
	f := start(t, Config{}, ca)
	f.expect(badge, admitted)
	f.advance(2 * day)
	f.expect(badge, sec.Expired)
	f.advance(-time.Duration(f.now().UnixNano())) // a board with no battery
	f.expect(badge, sec.WrongClock, "the clock reads 1970")
	f.expect(testpki.SelfSigned(t, "stranger"), sec.Untrusted)
}

func TestNoAlteredCertificatePasses(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	f := start(t, Config{}, ca)
	f.expect(badge, admitted)
	for i := range badge.Certificate.Raw {
		raw := bytes.Clone(badge.Certificate.Raw)
		raw[i] ^= 0x10
		if cert, err := x509.ParseCertificate(raw); err == nil {
			f.expect(&testpki.Identity{Certificate: cert}, sec.Untrusted)
		}
	}
}

func TestNewRefusesBadSettings(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	cas := testpki.Certificates(ca)
	for want, cfg := range map[string]Config{
		"no CA certificate":  {},
		"no CA's":            {CAs: testpki.Certificates(ca, ca.Leaf("badge"))},
		"keyCertSign":        {CAs: testpki.Certificates(testpki.NewCA(t, "ca", usage(x509.KeyUsageCRLSign)))},
		"OCSP responder":     {CAs: cas, OCSP: "ocsp.example"},
		"neither a file":     {CAs: cas, CRLs: []string{"ldap://example/crl"}},
		"no such file":       {CAs: cas, CRLs: []string{t.TempDir() + "/missing"}},
		"not a regular file": {CAs: cas, CRLs: []string{t.TempDir()}},
		"negative":           {CAs: cas, Timeout: -1},
	} {
		_, err := New(cfg)
		mentions(t, err, want)
	}
}

func TestCacheIsBounded(t *testing.T) {
	c := newCache[int](8)
	for i := range 100 {
		c.put(digest{byte(i)}, i)
		if got, _ := c.get(digest{byte(i)}); got != i || len(c.entries) > 8 {
			t.Fatalf("after %d: got %d, with %d entries", i, got, len(c.entries))
		}
	}
}
