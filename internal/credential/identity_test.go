package credential

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/internal/printable"
)

const passphrase = "sésame ouvre"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fixture(name string) string { return string(must(os.ReadFile(filepath.Join("testdata", name)))) }

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func pkcs8(key any) string { return armour("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))) }

func selfSigned(key crypto.Signer, template x509.Certificate) string {
	return armour("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, &template, &template, key.Public(), key)))
}

// pair returns the fixtures' key and certificate, read without this package.
func pair() (*ecdsa.PrivateKey, []byte) {
	_, rest := pem.Decode([]byte(fixture("params.key")))
	key, _ := pem.Decode(rest)
	cert, _ := pem.Decode([]byte(fixture("text.crt")))
	return must(x509.ParseECPrivateKey(key.Bytes)), cert.Bytes
}

func p256() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func TestIdentitiesAsPeopleSaveThem(t *testing.T) {
	key, der := pair()
	certPEM, keyPEM, sec1 := armour("CERTIFICATE", der), pkcs8(key), must(x509.MarshalECPrivateKey(key))
	other := selfSigned(p256(), x509.Certificate{})
	crlf := func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }
	for name, c := range map[string]struct{ cert, key, pass string }{
		"PEM":                {certPEM, keyPEM, ""},
		"DER":                {string(der), string(must(x509.MarshalPKCS8PrivateKey(key))), ""},
		"SEC 1":              {certPEM, armour("EC PRIVATE KEY", sec1), ""},
		"SEC 1 in DER":       {string(der) + "\n", string(sec1), ""},
		"wrong label":        {certPEM, armour("PRIVATE KEY", sec1), ""},
		"EC PARAMETERS":      {certPEM, fixture("params.key"), ""},
		"text before":        {fixture("text.crt"), "Cl\xe9 priv\xe9e\n" + keyPEM + "end", ""},
		"BOM and CRLF":       {"\ufeff" + crlf(certPEM), "\ufeff" + crlf(keyPEM), ""},
		"UTF-16":             {utf16(crlf(certPEM)), utf16(crlf(keyPEM)), ""},
		"indented":           {strings.ReplaceAll(certPEM, "\n", " \n\n\t"), "  " + strings.TrimSpace(keyPEM), ""},
		"bare base64":        {base64.StdEncoding.EncodeToString(der), keyPEM, ""},
		"leaf first":         {certPEM + other, keyPEM, ""},
		"leaf last":          {strings.TrimSpace(other) + certPEM, keyPEM, ""},
		"trusted":            {fixture("trusted.crt"), keyPEM, ""},
		"PKCS 7":             {fixture("chain.p7b"), keyPEM, ""},
		"one file":           {"", keyPEM + other + certPEM, ""},
		"one file, key last": {certPEM + keyPEM, "", ""},
		"encrypted":          {certPEM, fixture("pkcs8-aes.key"), passphrase},
		"encrypted DER":      {certPEM, fixture("pkcs8-des3.der"), passphrase + "\n"},
		"encrypted SEC 1":    {certPEM, crlf(fixture("sec1-aes.key")), utf16(passphrase + "\r\nnote\r\n")},
		"needless phrase":    {certPEM, keyPEM, passphrase},
		"PKCS 12":            {fixture("modern.p12"), fixture("modern.p12"), passphrase},
		"legacy PKCS 12":     {"", fixture("legacy.p12"), passphrase},
		"open PKCS 12":       {fixture("open.p12"), "", ""},
	} {
		id, err := Identity(saveAny(t, c.cert), saveAny(t, c.key), saveAny(t, c.pass))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if string(id.Certificate.Raw) != string(der) || !key.Equal(id.Signer) || id.Close() != nil {
			t.Errorf("%s: another certificate or key", name)
		}
	}
}

// saveAny returns no path for no content.
func saveAny(t *testing.T, data string) string {
	if data == "" {
		return ""
	}
	return save(t, data)
}

func TestBadIdentities(t *testing.T) {
	key, der := pair()
	cert, keyPEM := armour("CERTIFICATE", der), pkcs8(key)
	rsaKey := must(rsa.GenerateKey(rand.Reader, 1024))
	huge := x509.Certificate{ExtraExtensions: []pkix.Extension{{Id: []int{1, 2, 3}, Value: make([]byte, 4096)}}}
	const command = "nfcsec ca request"
	for name, c := range map[string]struct {
		cert, key, pass string
		want            []string
	}{
		"RSA":             {cert, pkcs8(rsaKey), "", []string{"is RSA", command}},
		"PKCS 1":          {cert, armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)), "", []string{"is RSA", command}},
		"P-384":           {cert, pkcs8(must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))), "", []string{"P-384", command}},
		"Ed25519":         {cert, pkcs8(ed25519.NewKeyFromSeed(make([]byte, 32))), "", []string{"Ed25519", command}},
		"explicit curve":  {cert, fixture("explicit.key"), "", []string{"named_curve"}},
		"SSH":             {cert, armour("OPENSSH PRIVATE KEY", []byte("x")), "", []string{"SSH", command}},
		"no passphrase":   {cert, fixture("pkcs8-aes.key"), "", []string{"encrypted", "key_passphrase", "openssl pkey"}},
		"none for SEC 1":  {cert, fixture("sec1-aes.key"), "", []string{"encrypted", "key_passphrase"}},
		"none for P12":    {cert, fixture("modern.p12"), "", []string{"encrypted", "key_passphrase"}},
		"wrong":           {cert, fixture("pkcs8-aes.key"), hex1, []string{"passphrase is wrong"}},
		"wrong for SEC 1": {cert, fixture("sec1-aes.key"), hex1, []string{"passphrase is wrong"}},
		"wrong for P12":   {cert, fixture("modern.p12"), hex1, []string{"passphrase is wrong"}},
		"empty phrase":    {cert, keyPEM, "\n" + hex1, []string{"first line is empty"}},
		"scrypt":          {cert, fixture("scrypt.key"), passphrase, []string{"openssl pkcs8 -topk8"}},
		"mismatch":        {cert, pkcs8(p256()), "", []string{"does not match", `"badge-1"`, "nfcsec ca issue"}},
		"two keys":        {cert, keyPEM + pkcs8(p256()), "", []string{"2 private keys"}},
		"swapped":         {keyPEM, cert, "", []string{"no private key, but a certificate"}},
		"public key":      {cert, string(must(x509.MarshalPKIXPublicKey(key.Public()))), "", []string{"but a public key"}},
		"request":         {fixture("request.der"), keyPEM, "", []string{"no certificate, but a signing request"}},
		"cut PEM":         {cert + cert[:100], keyPEM, "", []string{"cut short"}},
		"damaged PEM":     {"\n" + strings.Replace(cert, "MII", "M!I", 1) + cert, keyPEM, "", []string{"line 2", "damaged"}},
		"cut DER":         {string(der[:100]), keyPEM, "", []string{"cut short"}},
		"a PSK":           {cert, hex1, "", []string{"not PEM, DER or PKCS #12"}},
		"empty":           {cert, "\n", "", []string{"empty"}},
		"too large":       {selfSigned(key, huge), keyPEM, "", []string{"at most 4096"}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Identity(save(t, c.cert), save(t, c.key), saveAny(t, c.pass))
			wantError(t, err, c.want...)
		})
	}
}

func TestRenewalsInOneFile(t *testing.T) {
	key, now := p256(), time.Now()
	year := func(name string, from, to int) string {
		return selfSigned(key, x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: now.AddDate(from, 0, 0), NotAfter: now.AddDate(to, 0, 0)})
	}
	old, current, future := year("old", -2, -1), year("current", -1, 1), year("future", 1, 2)
	for _, certs := range []string{old + current + future, future + current + old, future + old + current} {
		if name := must(Identity(save(t, certs), save(t, pkcs8(key)), "")).Certificate.Subject.CommonName; name != "current" {
			t.Errorf("picked %s", name)
		}
	}
}

func TestCertificates(t *testing.T) {
	key, der := pair()
	cert, other := armour("CERTIFICATE", der), selfSigned(p256(), x509.Certificate{})
	for data, want := range map[string]int{
		cert + other + cert + pkcs8(key):                     2,
		fixture("chain.p7b"):                                 2,
		armour("CERTIFICATE", []byte(fixture("chain.p7b"))):  2,
		fixture("open.p12"):                                  2,
		cert + "#" + strings.ReplaceAll(other, "\n", "\n# "): 1,
	} {
		if certs, err := Certificates(save(t, data)); len(certs) != want || err != nil {
			t.Errorf("got %d certificates, %v, want %d", len(certs), err, want)
		}
	}
}

func TestRequest(t *testing.T) {
	der := []byte(fixture("request.der"))
	for _, data := range []string{string(der), utf16(armour("NEW CERTIFICATE REQUEST", der))} {
		if request, err := Request(save(t, data)); err != nil || request.Subject.CommonName != "badge-1" {
			t.Errorf("got %v", err)
		}
	}
	_, err := Request(save(t, strings.Replace(string(der), "badge-1", "badge-2", 1)))
	wantError(t, err, "not valid")
	_, err = Request(save(t, fixture("text.crt")))
	wantError(t, err, "no signing request, but a certificate")
}

func TestSecretsModes(t *testing.T) {
	cert := save(t, fixture("text.crt"))
	for data, load := range map[string]func(path string) error{
		hex1:                  func(path string) error { _, err := PSK(path); return err },
		"a " + hex1:           func(path string) error { _, err := ringKeys(path); return err },
		fixture("params.key"): func(path string) error { _, err := Identity(cert, path, ""); return err },
		passphrase:            func(path string) error { _, err := Identity(cert, save(t, fixture("sec1-aes.key")), path); return err },
	} {
		path := save(t, data)
		for mode, want := range map[os.FileMode]string{0o400: "", 0o440: "", 0o600: "", 0o660: "", 0o644: "world-readable", 0o602: "world-writable"} {
			if err := os.Chmod(path, mode); err != nil {
				t.Fatal(err)
			}
			if err := load(path); want != "" {
				wantError(t, err, want, "chmod o-rwx "+path)
			} else if err != nil {
				t.Errorf("mode %o: %v", mode, err)
			}
		}
	}
}

func TestShellWord(t *testing.T) {
	for in, want := range map[string]string{"a/b-1.key": "a/b-1.key", "": "''", "a b": "'a b'", "a$(b)c": "'a$(b)c'", "it's": `'it'\''s'`} {
		if got := printable.ShellWord(in); got != want {
			t.Errorf("%q: got %s, want %s", in, got, want)
		}
	}
}

func FuzzBundle(f *testing.F) {
	for _, entry := range must(os.ReadDir("testdata")) {
		if !entry.IsDir() {
			f.Add([]byte(fixture(entry.Name())))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := parseBundle(data)
		if err != nil {
			return
		}
		if certs, err := b.certificates(passphrase); (len(certs) == 0) == (err == nil) {
			t.Fatalf("%d certificates, and the error %v", len(certs), err)
		}
		if key, err := b.key(passphrase); (key == nil) == (err == nil) {
			t.Fatalf("a key of type %T, and the error %v", key, err)
		}
	})
}
