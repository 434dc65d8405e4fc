//go:build interop

package provision

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
)

const (
	verify = "openssl verify -crl_check -CAfile ca/ca.crt -CRLfile ca/ca.crl "
	newKey = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc "
)

func (s shell) crlNumber() int64 {
	s.t.Helper()
	n, err := strconv.ParseInt(strings.TrimSpace(s.run("openssl crl -in ca/ca.crl -noout -crlnumber | cut -d= -f2")), 0, 64)
	if err != nil {
		s.t.Fatal(err)
	}
	return n
}

func TestOpenSSLAcceptsOurFiles(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init", "nfcsec ca issue a", "nfcsec ca issue b", "nfcsec ca request c", "nfcsec ca ttp")
	s.expect(verify+"-auth_level 3 a.crt b.crt", 0, "a.crt: OK", "b.crt: OK")
	s.expect("openssl pkey -in a.key -check -noout", 0, "valid")
	s.expect("openssl req -in c.csr -verify -noout -subject -nameopt RFC2253", 0, "verify OK", "CN=c")
	s.expect("openssl verify -CAfile ca/ca.crt ttp.crt", 2, "self-signed")
	s.expect("nfcsec-ttp --check --certificate ttp.crt --key ttp.key --ca ca/ca.crt --crl ca/ca.crl", 0)

	s.expect("nfcsec ca revoke a --reason keyCompromise", 0, "1 revoked", "lasts 30 days")
	s.expect(verify+"a.crt", 2, "certificate revoked")
	s.expect(verify+"b.crt", 0)
	s.expect("openssl crl -in ca/ca.crl -noout -text", 0, "Key Compromise")

	in := func(days int) string { return fmt.Sprintf("-attime $(($(date +%%s) + %d * 86400)) ", days) }
	s.expect(verify+in(31)+"b.crt", 2, "CRL has expired")
	s.expect("nfcsec ca crl --days 90", 0, "lasts 90 days")
	s.expect(verify+in(89)+"b.crt", 0)
}

// Each tool revokes and renews what the other issued, in one folder.
func TestOpenSSLSharesOurRegister(t *testing.T) {
	s := newShell(t)
	const ca = "(cd ca && openssl ca -config openssl.cnf -batch -utf8 %s)"
	s.run("nfcsec ca init", "nfcsec ca issue 'Zoë B+'", "nfcsec ca issue kept", "nfcsec ca request 'Åsa A+'",
		fmt.Sprintf(ca, "-revoke '../Zoë B+.crt' -crl_reason affiliationChanged"),
		fmt.Sprintf(ca, "-in '../Åsa A+.csr' -out ../theirs.crt"),
		fmt.Sprintf(ca, "-gencrl -out ca.crl"))
	s.expect(verify+"'Zoë B+.crt'", 2, "certificate revoked")
	s.expect(verify+"theirs.crt kept.crt", 0)

	s.run("nfcsec ca renew 'Åsa A+'", "nfcsec ca revoke 'Åsa A+'")
	var numbers []int64
	for _, revoke := range []string{"true", fmt.Sprintf(ca, "-gencrl -out ca.crl")} {
		s.run(revoke)
		numbers = append(numbers, s.crlNumber())
		for _, file := range []string{"theirs.crt", "'Åsa A+.crt'", "'Zoë B+.crt'"} {
			s.expect(verify+file, 2, "certificate revoked")
		}
		s.expect(verify+"kept.crt", 0)
	}
	if numbers[1] != numbers[0]+1 {
		t.Errorf("OpenSSL does not count on from our number: %d", numbers)
	}

	var got []string
	for _, item := range s.list("nfcsec ca list") {
		got = append(got, strings.TrimSpace(item.Name+" "+item.Status+" "+item.Reason))
	}
	if got, want := strings.Join(got, ", "), "Zoë B+ revoked affiliationChanged, kept valid, Åsa A+ revoked, Åsa A+ revoked"; got != want {
		t.Errorf("listed %s, want %s", got, want)
	}
}

func TestOpenSSLRequests(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init",
		"openssl req -new "+newKey+"-keyout a.key -out a.der -outform DER -subj /CN=door-1 -addext basicConstraints=CA:TRUE",
		"openssl req -new -newkey rsa:2048 -noenc -keyout b.key -out b.csr -subj /CN=b",
		"nfcsec ca issue badge-1 --request a.der")
	s.expect("nfcsec ca issue b --request b.csr", 1, "RSA", "nfcsec ca request")
	s.expect(verify+"badge-1.crt", 0)
	if text := s.run("openssl x509 -in badge-1.crt -noout -text"); strings.Contains(text, "door-1") || strings.Contains(text, "CA:TRUE") {
		t.Errorf("the request chose its own name or powers:\n%s", text)
	}
	if s.run("openssl x509 -in badge-1.crt -noout -pubkey") != s.run("openssl pkey -in a.key -pubout") {
		t.Error("another key was certified")
	}
}

func TestSitesOwnCA(t *testing.T) {
	for name, key := range map[string]string{
		"RSA":   "-newkey rsa:2048",
		"P-384": "-newkey ec -pkeyopt ec_paramgen_curve:P-384 -addext subjectKeyIdentifier=none -addext authorityKeyIdentifier=none",
	} {
		t.Run(name, func(t *testing.T) {
			s := newShell(t)
			s.run("umask 077", "mkdir ca", "echo open sesame >pass",
				"openssl req -x509 "+key+" -passout file:pass -keyout ca/ca.key -out ca/ca.crt -subj '/O=Site/CN=Site CA' -days 50")
			s.expect("nfcsec ca issue a", 2, "index.txt is missing")
			s.run("touch ca/index.txt")
			s.expect("nfcsec ca issue a", 1, "encrypted", "--key-passphrase")
			s.expect("nfcsec ca issue a --key-passphrase pass", 0, "because the CA ends then")
			s.run("nfcsec ca issue b --key-passphrase pass", "nfcsec ca revoke b --key-passphrase pass")
			s.expect(verify+"b.crt", 2, "certificate revoked")
			s.expect(verify+"a.crt", 0)
		})
	}
}

// OpenSSL works on in a register that was made again, and its version 1 lists and its holds are understood.
func TestRestoreWithOpenSSL(t *testing.T) {
	s := newShell(t)
	const ca = "(cd ca && openssl ca -config openssl.cnf -batch -utf8 %s)"
	s.run("nfcsec ca init", "nfcsec ca issue held", "nfcsec ca issue 'Zoë B+'", "cp -a ca backup",
		"nfcsec ca issue late", "nfcsec ca issue later", "nfcsec ca issue kept",
		fmt.Sprintf(ca, "-revoke ../held.crt -crl_hold holdInstructionReject"),
		"nfcsec ca revoke late --reason keyCompromise", "cp ca/ca.crl published.crl",
		"sed -i /^crlnumber/d ca/openssl.cnf", `sed -i 's/,[^\t]*//; /CN=held/d' ca/index.txt`, fmt.Sprintf(ca, "-gencrl -out ../v1.crl"))
	s.expect("openssl crl -in v1.crl -noout -text", 0, "Version 1")
	before := s.crlNumber()

	s.run("rm -r ca", "cp -a backup ca", "rm ca/index.txt")
	s.expect("cd ca; nfcsec ca crl", 0, "index.txt is missing", "0 revoked")
	if after := s.crlNumber(); after <= before {
		t.Errorf("the number went from %d to %d", before, after)
	}
	s.expect("nfcsec ca crl --merge v1.crl", 0, "1 revoked")
	s.expect("nfcsec ca crl --merge published.crl", 0, "2 revoked", "held (serial")
	s.expect(`nfcsec ca revoke --serial "$(openssl x509 -in later.crt -noout -serial)"`, 0, "3 revoked", "mistyped")
	s.run(fmt.Sprintf(ca, "-revoke '../Zoë B+.crt'"), fmt.Sprintf(ca, "-gencrl -out ca.crl"))
	s.expect("openssl crl -in ca/ca.crl -noout -text", 0, "Key Compromise", "Certificate Hold")
	for _, name := range []string{"held", "late", "later", "'Zoë B+'"} {
		s.expect(verify+name+".crt", 2, "certificate revoked")
	}
	s.run(`nfcsec ca crl --lift "$(openssl x509 -in held.crt -noout -serial)"`, "nfcsec ca crl")
	s.expect(verify+"held.crt kept.crt", 0)
}
