//go:build interop

package provision

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// OpenSSL stands in for the phone.
const phoneRequest = "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=door-1 -keyout %s.key -out %[1]s.csr 2>/dev/null"

func shortHash(data string) string {
	sum := fmt.Sprintf("%X", sha256.Sum256([]byte(data)))
	return strings.Join([]string{sum[:4], sum[4:8], sum[8:12], sum[12:16], sum[16:20]}, " ")
}

func TestABundle(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init", "nfcsec ca ttp", fmt.Sprintf(phoneRequest, "old"), fmt.Sprintf(phoneRequest, "new"))
	out := s.run("nfcsec ca issue badge-7 --request old.csr --bundle --service gate --doors 'gate-*' --doors '!gate-2' --ttp-certificate ttp.crt")

	field := func(kind byte, value string) string {
		return string([]byte{kind, byte(len(value) >> 8), byte(len(value))}) + value
	}
	der := func(file string) string { return s.run("openssl x509 -outform DER -in " + file) }
	site := "nfcsec\x01" + field(1, "gate") + field(2, "gate-*") + field(2, "!gate-2") + field(3, der("ca/ca.crt")) + field(4, der("ttp.crt"))
	if got, _ := os.ReadFile(filepath.Join(s.dir, "badge-7.nfcsec")); string(got) != site+field(5, der("ca/newcerts/*")) {
		t.Errorf("the bundle is %x", got)
	}
	for _, want := range []string{"Key  " + shortHash(s.run("openssl pkey -in old.key -pubout -outform DER")), "CA   " + shortHash(site)} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
	s.expect("openssl verify -CAfile ca/ca.crt -show_chain ca/newcerts/*", 0, "CN = badge-7")

	// A new phone: the advice revokes the old one alone.
	out = s.run("nfcsec ca issue badge-7 --request new.csr --bundle")
	s.run(out[strings.LastIndex(out, "    nfcsec ca revoke"):])
	if list := s.list("nfcsec ca list"); len(list) != 2 || list[0].Reason != "superseded" || list[1].Status != "valid" {
		t.Errorf("%+v", list)
	}
	s.expect("nfcsec ca issue badge-8 --request new.csr --bundle", 1, `belongs to "badge-7"`, "Discard this request")
}

func TestBadOrdersForABundle(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init", "nfcsec ca issue door-1", fmt.Sprintf(phoneRequest, "phone"), "echo mine >taken.nfcsec")
	const issue = "nfcsec ca issue badge-7 --request phone.csr "
	for flags, want := range map[string]string{
		"--doors 'gate-*'":                       "go with --bundle",
		"--bundle --doors 'gate-['":              "is not a pattern",
		"--bundle --doors ''":                    "is not a pattern",
		"--bundle --doors 'door-*,!door-2'":      "one pattern",
		"--bundle --doors '!door-2'":             "would answer none",
		"--bundle --service a/b":                 "--service",
		"--bundle --ttp-certificate door-1.crt":  "self-signed",
		"--bundle --ttp-certificate ca/ca.crt":   "self-signed",
		"--bundle --doors $(printf %0256d 0)":    "up to 255 octets",
		"--bundle --doors 'door-[!]'":            "is not a pattern",
		`--bundle --doors $(printf 'door-\377')`: "is not a pattern",
		"--bundle --service $(printf %0256d 0)":  "shorten it",
		"--bundle $(seq -f --doors=%0255g 120)":  "no room",
	} {
		s.expect(issue+flags, 2, want)
	}
	s.expect("nfcsec ca issue badge-7 --bundle", 2, "needs --request")
	s.expect("nfcsec ca issue taken --request phone.csr --bundle", 1, "taken.nfcsec")
	if list := s.list("nfcsec ca list"); len(list) != 1 || s.run("cat taken.nfcsec") != "mine\n" {
		t.Errorf("something was issued: %+v", list)
	}
	s.expect("nfcsec ca issue door-7 --request phone.csr --bundle", 0, "would take this one for a door")
	if out := s.run("nfcsec ca issue door-7 --request phone.csr --bundle --doors '*' --doors '!door-[!1]' 2>&1"); strings.Contains(out, "for a door") {
		t.Errorf("a name that is shut out is warned of:\n%s", out)
	}
}

func TestNothingIsIssuedThatAPhoneWouldRefuse(t *testing.T) {
	const (
		ec   = " -newkey ec -pkeyopt ec_paramgen_curve:P-256"
		req  = "openssl req -x509 -nodes"
		own  = req + " -subj /CN=Own -keyout ca/ca.key -out ca/ca.crt"
		root = req + " -subj /CN=Root -keyout root.key -out root.crt"
		sub  = " && " + own + ec + " -CA root.crt -CAkey root.key"
		both = " && cat root.crt >>ca/ca.crt"
		pss  = root + " -newkey rsa:2048" + sub + " -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"
		v1   = "openssl req -nodes -subj /CN=Root -keyout root.key" + ec + " | openssl x509 -req -key root.key -out root.crt" +
			sub + " -config /dev/null -addext basicConstraints=CA:TRUE"
	)
	others := func(n int, flags string) string {
		return fmt.Sprintf(" && for n in $(seq %d); do %s -subj /CN=Other$n -keyout other.key %s || exit; done >>ca/ca.crt", n, req, flags)
	}
	for _, c := range []struct{ ca, fault string }{
		{own + " -newkey rsa:2048 -sha1", ""},
		{pss, ""},
		{root + ec + sub + both, ""},
		{v1 + both, ""},
		{own + ec + others(15, "-newkey ed25519"), ""},
		{own + ec + others(16, ec), "17 CAs"},
		{own + ec + others(1, ec+" -addext nsComment=$(printf %04000d 0)"), "more than 4096 octets"},
		{own + " -newkey ed25519", "neither an ECDSA key"},
		{own + " -newkey rsa:1024", "neither an ECDSA key"},
		{pss + both, "RSAPSS"},
		{root + ec + " -addext nameConstraints=permitted\\;DNS:example.com" + sub + both, `"CN=Root" has name constraints`},
		{own + ec + " -addext policyConstraints=requireExplicitPolicy:0", "policy constraints"},
		{own + ec + " -addext inhibitAnyPolicy=critical,0", "critical extension"},
		{v1 + both + others(1, ec), "leads to no root"},
	} {
		t.Run(c.fault, func(t *testing.T) {
			s := newShell(t)
			s.run("nfcsec ca init", "rm ca/ca.crl", c.ca, fmt.Sprintf(phoneRequest, "phone"))
			const issue = "nfcsec ca issue badge-7 --request phone.csr --bundle"
			if c.fault == "" {
				s.run(issue)
				return
			}
			s.expect(issue, 1, "a phone would refuse", c.fault)
			s.expect("nfcsec enroll badge-7 --device libnfc:pn532_uart:/absent", 1, c.fault)
			s.run("test ! -s ca/index.txt")
		})
	}
}
