//go:build interop

// Package openssl_test holds validation and revocation to what the openssl command makes.
package openssl_test

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/test/testpki"
)

const (
	p256 = "-newkey ec -pkeyopt ec_paramgen_curve:P-256"

	config = `
[ca]
default_ca = site
[site]
database = index.txt
new_certs_dir = .
certificate = ca.crt
private_key = ca.key
rand_serial = yes
default_md = sha256
default_days = 30
default_crl_days = 7
policy = policy
unique_subject = no
%s
[policy]
commonName = supplied
[req]
distinguished_name = policy
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign, cRLSign
[device]
basicConstraints = CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = clientAuth
[responder]
extendedKeyUsage = OCSPSigning
noCheck = ignored
[list]
authorityKeyIdentifier = keyid
[scoped]
issuingDistributionPoint = critical, @point
[point]
onlyuser = TRUE
[unknown]
1.3.6.1.4.1.32473.1 = critical, ASN1:NULL
`
	// numbered makes CRLs of version 2. Without it they are of version 1.
	numbered = "crlnumber = crlnumber\ncrl_extensions = list"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A ca is a folder that `openssl ca` keeps.
type ca struct {
	t   *testing.T
	dir string
}

func (c ca) path(name string) string { return filepath.Join(c.dir, name) }

// try splits the arguments at spaces.
func (c ca) try(format string, args ...any) (string, error) {
	cmd := exec.Command("openssl", strings.Fields(fmt.Sprintf(format, args...))...)
	cmd.Dir = c.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return string(out), err
}

func (c ca) openssl(format string, args ...any) string {
	c.t.Helper()
	out, err := c.try(format, args...)
	check(c.t, err)
	return out
}

func newFolder(t *testing.T, settings string) ca {
	c := ca{t, t.TempDir()}
	testpki.WriteFile(t, c.path("ca.cnf"), fmt.Appendf(nil, config, settings))
	testpki.WriteFile(t, c.path("index.txt"), nil)
	testpki.WriteFile(t, c.path("crlnumber"), []byte("01\n"))
	return c
}

func newRoot(t *testing.T, newKey, settings string) ca {
	t.Helper()
	c := newFolder(t, settings)
	c.openssl("req -x509 -config ca.cnf -extensions authority %s -nodes -subj /CN=root -keyout ca.key -out ca.crt", newKey)
	return c
}

func (c ca) request(name string) {
	c.t.Helper()
	c.openssl("req -new -config ca.cnf %s -nodes -subj /CN=%s -keyout %[2]s.key -out %[2]s.csr", p256, name)
}

// issue writes name.key and name.crt.
func (c ca) issue(name, options string) *x509.Certificate {
	c.t.Helper()
	c.request(name)
	c.openssl("ca -batch -config ca.cnf -in %s.csr -out %[1]s.crt %s", name, options)
	return c.certificate(name)
}

// intermediate returns a CA whose chain.crt holds itself and c.
func (c ca) intermediate(name string) ca {
	c.t.Helper()
	c.issue(name, "-extensions authority")
	sub := newFolder(c.t, numbered)
	testpki.WriteFile(c.t, sub.path("ca.crt"), c.read(name+".crt"))
	testpki.WriteFile(c.t, sub.path("ca.key"), c.read(name+".key"))
	testpki.WriteFile(c.t, sub.path("chain.crt"), append(c.read(name+".crt"), c.read("ca.crt")...))
	return sub
}

func (c ca) read(name string) []byte {
	c.t.Helper()
	data, err := os.ReadFile(c.path(name))
	check(c.t, err)
	return data
}

func (c ca) certificate(name string) *x509.Certificate {
	c.t.Helper()
	certs, err := credential.Certificates(c.path(name + ".crt"))
	check(c.t, err)
	return certs[0]
}

// crl writes ca.crl in place, as openssl does, and returns its path.
func (c ca) crl(options string) string {
	c.t.Helper()
	c.openssl("ca -config ca.cnf -gencrl -out ca.crl %s", options)
	return c.path("ca.crl")
}

func (c ca) revoke(name, options string) {
	c.t.Helper()
	c.openssl("ca -config ca.cnf -revoke %s.crt %s", name, options)
}

// responder returns the URL of `openssl ocsp`. Its own server binds every
// address, so a handler on loopback hands it each request as a file.
func (c ca) responder(signer, options string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id := rand.Text()
		request, err := io.ReadAll(r.Body)
		if err == nil {
			err = os.WriteFile(c.path(id+".req"), request, 0o600)
		}
		if err == nil {
			_, err = c.try("ocsp -index index.txt -CA ca.crt -rsigner %s.crt -rkey %[1]s.key -reqin %s.req -respout %[2]s.resp %s", signer, id, options)
		}
		var response []byte
		if err == nil {
			response, err = os.ReadFile(c.path(id + ".resp"))
		}
		if err != nil || r.Header.Get("Content-Type") != "application/ocsp-request" {
			c.t.Errorf("the responder got %q: %v", r.Header.Get("Content-Type"), err)
		}
		_, _ = io.Copy(w, bytes.NewReader(response))
	}))
	c.t.Cleanup(server.Close)
	return server.URL
}
