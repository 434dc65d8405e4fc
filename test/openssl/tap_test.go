//go:build interop

package openssl_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/ttp/doorway"
)

// newSite has a root and an intermediate, which has issued door-1 and badge-1.
func newSite(t *testing.T) (root, issuing ca) {
	t.Parallel()
	root = newRoot(t, "-newkey rsa:2048", numbered)
	issuing = root.intermediate("issuing")
	issuing.issue("door-1", "-extensions device")
	issuing.issue("badge-1", "")
	return root, issuing
}

func (c ca) device(name string) string {
	return doorway.Credentials(c.path(name+".crt"), c.path(name+".key"), c.path("chain.crt"))
}

func TestTapWithCRLs(t *testing.T) {
	root, c := newSite(t)
	c.crl("")
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, c.path("ca.crl")) }))
	t.Cleanup(web.Close)
	crls := fmt.Sprintf("crl = [%q, %q]\nrevocation_timeout = \"4s\"\n", root.crl(""), web.URL+"/issuing.crl")
	d := doorway.Start(t, c.device("door-1")+crls, c.device("badge-1"))
	d.Admits("badge-1")

	root.revoke("issuing", "-crl_reason CACompromise")
	root.crl("")
	d.Refuses("revoked")
}

func TestTapWithOCSP(t *testing.T) {
	_, c := newSite(t)
	ocsp := fmt.Sprintf("ocsp = %q\nrevocation_timeout = \"4s\"\n", c.responder("ca", ""))
	d := doorway.Start(t, c.device("door-1")+ocsp, c.device("badge-1"))
	d.Admits("badge-1")
	c.revoke("badge-1", "")
	d.Refuses("revoked")
}

func TestTapWithATTP(t *testing.T) {
	_, c := newSite(t)
	c.openssl("req -x509 %s -nodes -subj /CN=ttp -days 365 -keyout ttp.key -out ttp.crt", p256)
	address, pinned := rig.FreeUDP(t), c.path("ttp.crt")
	doorway.StartTTP(t, address, "--certificate", pinned, "--key", c.path("ttp.key"), "--ca", c.path("chain.crt"), "--crl", c.crl(""))
	d := doorway.Start(t, c.device("door-1")+doorway.UseTTP("required", pinned, address), c.device("badge-1")+doorway.UseTTP("required", pinned))
	d.WaitTTPsDown(0)
	d.Admits("badge-1")
	c.revoke("badge-1", "")
	c.crl("")
	d.Refuses("revoked")
}
