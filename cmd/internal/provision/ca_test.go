package provision

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

// snapshot returns the content of each file under dir.
func snapshot(dir string) map[string]string {
	files := map[string]string{}
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path)
		files[path] = d.Type().String() + string(data)
		return nil
	})
	return files
}

// refused checks that f fails with want, and changes no file under dir.
func refused(t *testing.T, dir, want string, f func() error) {
	t.Helper()
	before := snapshot(dir)
	wantError(t, f(), want)
	if after := snapshot(dir); !maps.Equal(before, after) {
		t.Errorf("failing with %q changed files: %q became %q", want, slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after)))
	}
}

func errorOf[T any](_ T, err error) error { return err }

func newCA(t *testing.T, o CAOptions) (ca CA, dir string) {
	dir = t.TempDir()
	ca = CA{Dir: filepath.Join(dir, "ca")}
	_, _, err := ca.Init(t.Context(), o)
	check(t, err)
	return ca, dir
}

func revoke(t *testing.T, ca CA, r Revocation) error {
	_, _, err := ca.Revoke(t.Context(), r)
	return err
}

// readCRL returns the CA's list, with its signature checked, and the serials on it.
func readCRL(t *testing.T, ca CA) (list *x509.RevocationList, serials []string) {
	t.Helper()
	block, _ := pem.Decode(must(os.ReadFile(ca.CRLPath())))
	list = must(x509.ParseRevocationList(block.Bytes))
	check(t, list.CheckSignatureFrom(must(credential.Certificates(ca.CertificatePath()))[0]))
	for _, entry := range list.RevokedCertificateEntries {
		serials = append(serials, printable.Serial(entry.SerialNumber))
	}
	return list, serials
}

func verify(ca CA, cert *x509.Certificate) error {
	roots := x509.NewCertPool()
	roots.AddCert(must(credential.Certificates(ca.CertificatePath()))[0])
	return errorOf(cert.Verify(x509.VerifyOptions{Roots: roots}))
}

func TestCertificatesAreSmall(t *testing.T) {
	ca, dir := newCA(t, CAOptions{})
	for i := range 10 {
		files := must(ca.Issue(t.Context(), Order{Name: fmt.Sprint("badge-", i), Dir: dir}))
		cert := must(credential.Identity(files.CertificatePath, files.KeyPath, "")).Certificate
		check(t, verify(ca, cert))
		// Only the signature's DER varies, up to 72 octets.
		if size := len(cert.RawTBSCertificate); size != 188 || len(cert.Raw) > 279 || len(cert.Extensions) > 0 {
			t.Errorf("%d octets, %d of them signed, and %d extensions", len(cert.Raw), size, len(cert.Extensions))
		}
	}
}

func TestLifeOfADevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, dir := newCA(t, CAOptions{Days: 100})
		order := Order{Name: "Zoe\u0308 B+", Dir: dir, Days: 10}
		first := must(ca.Issue(t.Context(), order))
		bystander := must(ca.Issue(t.Context(), Order{Name: "other", Dir: dir}))
		if want := time.Now().Add(100 * day); !bystander.Certificate.NotAfter.Equal(want) {
			t.Errorf("a certificate lasts until %v, and its CA until %v", bystander.Certificate.NotAfter, want)
		}
		refused(t, dir, "nfcsec ca renew 'Zoë B+'", func() error { return errorOf(ca.Issue(t.Context(), order)) })

		time.Sleep(11 * day)
		if e := must(ca.List())[0]; e.Name != "Zoë B+" || e.Status != Expired {
			t.Errorf("listed as %+v", e)
		}
		second := must(ca.Renew(t.Context(), order))
		check(t, verify(ca, must(credential.Identity(second.CertificatePath, first.KeyPath, "")).Certificate))

		check(t, revoke(t, ca, Revocation{Name: order.Name, Reason: "KEYCOMPROMISE"}))
		list, serials := readCRL(t, ca)
		want := []string{printable.Serial(first.Certificate.SerialNumber), printable.Serial(second.Certificate.SerialNumber)}
		if !slices.Equal(serials, want) || list.RevokedCertificateEntries[1].ReasonCode != 1 {
			t.Errorf("the CRL has %+v, want %s", list.RevokedCertificateEntries, want)
		}

		// The revoked key gets back in by no route.
		request := must(NewRequest(t.TempDir(), "x", KeyOptions{Key: first.KeyPath})).RequestPath
		refused(t, dir, "is revoked", func() error { return errorOf(ca.Renew(t.Context(), order)) })
		refused(t, dir, "key was revoked", func() error { return errorOf(ca.Issue(t.Context(), Order{Name: "new", Dir: dir, Request: request})) })
		refused(t, dir, "key was revoked", func() error { return errorOf(ca.Renew(t.Context(), Order{Name: "other", Dir: dir, Request: request})) })
		refused(t, dir, "already exists", func() error { return errorOf(ca.Issue(t.Context(), order)) })
		check(t, os.Remove(first.KeyPath))
		check(t, errorOf(ca.Issue(t.Context(), order)))

		time.Sleep(100 * day)
		refused(t, dir, "the CA expired", func() error { return errorOf(ca.RefreshCRL(t.Context(), CRLOptions{})) })
	})
}

func TestRequests(t *testing.T) {
	ca, dir := newCA(t, CAOptions{})
	device := must(NewRequest(t.TempDir(), "door-1", KeyOptions{}))
	files := must(ca.Issue(t.Context(), Order{Name: "badge-1", Dir: dir, Request: device.RequestPath}))
	id := must(credential.Identity(files.CertificatePath, device.KeyPath, ""))
	if name := id.Certificate.Subject.CommonName; name != "badge-1" || files.KeyPath != "" {
		t.Errorf("issued to %q, with the key %q", name, files.KeyPath)
	}
	own := must(NewRequest(t.TempDir(), "x", KeyOptions{Key: ca.KeyPath()}))
	for request, want := range map[string]string{device.RequestPath: `belongs to "badge-1"`, own.RequestPath: "CA's own key"} {
		refused(t, dir, want, func() error {
			return errorOf(ca.Issue(t.Context(), Order{Name: "badge-2", Dir: dir, Request: request}))
		})
	}
}

func TestRevokeOneSerial(t *testing.T) {
	ca, dir := newCA(t, CAOptions{})
	order := Order{Name: "a", Dir: dir}
	old := must(ca.Issue(t.Context(), order)).Certificate.SerialNumber
	must(ca.Renew(t.Context(), order))
	colons := strings.ReplaceAll(fmt.Sprintf("% x", old.Bytes()), " ", ":")
	for range 2 {
		check(t, os.Remove(ca.CRLPath()))
		check(t, revoke(t, ca, Revocation{Serial: colons, Reason: "superseded"}))
		if _, serials := readCRL(t, ca); !slices.Equal(serials, []string{printable.Serial(old)}) {
			t.Errorf("revoked %s", serials)
		}
	}
	must(ca.Renew(t.Context(), order))
	for want, r := range map[string]Revocation{
		"no certificate": {Name: "b"}, "not hex": {Serial: "xyz"}, "either": {Name: "a", Serial: "01"}, "reason": {Name: "a", Reason: "lost"},
	} {
		refused(t, dir, want, func() error { return revoke(t, ca, r) })
	}
}

func TestCRLKeepsItsLifeAndCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, _ := newCA(t, CAOptions{CRLDays: 7})
		for i, c := range []struct{ ask, want int }{{0, 7}, {365, 365}, {0, 365}, {1, 1}, {0, 1}} {
			time.Sleep(20 * day)
			if i == 2 {
				check(t, os.Remove(ca.path(crlNumberFile)))
			}
			crl := must(ca.RefreshCRL(t.Context(), CRLOptions{Days: c.ask}))
			list, _ := readCRL(t, ca)
			if crl.Days != c.want || time.Until(list.NextUpdate) != time.Duration(c.want)*day || list.Number.Int64() != time.Now().UnixMicro() {
				t.Errorf("step %d: %+v, number %v, until %v", i, crl, list.Number, list.NextUpdate)
			}
		}
	})
}

func TestNamesStayInTheFolder(t *testing.T) {
	ca, dir := newCA(t, CAOptions{})
	out := filepath.Join(dir, "out")
	for _, name := range []string{"", " ", "..", "../a", "/a", "a/b", `a\b`, ".a", "-a", "a\nb", "a\tb", "a\x1b[2J", "\xff", strings.Repeat("n", 300)} {
		for _, f := range []func() error{
			func() error { return errorOf(ca.Issue(t.Context(), Order{Name: name, Dir: out})) },
			func() error { return errorOf(ca.Renew(t.Context(), Order{Name: name, Dir: out})) },
			func() error { return errorOf(NewRequest(out, name, KeyOptions{})) },
			func() error { return errorOf(NewTTP(out, name, KeyOptions{}, 0)) },
			func() error {
				return errorOf(AddPSK(t.Context(), filepath.Join(dir, "ring"), PSKOrder{Name: name, Dir: out}))
			},
		} {
			refused(t, dir, "name", f)
			if !errors.As(f(), new(InputError)) {
				t.Errorf("%q is no InputError", name)
			}
		}
	}
}

func TestNoKeyIsWrittenOver(t *testing.T) {
	ca, dir := newCA(t, CAOptions{})
	both := must(ca.Issue(t.Context(), Order{Name: "both", Dir: dir}))
	check(t, os.WriteFile(both.CertificatePath, bytes.Join([][]byte{must(os.ReadFile(both.CertificatePath)), must(os.ReadFile(both.KeyPath))}, nil), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "a.key"), []byte("mine"), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "b.crt"), []byte("mine"), 0o600))
	check(t, os.Symlink("nowhere", filepath.Join(dir, "a.psk")))
	for _, f := range []func() error{
		func() error { _, _, err := ca.Init(t.Context(), CAOptions{}); return err },
		func() error { return errorOf(Site{}.Init(t.Context(), dir)) },
		func() error { return errorOf(ca.Issue(t.Context(), Order{Name: "a", Dir: dir})) },
		func() error { return errorOf(ca.Issue(t.Context(), Order{Name: "b", Dir: dir})) },
		func() error { return errorOf(ca.Issue(t.Context(), Order{Name: "ca", Dir: ca.Dir})) },
		func() error { return errorOf(ca.Renew(t.Context(), Order{Name: "both", Dir: dir})) },
		func() error { return errorOf(NewRequest(dir, "a", KeyOptions{})) },
		func() error { return errorOf(NewTTP(dir, "b", KeyOptions{}, 0)) },
		func() error {
			return errorOf(AddPSK(t.Context(), filepath.Join(dir, "ring"), PSKOrder{Name: "a", Dir: dir}))
		},
	} {
		refused(t, dir, "already exists", f)
	}
}

func FuzzRegister(f *testing.F) {
	f.Add(string(must(os.ReadFile("testdata/site/ca/index.txt"))), "a/CN=b+c")
	f.Add("# note\nR\t20600101000000Z\t250101000000Z,keyTime,20240101000000Z\t0A\tunknown\t/O=x\\/CN=y/CN=z+OU=w\n", `Zoë\x41\`)
	f.Fuzz(func(t *testing.T, text, name string) {
		r, bad := parseRegister(text)
		name, err := commonName(name)
		if err != nil {
			return
		}
		for _, line := range bad {
			if e, ok := salvageEntry(line.text); ok && r.find(e.number) == nil {
				r.revoke(r.add(e.subject, e.number, e.Expires), e.Revoked, e.Reason)
			}
		}
		r.add(oneLine([]pkix.AttributeTypeAndValue{{Type: []int{2, 5, 4, 3}, Value: name}}), r.unusedSerial(), time.Now().Add(day))
		r.revoke(r.entries[0], time.Now(), superseded)
		again, bad := parseRegister(string(r.bytes()))
		if n := len(again.entries); bad != nil || n != len(r.entries) || again.entries[0].Status != Revoked || again.entries[n-1].Name != name {
			t.Fatalf("%q came back as %+v and %+v", r.bytes(), again.entries, bad)
		}
	})
}
