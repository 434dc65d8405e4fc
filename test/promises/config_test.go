//go:build interop

package promises

import (
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// Each configuration passes the released --check, though some are unwise. So each must pass ours, and start.
func TestConfigurations(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		missing := httptest.NewServer(http.NotFoundHandler())
		defer missing.Close()
		site, stranger := rig.NewSite(t), testpki.NewCA(t, "another CA")
		file := func(name string, content []byte) string {
			return fmt.Sprintf("%q\n", testpki.WriteFile(t, filepath.Join(site.Dir, name), content))
		}
		stale := site.CA.EditedCRL(func(l *x509.RevocationList) {
			l.ThisUpdate, l.NextUpdate = time.Now().Add(-2*time.Hour), time.Now().Add(-time.Hour)
		})
		crl, ttp := file("ca.crl", site.CA.CRL()), file("ttp.crt", testpki.SelfSigned(t, "ttp").CertificatePEM())
		reader := func() string { return fmt.Sprintf("[[reader]]\nname = 'front'\ndevice = 'udp:%s'\n", rig.FreeUDP(t)) }
		door := func() string { return reader() + site.Service("door", "sender", "cert", "door-1") }
		certificate, key := site.CA.Leaf("door-1").Write(site.Dir, "door-1")
		twoCAs := testpki.WriteBundle(t, filepath.Join(site.Dir, "two.crt"), site.CA, stranger)

		for name, config := range map[string]string{
			"every key of a reader": reader() + "mode = 'both'\ncarrier = 'llcp'\nservices = ['door']\nrepeat = true\n" +
				"rate = 212\nmiu = 128\ntrace = 'front.pcapng'\n" + site.Service("door", "recipient", "psk", ""),
			"every key of a service": door() + "allow_users = ['root', 12345]\nallow_groups = ['root']\n" +
				"allow_peers = ['badge-*', 'b?dge-[a-z]', '[!a-z]*']\nkey_passphrase = " + file("passphrase", []byte("unused\n")) +
				"crl = " + crl + "ocsp = 'certificate'\nrevocation_unknown = 'allow'\nrevocation_timeout = '1s'\nrevocation_refresh = '1h30m'\n" +
				"ttp_policy = 'any'\nttp_certificate = " + ttp + fmt.Sprintf("ttp_addresses = [%q]\n", rig.FreeUDP(t)),
			"capitals, and an item for a list": reader() + "MODE = 'Target'\n[[Service]]\nName = 'door'\nRole = 'RECIPIENT'\nsuites = 'ECDH256'\n",
			"odd patterns":                     door() + "allow_peers = ['!badge-1', 'a,b', 'badge-[1-200]', '^badge.*$', 'badges.txt']\n",
			"no pattern":                       door() + "allow_peers = []\n",
			"an empty ring":                    reader() + "[[service]]\nname = 'door'\nrole = 'sender'\nsuites = ['psk']\npeer_keys = " + file("empty.keys", nil),
			"a stale CRL":                      door() + "crl = " + file("stale.crl", stale),
			"servers that have nothing":        door() + fmt.Sprintf("crl = %q\nocsp = %[1]q\n", missing.URL),
			"a CA without a CRL": reader() + "[[service]]\nname = 'door'\nrole = 'sender'\nsuites = ['cert']\n" +
				fmt.Sprintf("certificate = %q\nkey = %q\nca = %q\ncrl = %s", certificate, key, twoCAs, crl),
		} {
			t.Run(name, func(t *testing.T) {
				dir := rig.Dir(t)
				write(t, dir, "d.toml", "socket = 'd.sock'\n"+config)
				for _, v := range []version{released, ours} {
					if p, status := rig.Run(t, v.command(dir, "nfcsecd", "--config", "d.toml", "--check")); status != 0 {
						t.Fatalf("the --check that is %s exits with %d:\n%s%s", v, status, p.Stdout(), p.Log())
					}
				}
				ours.daemon(t, dir, "d").WaitUp()
			})
		}
	})
}
