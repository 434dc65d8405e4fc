package credential

import (
	"reflect"
	"strings"
	"testing"
)

func TestTokenURI(t *testing.T) {
	got, err := parseTokenURI("PKCS11:model=SoftHSM%20v2;serial=42;token=front%20door;slot-id=7;id=%01%ff;object=a+b;type=private?module-path=/lib/m.so&pin-value=1%262")
	want := &tokenURI{module: "/lib/m.so", token: "front door", serial: "42", slot: new(7), object: "a+b", id: "\x01\xff", pin: "1&2"}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

// badURIs have key 1 for their PIN, which no message may show.
var badURIs = map[string]string{
	"pkcs11:token=t;object=o?pin-value=$1":                               "module-path",
	"pkcs11:token=t;object=o?module-path=m.so&pin-value=$1":              "full path",
	"pkcs11:token=t;object=o?module-name=m&pin-value=$1":                 "module-path",
	"pkcs11:object=o;pin-value=$1?module-path=/m.so":                     "no token",
	"pkcs11:token=t?module-path=/m.so&pin-value=$1":                      "no key",
	"pkcs11:token=t;object=o;pin=$1?module-path=/m.so":                   "attribute 3 of the URI is unknown",
	"pkcs11:token=t;object=o&pin-value=$1":                               "module-path",
	"pkcs11:token=t;object=o;pin-value=a;id=$1":                          "module-path",
	"pkcs11:token=t;object=o?module-path=/m.so&pin-value=a&$1=":          "unknown",
	"pkcs11:token=t;object=o?module-path=/m.so&pin-value=%zz$1":          "%25",
	"pkcs11:token=t;object=o?module-path=/m.so&pin-value=$1&pin-value=2": "twice",
	"pkcs11:token=t;id=1?module-path=/m.so&pin-value=$1&pin-source=/p":   "both",
	"pkcs11:token=t;id=1?module-path=/m.so&pin-source=$1":                "pin-source",
	"pkcs11:token=t;object=o;type=cert?module-path=/m.so":                "private key",
	"pkcs11:slot-id=0x1;object=o?module-path=/m.so":                      "decimal",
}

func TestBadTokenURIs(t *testing.T) {
	for uri, want := range badURIs {
		_, err := Key(expand(uri), "")
		wantError(t, err, want)
	}
	_, err := Identity(expand("pkcs11:token=t?pin-value=$1"), save(t, fixture("params.key")), "")
	wantError(t, err, "only a key")
}

func TestResolve(t *testing.T) {
	const uri = "pkcs11:token=t;object=o?module-path=/m.so&"
	for key, want := range map[string]string{
		"":                             "",
		"a.key":                        "/a & b/a.key",
		"/a.key":                       "/a.key",
		uri + "pin-value=1":            uri + "pin-value=1",
		uri + "pin-source=file:///pin": uri + "pin-source=file:///pin",
		uri + "pin-source=file:pin":    uri + "pin-source=%2Fa%20%26%20b%2Fpin",
	} {
		if got := Resolve("/a & b", key); got != want {
			t.Errorf("%s: got %s, want %s", key, got, want)
		}
	}
}

func FuzzTokenURI(f *testing.F) {
	f.Add("token=t;object=o?module-path=/m.so&pin-source=pin")
	for uri := range badURIs {
		f.Add(strings.TrimPrefix(uri, tokenScheme))
	}
	f.Fuzz(func(t *testing.T, s string) {
		if strings.Contains(s, hex1[4:12]) {
			return
		}
		uri := tokenScheme + s + "pin-value=" + hex1
		_, err := parseTokenURI(uri)
		wantError(t, err)
		if strings.Contains(Redact(uri), hex1) {
			t.Fatalf("the PIN shows in %s", Redact(uri))
		}
	})
}
