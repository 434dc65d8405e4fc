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
	s.expect("nfcsec ca issue badge-8 --request new.csr --bundle", 1, `belongs to "badge-7"`)
}

func TestBadOrdersForABundle(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init", "nfcsec ca issue door-1", fmt.Sprintf(phoneRequest, "phone"), "echo mine >taken.nfcsec")
	const issue = "nfcsec ca issue badge-7 --request phone.csr "
	for flags, want := range map[string]string{
		"--doors 'gate-*'":                      "go with --bundle",
		"--bundle --doors 'gate-['":             "is not a pattern",
		"--bundle --doors ''":                   "is not a pattern",
		"--bundle --doors 'door-*,!door-2'":     "one pattern",
		"--bundle --doors '!door-2'":            "would answer none",
		"--bundle --service a/b":                "--service",
		"--bundle --ttp-certificate door-1.crt": "self-signed",
		"--bundle --ttp-certificate ca/ca.crt":  "self-signed",
		"--bundle --doors $(printf %070000d 0)": "no room",
	} {
		s.expect(issue+flags, 2, want)
	}
	s.expect("nfcsec ca issue badge-7 --bundle", 2, "needs --request")
	s.expect("nfcsec ca issue taken --request phone.csr --bundle", 1, "taken.nfcsec")
	if list := s.list("nfcsec ca list"); len(list) != 1 || s.run("cat taken.nfcsec") != "mine\n" {
		t.Errorf("something was issued: %+v", list)
	}
	s.expect("nfcsec ca issue door-7 --request phone.csr --bundle", 0, "would take this one for a door")
}
