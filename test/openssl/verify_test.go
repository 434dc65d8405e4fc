//go:build interop

package openssl_test

import (
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

const admitted sec.Reason = ""

type verifier struct {
	*pki.Verifier
	t *testing.T
}

func (c ca) verifier(file string, cfg pki.Config) verifier {
	c.t.Helper()
	var err error
	cfg.CAs, err = credential.Certificates(c.path(file))
	check(c.t, err)
	cfg.Timeout = rig.Patience
	v, err := pki.New(cfg)
	check(c.t, err)
	c.t.Cleanup(func() { v.Close() })
	return verifier{v, c.t}
}

func (v verifier) expect(cert *x509.Certificate, want sec.Reason) {
	v.t.Helper()
	err := v.Verify(v.t.Context(), cert)
	refusal := new(sec.Refusal)
	if errors.As(err, &refusal); refusal.Reason != want || (err == nil) != (want == admitted) {
		v.t.Errorf("%s: got %v, want %q", cert.Subject, err, want)
	}
}

func stamp(fromNow time.Duration) string {
	return time.Now().Add(fromNow).UTC().Format("20060102150405Z")
}

func TestKindsOfCA(t *testing.T) {
	for name, kind := range map[string]struct{ key, settings, signing string }{
		"P-256":              {p256, numbered, ""},
		"version 1 CRLs":     {p256, "", ""},
		"P-384":              {"-newkey ec -pkeyopt ec_paramgen_curve:P-384", numbered, "-md sha384"},
		"RSA":                {"-newkey rsa:2048", numbered, ""},
		"RSA-PSS":            {"-newkey rsa:2048", numbered, "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"},
		"RSA-PSS, long salt": {"-newkey rsa:2048", numbered, "-sigopt rsa_padding_mode:pss"},
		"Ed25519":            {"-newkey ed25519", numbered, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newRoot(t, kind.key, kind.settings)
			good, lost := c.issue("good", "-extensions device "+kind.signing), c.issue("lost", kind.signing)
			v := c.verifier("ca.crt", pki.Config{CRLs: []string{c.crl("-crl_lastupdate " + stamp(-time.Hour) + " " + kind.signing)}})
			older := c.read("ca.crl")
			v.expect(lost, admitted)

			c.revoke("lost", "")
			c.crl(kind.signing)
			v.expect(good, admitted)
			v.expect(lost, sec.Revoked)
			if text := c.openssl("crl -in ca.crl -noout -text"); strings.Contains(text, "Version 1") != (kind.settings == "") {
				t.Errorf("not the version that was meant:\n%s", text)
			}
			testpki.WriteFile(t, c.path("ca.crl"), older)
			v.expect(lost, sec.Revoked)

			asking := c.verifier("ca.crt", pki.Config{OCSP: c.responder("ca", strings.NewReplacer("-sigopt", "-rsigopt", "-md", "-rmd").Replace(kind.signing))})
			asking.expect(good, admitted)
			asking.expect(lost, sec.Revoked)
		})
	}
}

// `openssl x509 -req` with no extension file makes version 1 certificates, up to OpenSSL 3.1.
func TestCertificatesWithoutExtensions(t *testing.T) {
	t.Parallel()
	c := newFolder(t, "")
	c.openssl("req -x509 %s -nodes -subj /CN=root -keyout ca.key -out ca.crt", p256)
	for _, issue := range [][2]string{{"badge", "ca"}, {"forged", "badge"}} {
		c.request(issue[0])
		c.openssl("x509 -req -in %s.csr -CA %s.crt -CAkey %[2]s.key -CAcreateserial -out %[1]s.crt", issue[0], issue[1])
	}
	v := c.verifier("ca.crt", pki.Config{})
	v.expect(c.certificate("badge"), admitted)
	v.expect(c.certificate("forged"), sec.Untrusted)
	v.expect(c.certificate("ca"), sec.Untrusted)
	if _, err := pki.New(pki.Config{CAs: []*x509.Certificate{c.certificate("ca"), c.certificate("badge")}}); err == nil {
		t.Error("a badge is taken for an intermediate")
	}
}

func TestCRLOptions(t *testing.T) {
	t.Parallel()
	c := newRoot(t, p256, numbered)
	good := c.issue("good", "")
	var lost []*x509.Certificate
	for name, options := range map[string]string{
		"stolen": "-crl_compromise " + stamp(-time.Hour), "held": "-crl_hold holdInstructionReject", "left": "-crl_reason affiliationChanged",
	} {
		lost = append(lost, c.issue(name, ""))
		c.revoke(name, options)
	}
	expect := func(file string, want sec.Reason) {
		t.Helper()
		v := c.verifier("ca.crt", pki.Config{CRLs: []string{c.path(file)}})
		v.expect(good, want)
		for _, cert := range lost {
			v.expect(cert, sec.Revoked)
		}
	}
	c.crl("-crldays 20000") // its end is a GeneralizedTime
	c.openssl("crl -in ca.crl -outform DER -out ca.der")
	c.openssl("crl -in ca.crl -text -out ca.txt")
	for _, file := range []string{"ca.crl", "ca.der", "ca.txt"} {
		expect(file, admitted)
	}
	c.crl("-crlexts scoped")
	expect("ca.crl", admitted)
	c.crl("-crl_lastupdate " + stamp(-2*time.Hour) + " -crl_nextupdate " + stamp(-time.Hour))
	expect("ca.crl", sec.RevocationUnknown)

	if _, err := pki.New(pki.Config{CAs: []*x509.Certificate{c.certificate("ca")}, CRLs: []string{c.crl("-crlexts unknown")}}); err == nil {
		t.Error("an unknown critical extension is passed over")
	}
}

// On each certificate, `openssl verify` and we must agree.
func TestAgreesWithOpenSSLVerify(t *testing.T) {
	t.Parallel()
	root := newRoot(t, p256, numbered)
	c := root.intermediate("issuing")
	c.issue("good", "-extensions device")
	c.issue("lost", "-extensions device")
	c.issue("old", "-startdate "+stamp(-2*time.Hour)+" -enddate "+stamp(-time.Hour))
	c.issue("early", "-startdate "+stamp(time.Hour))
	c.issue("responder", "-extensions responder")
	c.revoke("lost", "")
	crls := []string{root.crl(""), c.crl("")}
	v := c.verifier("chain.crt", pki.Config{CRLs: crls})

	agree := func(name string, ours sec.Reason, theirs string) {
		t.Helper()
		v.expect(c.certificate(name), ours)
		testpki.WriteFile(t, c.path("all.crl"), append(root.read("ca.crl"), c.read("ca.crl")...))
		out, _ := c.try("verify -CAfile chain.crt -CRLfile all.crl -crl_check_all -purpose sslclient %s.crt", name)
		if !strings.Contains(out, theirs) {
			t.Errorf("%s: openssl does not say %q:\n%s", name, theirs, out)
		}
	}
	agree("good", admitted, "OK")
	agree("lost", sec.Revoked, "certificate revoked")
	agree("old", sec.Expired, "has expired")
	agree("early", sec.Expired, "not yet valid")
	agree("responder", sec.Untrusted, "certificate purpose")
	root.revoke("issuing", "")
	root.crl("")
	agree("good", sec.Revoked, "certificate revoked")
}

func TestOCSP(t *testing.T) {
	t.Parallel()
	c := newRoot(t, p256, numbered).intermediate("issuing")
	good, lost := c.issue("good", "-extensions device"), c.issue("lost", "-extensions device")
	c.issue("responder", "-extensions responder")
	c.revoke("lost", "-crl_reason keyCompromise")
	c.request("unrecorded")
	c.openssl("x509 -req -in unrecorded.csr -CA ca.crt -CAkey ca.key -set_serial 7 -out unrecorded.crt")

	for _, how := range [][2]string{{"ca", ""}, {"ca", "-resp_no_certs -resp_key_id"}, {"responder", "-nmin 10"}, {"responder", "-rother chain.crt"}} {
		v := c.verifier("chain.crt", pki.Config{OCSP: c.responder(how[0], how[1])})
		v.expect(good, admitted)
		v.expect(lost, sec.Revoked)
		v.expect(c.certificate("unrecorded"), sec.RevocationUnknown)
	}
	for _, how := range [][2]string{{"good", ""}, {"ca", "-badsig"}} {
		c.verifier("chain.crt", pki.Config{OCSP: c.responder(how[0], how[1])}).expect(good, sec.RevocationUnknown)
	}
}
