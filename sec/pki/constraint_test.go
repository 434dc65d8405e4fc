package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"testing"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

// A confined CA must not issue anything that a door would match with another's name or pattern.
func TestNoSpellingOfAPeersNameEscapesAConstraint(t *testing.T) {
	ca := testpki.NewCA(t, "tenant", func(c *x509.Certificate) {
		c.PermittedDNSDomains, c.PermittedEmailAddresses = []string{"tenant.example"}, []string{"tenant.example"}
	})
	f := start(t, Config{}, ca)
	for name, want := range map[string]sec.Reason{
		"badge.tenant.example":    admitted,
		" Zoë.tenant.example ":    admitted,
		"zoe@tenant.example":      admitted,
		"Dr. J.Smith @ reception": admitted,
		"badge.hq.example":        sec.Untrusted,
		"badge.hq.example ":       sec.Untrusted,
		"\u00a0badge.hq":          sec.Untrusted,
		"\u212aiosk.hq":           sec.Untrusted, // the kelvin sign, which is tidied to K
		"a b.hq.example":          sec.Untrusted,
		"*.hq.example":            sec.Untrusted,
		"zoe@hq.example ":         sec.Untrusted,
		"a b@hq.example":          sec.Untrusted,
		"a://b@hq.example":        sec.Untrusted,
	} {
		f.expect(ca.Leaf(name), want)
	}

	only := func(uri string) *testpki.Identity {
		return ca.Leaf("", func(c *x509.Certificate) {
			c.Subject, c.URIs = pkix.Name{Organization: []string{"tenant"}}, []*url.URL{must(url.Parse(uri))}
		})
	}
	f.expect(only("spiffe://site/badge"), admitted)
	f.expect(only("badge.hq.example"), sec.Untrusted, "outside its name constraints")
}
