//go:build interop

package openssl_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/testpki"
)

// agree checks that good.crt gets in and lost.crt is revoked, by us and by OpenSSL, and returns our warnings.
func (c ca) agree(caFile, crlFile string) []string {
	c.t.Helper()
	v := c.verifier(caFile, pki.Config{CRLs: []string{c.path(crlFile)}, Own: c.certificate("good")})
	v.expect(c.certificate("good"), admitted)
	v.expect(c.certificate("lost"), sec.Revoked)
	out, _ := c.try("verify -CAfile %s -CRLfile %s -crl_check -extended_crl good.crt lost.crt", caFile, crlFile)
	if !strings.Contains(out, "good.crt: OK") || !strings.Contains(out, "certificate revoked") {
		c.t.Errorf("OpenSSL says:\n%s", out)
	}
	return v.Warnings()
}

func (c ca) shell(script string) {
	c.t.Helper()
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
	cmd.Dir = c.dir
	if out, err := cmd.CombinedOutput(); err != nil {
		c.t.Fatalf("%v:\n%s", err, out)
	}
}

func TestEasyRSA(t *testing.T) {
	t.Parallel()
	c := ca{t, t.TempDir()}
	c.shell(`easyrsa() { /usr/share/easy-rsa/easyrsa --batch --use-algo=ec --curve=prime256v1 "$@"; }
		easyrsa init-pki; easyrsa build-ca nopass
		for name in good lost; do easyrsa build-client-full $name nopass; cp pki/issued/$name.crt .; done
		easyrsa revoke lost; easyrsa gen-crl`)
	if warnings := c.agree("pki/ca.crt", "pki/crl.pem"); warnings != nil {
		t.Error(warnings)
	}

	// Its certificates name their issuer's serial number, so a renewed CA needs its old certificate beside it.
	c.openssl("x509 -in pki/ca.crt -signkey pki/private/ca.key -set_serial 7 -days 9000 -out renewed.crt")
	if out, err := c.try("verify -CAfile renewed.crt good.crt"); err == nil {
		t.Errorf("OpenSSL says %s", out)
	}
	v := c.verifier("renewed.crt", pki.Config{Own: c.certificate("good")})
	v.expect(c.certificate("good"), sec.Untrusted)
	if warnings := fmt.Sprint(v.Warnings()); !strings.Contains(warnings, "keep that one in the CA file") {
		t.Error(warnings)
	}
}

func TestCFSSL(t *testing.T) {
	t.Parallel()
	c := ca{t, t.TempDir()}
	c.shell(`request() { echo '{"CN": "'$1'", "key": {"algo": "ecdsa", "size": 256}, "names": [{"C": "DE", "O": "Acme"}]}'; }
		request root | cfssl gencert -initca - | cfssljson -bare ca
		for name in good lost; do
			request $name | cfssl gencert -ca ca.pem -ca-key ca-key.pem - | cfssljson -bare $name; cp $name.pem $name.crt
		done`)
	testpki.WriteFile(t, c.path("serials"), []byte(c.certificate("lost").SerialNumber.String()+"\n"))
	c.shell("cfssl gencrl serials ca.pem ca-key.pem >ca.b64")

	// It prints bare base64, which OpenSSL does not read and we do.
	c.verifier("ca.pem", pki.Config{CRLs: []string{c.path("ca.b64")}}).expect(c.certificate("lost"), sec.Revoked)
	raw, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(c.read("ca.b64"))))
	check(t, err)
	testpki.WriteFile(t, c.path("ca.crl"), testpki.CRLPEM(raw))
	if warnings := c.agree("ca.pem", "ca.crl"); warnings != nil {
		t.Error(warnings)
	}
}

// These CAs cannot be run here, so `openssl ca` writes the extensions that their stock templates have.
func TestModelledCAs(t *testing.T) {
	for title, shape := range map[string]struct{ key, signing, device, list, warning string }{
		"step-ca": {key: p256, device: `keyUsage = critical, digitalSignature
			extendedKeyUsage = serverAuth, clientAuth
			subjectAltName = DNS:badge
			1.3.6.1.4.1.37476.9000.64.1 = DER:300702010104000400`,
			list: "issuingDistributionPoint = critical, @url\n[url]\nfullname = URI:https://ca.example/1.0/crl\nonlyuser = TRUE"},
		"Vault": {key: "-newkey rsa:2048", device: `keyUsage = critical, digitalSignature, keyEncipherment, keyAgreement
			extendedKeyUsage = serverAuth, clientAuth
			subjectAltName = email:ann@acme.example, URI:spiffe://acme.example/badge
			crlDistributionPoints = URI:http://vault.example/v1/pki/crl
			authorityInfoAccess = caIssuers;URI:http://vault.example/v1/pki/ca`},
		"Windows": {key: "-newkey rsa:2048", signing: "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest",
			device: `keyUsage = critical, digitalSignature
			extendedKeyUsage = clientAuth, 1.3.6.1.4.1.311.20.2.2
			subjectAltName = critical, otherName:1.3.6.1.4.1.311.20.2.3;UTF8:ann@acme.example
			crlDistributionPoints = URI:ldap:///CN=Issuing%20CA?certificateRevocationList, URI:http://pki.example/Issuing%20CA.crl
			1.3.6.1.4.1.311.21.7 = DER:300D06082B06010401823715020164`,
			list: `1.3.6.1.4.1.311.21.1 = ASN1:INTEGER:0
			1.3.6.1.4.1.311.21.4 = ASN1:UTCTIME:490101000000Z
			freshestCRL = URI:http://pki.example/Issuing%20CA+.crl
			issuingDistributionPoint = critical, @url
			[url]
			fullname = URI:ldap:///CN=Issuing%20CA?certificateRevocationList`, warning: "delta"},
	} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			c := newRoot(t, shape.key, numbered)
			testpki.WriteFile(t, c.path("ca.cnf"), slices.Concat(c.read("ca.cnf"), []byte("[shape]\n"+shape.device+"\n[shapedlist]\n"+shape.list+"\n")))
			good, lost := c.issue("good", "-extensions shape "+shape.signing), c.issue("lost", "-extensions shape "+shape.signing)
			c.revoke("lost", "")
			crl := c.crl("-crlexts shapedlist " + shape.signing)
			v := c.verifier("ca.crt", pki.Config{CRLs: []string{crl}, Own: good})
			v.expect(good, admitted)
			v.expect(lost, sec.Revoked)
			if got := strings.Join(v.Warnings(), ""); !strings.Contains(got, shape.warning) || shape.warning == "" && got != "" {
				t.Errorf("warnings: %s", got)
			}
			if title != "step-ca" { // whose list OpenSSL takes for another partition's
				c.agree("ca.crt", "ca.crl")
			}
		})
	}
}

// Where we cannot follow OpenSSL, a warning says why.
func TestWhatIsNotSupportedIsWarnedOf(t *testing.T) {
	for want, kind := range map[string][2]string{
		"kind of key that is not supported": {"-newkey ed448", ""},
		"signed with ECDSA-SHA1":            {p256, "-md sha1"},
	} {
		c := newRoot(t, kind[0], numbered)
		door := c.issue("door", kind[1])
		c.openssl("verify -CAfile ca.crt door.crt")
		v := c.verifier("ca.crt", pki.Config{Own: door})
		v.expect(door, sec.Untrusted)
		if got := fmt.Sprint(v.Warnings()); !strings.Contains(got, want) {
			t.Errorf("got %s, want %q", got, want)
		}
	}
}
