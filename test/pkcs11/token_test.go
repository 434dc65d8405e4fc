//go:build pkcs11

// Package pkcs11 tests keys in a token, with SoftHSM for the token and OpenSC's
// pkcs11-tool to make the keys.
package pkcs11

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/pkcs11"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

const (
	module = "/usr/lib/softhsm/libsofthsm2.so"
	pin    = "s3cr3t-p1n"
)

type token struct {
	t   *testing.T
	dir string // holds the file "pin"
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newToken makes the token "my door", which this process and its children then see.
func newToken(t *testing.T) token {
	dir := rig.Dir(t)
	config, store := filepath.Join(dir, "softhsm2.conf"), filepath.Join(dir, "tokens")
	check(t, errors.Join(os.Mkdir(store, 0o700),
		os.WriteFile(config, []byte("directories.tokendir = "+store+"\n"), 0o600),
		os.WriteFile(filepath.Join(dir, "pin"), []byte(pin+"\n"), 0o600)))
	t.Setenv("SOFTHSM2_CONF", config)
	rig.Output(t, exec.Command("softhsm2-util", "--init-token", "--free", "--label", "my door", "--pin", pin, "--so-pin", "officer"))
	return token{t, dir}
}

func (k token) tool(args ...string) string {
	return rig.Output(k.t, exec.Command("pkcs11-tool", append([]string{"--module", module, "--token-label", "my door", "--login", "--pin", pin}, args...)...))
}

// generate makes a key pair that never leaves the token, and returns its URI.
func (k token) generate(kind, label, id string) string {
	k.tool("--keypairgen", "--key-type", kind, "--usage-sign", "--label", label, "--id", id)
	return uri("object="+label, "pin-source="+filepath.Join(k.dir, "pin"))
}

func uri(path, query string) string {
	return "pkcs11:token=my%20door;" + path + "?module-path=" + module + "&" + query
}

func open(t *testing.T, uri, passphrasePath string) *credential.Ident {
	t.Helper()
	id, err := credential.Key(uri, passphrasePath)
	check(t, err)
	t.Cleanup(func() { id.Close() })
	return id
}

func sign(id *credential.Ident) error {
	digest := sha256.Sum256([]byte(rand.Text()))
	signature, err := id.Signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err == nil && !ecdsa.VerifyASN1(id.Signer.Public().(*ecdsa.PublicKey), digest[:], signature) {
		return errors.New("the signature does not verify")
	}
	return err
}

// signAtOnce uses more goroutines than the token has sessions.
func signAtOnce(t *testing.T, id *credential.Ident) {
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if err := sign(id); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func TestWaysToNameAKey(t *testing.T) {
	k := newToken(t)
	k.generate("EC:prime256v1", "other", "02")
	first := open(t, k.generate("EC:prime256v1", "key", "01ff"), "")
	_, serial, _ := strings.Cut(rig.Output(t, exec.Command("pkcs11-tool", "--module", module, "--list-token-slots")), "serial num")
	for _, c := range [][2]string{
		{uri("id=%01%FF", "pin-value="+pin), ""},
		{uri("object=key;type=private;model=SoftHSM%20v2;serial="+strings.Fields(serial)[1], "pin-value="+pin), ""},
		{credential.Resolve(k.dir, uri("object=key", "pin-source=file:pin")), ""},
		{uri("object=key", ""), filepath.Join(k.dir, "pin")},
	} {
		// As in a reload, the new one opens before the old one closes.
		next := open(t, c[0], c[1])
		if !credential.SameKey(first.Signer.Public(), next.Signer.Public()) {
			t.Errorf("%s is another key", c[0])
		}
		check(t, errors.Join(first.Close(), first.Close(), sign(next)))
		if sign(first) == nil {
			t.Error("a closed key signs")
		}
		first = next
	}
	signAtOnce(t, first)
}

func TestErrorsNameTheCauseAndNotThePIN(t *testing.T) {
	k := newToken(t)
	k.generate("EC:prime256v1", "key", "01")
	k.generate("EC:prime256v1", "twin", "02")
	good := uri("object=key", "pin-value="+pin)
	for key, want := range map[string]string{
		good + "x":            "refuses the PIN",
		uri("object=key", ""): "without a PIN",
		strings.Replace(good, "my%20door", "lost", 1):  "could not find",
		strings.Replace(good, "=key", "=lost", 1):      "no such private key",
		strings.Replace(good, module, "/lost.so", 1):   "module-path: no such file",
		strings.Replace(good, module, k.dir+"/pin", 1): "failed to open module",
		k.generate("EC:prime256v1", "twin", "03"):      "2 such keys",
		k.generate("EC:secp384r1", "large", "04"):      "P-384",
		k.generate("RSA:1024", "rsa", "05"):            "RSA",
		uri("object=key", "pin-source="+pin):           "pin-source",
	} {
		id, err := credential.Key(key, "")
		if id.Close(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), pin) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}

func TestAServerThatRestartsDoesNotTryARefusedPINAgain(t *testing.T) {
	newToken(t).generate("EC:prime256v1", "key", "01")
	t.Setenv("STATE_DIRECTORY", t.TempDir())
	good := uri("object=key", "pin-value="+pin)
	for _, remembered := range []bool{false, true} {
		if _, err := credential.Key(good+"x", ""); err == nil || strings.Contains(err.Error(), "refused before") != remembered {
			t.Errorf("remembered is %v, and the error %v", remembered, err)
		}
	}
	id, err := credential.Key(good, "")
	check(t, err)
	id.Close()
}

// A CA's key is found by its public key, and then by its certificate alone.
func TestACAWithAnyKindOfKey(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	check(t, err)
	p384, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	check(t, err)
	p521, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	check(t, err)
	for _, key := range []crypto.Signer{rsaKey, p384, p521} {
		k, template := newToken(t), &x509.Certificate{Subject: pkix.Name{CommonName: "site"}, IsCA: true, BasicConstraintsValid: true}
		der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
		check(t, err)
		private, err := x509.MarshalPKCS8PrivateKey(key)
		check(t, err)
		certificate := testpki.WriteFile(t, filepath.Join(k.dir, "ca.der"), der)
		file := testpki.WriteFile(t, filepath.Join(k.dir, "ca.key"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
		rig.Output(t, exec.Command("softhsm2-util", "--import", file, "--token", "my door", "--pin", pin, "--label", "ca", "--id", "01"))
		issue := func() {
			ca, err := credential.Authority(certificate, uri("object=ca", "pin-value="+pin), "")
			check(t, err)
			defer ca.Close()
			_, err = x509.CreateCertificate(rand.Reader, template, ca.Certificate, key.Public(), ca.Signer) // it verifies the signature
			check(t, err)
		}
		issue()
		k.tool("--delete-object", "--type", "pubkey", "--id", "01")
		k.tool("--write-object", certificate, "--type", "cert", "--id", "01")
		issue()
	}
}

// dropSessions ends this process's sessions, as unplugging a token does.
func dropSessions(t *testing.T) {
	library := pkcs11.New(module)
	defer library.Destroy()
	slots, err := library.GetSlotList(true)
	check(t, err)
	for _, slot := range slots {
		check(t, library.CloseAllSessions(slot))
	}
}

func TestLostSessionIsOpenedAgain(t *testing.T) {
	k := newToken(t)
	key := k.generate("EC:prime256v1", "key", "01")
	id, second := open(t, key, ""), open(t, key, "")
	for range 3 {
		dropSessions(t)
		signAtOnce(t, id)
		signAtOnce(t, second)
	}
}

func TestARefusedPINStaysRefusedWhenItIsRightOnceMore(t *testing.T) {
	k := newFickle(t)
	k.generate("EC:prime256v1", "key", "01")
	id := open(t, k.uri("key"), "")
	k.tool("--change-pin", "--new-pin", "another")
	k.begin("pulled")
	if sign(id) == nil {
		t.Fatal("a token that is gone signs")
	}
	k.end("pulled")
	first := sign(id)
	k.tool("--pin", "another", "--change-pin", "--new-pin", pin)
	for _, err := range []error{first, sign(id)} {
		if err == nil || !strings.Contains(err.Error(), "refuses the PIN") {
			t.Errorf("got %v", err)
		}
	}
}
