package pki

import (
	"bytes"
	"context"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/text/encoding/unicode"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

func file(t testing.TB, data []byte) string {
	t.Helper()
	return testpki.WriteFile(t, filepath.Join(t.TempDir(), "ca.crl"), data)
}

func files(t testing.TB, lists ...[]byte) (cfg Config) {
	t.Helper()
	for _, data := range lists {
		cfg.CRLs = append(cfg.CRLs, file(t, data))
	}
	return cfg
}

func extension(ext pkix.Extension) func(*x509.RevocationList) {
	return func(l *x509.RevocationList) { l.ExtraExtensions = []pkix.Extension{ext} }
}

func TestCRLForms(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost", func(c *x509.Certificate) { c.SerialNumber = big.NewInt(0x80) })
	older, raw := testpki.CRLPEM(ca.CRL()), ca.CRL(lost)
	text := string(testpki.CRLPEM(raw))
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String("Sperrliste für Türen\r\n" + crlf))
	}
	for form, data := range map[string]string{
		"DER":                 string(raw),
		"DER and a newline":   string(raw) + "\n",
		"two in DER":          string(ca.EditedCRL(age(time.Hour, day))) + string(raw),
		"PEM":                 text,
		"no last newline":     strings.TrimSpace(text),
		"text around":         "0 entries were added\n" + text + "the end",
		"after a certificate": string(ca.CertificatePEM()) + text,
		"indented":            strings.ReplaceAll(text, "\n", " \n\t"),
		"BOM and CRLF":        "\ufeff" + crlf,
		"CR":                  strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":            utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, no BOM":    utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"appended":            string(older) + text,
		"prepended":           text + string(older),
	} {
		t.Run(form, func(t *testing.T) {
			f := start(t, files(t, []byte(data)), ca)
			f.expect(good, admitted)
			f.expect(lost, sec.Revoked, "serial 80")
			if status := f.CRLs(); len(status) != 1 || status[0].Err != nil || status[0].Revoked != 1 || status[0].Issuer != "CN=ca" {
				t.Errorf("status: %+v", status)
			}
		})
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Each is an error at the start. Later it leaves the old list in use, and is logged once.
func TestUnusableCRLs(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	first := ca.CRL(lost)
	text := testpki.CRLPEM(ca.CRL())
	for _, c := range []struct {
		want string
		data []byte
	}{
		{"it is empty", nil},
		{"cut short", first[:len(first)-1]},
		{"cut short", text[:100]},
		{"not a CRL", []byte("<html>404</html>")},
		{"not a CRL", ca.Certificate.Raw},
		{"is a certificate", ca.CertificatePEM()},
		{"not in the CA file", testpki.NewCA(t, "other").CRL()},
		{"signature is not that of", testpki.NewCA(t, "ca").CRL()},
		{"critical extension 1.3.6", ca.EditedCRL(extension(unknownCritical))},
		{"delta", ca.EditedCRL(extension(pkix.Extension{Id: oidDelta, Value: []byte{2, 1, 1}}))},
		{"distribution point", ca.EditedCRL(extension(pkix.Extension{Id: oidScope, Value: []byte{0x30, 3, 0x84, 1, 0xff}}))}, // indirect
		{"an entry has the critical", ca.EditedCRL(func(l *x509.RevocationList) {
			l.RevokedCertificateEntries[0].ExtraExtensions = []pkix.Extension{unknownCritical}
		}, lost)},
	} {
		t.Run(c.want, func(t *testing.T) {
			bad := files(t, c.data)
			bad.CAs = testpki.Certificates(ca)
			_, err := New(bad)
			mentions(t, errors.Unwrap(err), c.want)
			mentions(t, err, bad.CRLs[0])

			cfg := files(t, first)
			f := start(t, cfg, ca)
			testpki.WriteFile(t, cfg.CRLs[0], c.data)
			f.expect(good, admitted)
			f.expect(lost, sec.Revoked)
			mentions(t, f.CRLs()[0].Err, c.want)
			if n := f.logged("stays in use"); n != 1 {
				t.Errorf("logged %d times", n)
			}
			ca.WriteCRL(cfg.CRLs[0], good)
			f.expect(good, sec.Revoked)
			check(t, f.CRLs()[0].Err)
		})
	}
}

func TestTheNextCallSeesAChange(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	var badge *testpki.Identity
	cfg := files(t, ca.CRL())
	f := start(t, cfg, ca)
	// In place, at one size, and with the modification time put back.
	for i := range 40 {
		badge = ca.Leaf("badge")
		f.expect(badge, admitted)
		text := fmt.Appendf(nil, "%-1000s", testpki.CRLPEM(ca.CRL(badge)))
		check(t, os.WriteFile(cfg.CRLs[0], text, 0o600))
		check(t, os.Chtimes(cfg.CRLs[0], time.Unix(1, 0), time.Unix(1, 0)))
		if i%10 == 0 {
			time.Sleep(30 * time.Millisecond) // so that the stamp is relied on
		}
		f.expect(badge, sec.Revoked)
	}
	check(t, os.Remove(cfg.CRLs[0]))
	f.expect(badge, sec.Revoked)
	mentions(t, f.CRLs()[0].Err, "no such file")
}

func TestNoRollback(t *testing.T) {
	ca, other := testpki.NewCA(t, "ca"), testpki.NewCA(t, "other")
	lost := ca.Leaf("lost")
	older := ca.CRL()
	cfg := files(t, ca.CRL(lost))
	f := start(t, cfg, ca, other)

	testpki.WriteFile(t, cfg.CRLs[0], older)
	f.expect(lost, sec.Revoked)
	mentions(t, f.CRLs()[0].Err, "older")

	other.WriteCRL(cfg.CRLs[0])
	f.expect(lost, sec.Revoked)
	testpki.WriteFile(t, cfg.CRLs[0], older)
	f.expect(lost, sec.Revoked)

	cfg.Previous = f.Verifier
	reloaded := start(t, cfg, ca)
	reloaded.expect(lost, sec.Revoked)
	if status := reloaded.CRLs(); len(status) != 1 || !errors.Is(status[0].Err, errOlder) || reloaded.logged("older") != 1 {
		t.Errorf("after a reload: %+v\n%s", status, &reloaded.log)
	}
}

func TestStaleCRL(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	for allow, want := range map[bool]sec.Reason{false: sec.RevocationUnknown, true: admitted} {
		cfg := files(t, ca.CRL(lost))
		cfg.AllowUnknown = allow
		f := start(t, cfg, ca)
		f.expect(good, admitted)
		f.advance(31 * day)
		f.expect(good, want)
		f.expect(lost, sec.Revoked)
	}
}

func TestACRLFromTheFutureShowsAWrongClock(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	old, recent := ca.Leaf("old"), ca.Leaf("recent", testpki.Valid(time.Now().Add(-day), time.Now().Add(day)))
	f := start(t, files(t, ca.CRL()), ca)
	f.advance(-time.Hour)
	f.expect(old, admitted)
	f.advance(-90 * day)
	f.expect(old, sec.WrongClock, "set the clock")
	f.expect(recent, sec.WrongClock)
}

func TestCRLsAndIntermediates(t *testing.T) {
	root := testpki.NewCA(t, "root")
	mid := root.Intermediate("mid")
	badge := mid.Leaf("badge")
	namesake := root.Leaf("namesake", func(c *x509.Certificate) { c.SerialNumber = badge.Certificate.SerialNumber })
	stale := func(l *x509.RevocationList) {
		l.ThisUpdate, l.NextUpdate = time.Now().Add(-2*day), time.Now().Add(-day)
	}
	with := func(lists ...[]byte) *fixture { return start(t, files(t, lists...), root, mid) }

	with(mid.CRL()).expect(badge, admitted)
	with(root.CRL(namesake), mid.CRL()).expect(badge, admitted)
	with(root.CRL()).expect(badge, sec.RevocationUnknown, `add that of the CA "mid"`)
	with(root.EditedCRL(stale), mid.CRL()).expect(badge, sec.RevocationUnknown, "ran out")
	with(mid.EditedCRL(stale), mid.CRL()).expect(badge, admitted)
	with(mid.CRL(), mid.CRL(badge)).expect(badge, sec.Revoked)
	with(root.CRL(mid), mid.CRL()).expect(badge, sec.Revoked, `"mid"`)
	with(root.CRL(mid)).expect(badge, sec.Revoked, `"mid"`)
	with(slices.Concat(testpki.CRLPEM(mid.CRL()), testpki.CRLPEM(root.CRL(mid)))).expect(badge, sec.Revoked)
}

// pointAt is the value of an issuing distribution point.
func pointAt(url string) []byte {
	var b cryptobyte.Builder
	first := der.Tag(0).ContextSpecific().Constructed()
	b.AddASN1(der.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(first, func(b *cryptobyte.Builder) {
			b.AddASN1(first, func(b *cryptobyte.Builder) {
				b.AddASN1(der.Tag(6).ContextSpecific(), func(b *cryptobyte.Builder) { b.AddBytes([]byte(url)) })
			})
		})
	})
	return b.BytesOrPanic()
}

func TestPartitionedCRL(t *testing.T) {
	const url = "http://crl.example/1.crl"
	ca := testpki.NewCA(t, "ca")
	inside := func(c *x509.Certificate) { c.CRLDistributionPoints = []string{url} }
	lost := ca.Leaf("lost", inside)
	scoped := func(value []byte) *fixture {
		return start(t, files(t, ca.EditedCRL(extension(pkix.Extension{Id: oidScope, Critical: true, Value: value}), lost)), ca)
	}
	f := scoped(pointAt(url))
	f.expect(lost, sec.Revoked)
	f.expect(ca.Leaf("inside", inside), admitted)
	// An intermediate needs no list that covers it, so only its being named keeps its devices out.
	mid := ca.Intermediate("outside, yet listed", func(c *x509.Certificate) { c.CRLDistributionPoints = []string{url + "s"} })
	named := ca.EditedCRL(extension(pkix.Extension{Id: oidScope, Critical: true, Value: pointAt(url)}), mid)
	start(t, files(t, named, mid.CRL()), ca, mid).expect(mid.Leaf("its badge"), sec.Revoked)
	f.expect(ca.Leaf("names no point"), admitted)
	f.expect(ca.Leaf("outside", func(c *x509.Certificate) { c.CRLDistributionPoints = []string{"http://crl.example/2.crl"} }),
		sec.RevocationUnknown, "distribution point", url)
	scoped([]byte{0x30, 3, 0x81, 1, 0xff}).expect(ca.Leaf("a list of leaves"), admitted)
	scoped([]byte{0x30, 3, 0x82, 1, 0xff}).expect(ca.Leaf("a list of CAs"), sec.RevocationUnknown)
}

func TestNoAlteredCRLDropsAnEntry(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	raw := ca.CRL(ca.Leaf("lost"))
	for i := range raw {
		altered := bytes.Clone(raw)
		altered[i] ^= 0x10
		if _, err := must(newAuthorities(testpki.Certificates(ca))).parseLists("", altered); err == nil {
			t.Errorf("a change to octet %d of %d went unnoticed", i, len(raw))
		}
	}
}

func longCRL(ca *testpki.Identity, entries int) []byte {
	return ca.EditedCRL(func(l *x509.RevocationList) {
		for i := range entries {
			serial := new(big.Int).Lsh(big.NewInt(int64(i+1)), 100)
			l.RevokedCertificateEntries = append(l.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: serial, RevocationTime: l.ThisUpdate})
		}
	})
}

// FuzzCRL holds our reading of the entries to that of crypto/x509. It goes in
// behind the signature, which a fuzzer cannot make.
func FuzzCRL(f *testing.F) {
	ca := testpki.NewCA(f, "ca")
	f.Add(longCRL(ca, 3))
	f.Add(testpki.CRLPEM(ca.CRL()))
	f.Add(ca.EditedCRL(func(l *x509.RevocationList) { l.RevokedCertificateEntries[0].ReasonCode = 1 }, ca))
	f.Add([]byte{0x30, 9, 0xa0, 7, 0xa0, 5, 0x86, 3, 'u', 'r', 'l'})
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = parseScope(data)
		blocks, _ := unarmour(data)
		for _, block := range blocks {
			header, entries, err := splitList(block)
			if err != nil {
				continue
			}
			r := reading{list: &list{signer: new(authority)}}
			err = r.parseEntries(entries)
			theirs, theirErr := x509.ParseRevocationList(block)
			if err != nil || theirErr != nil || r.unfit != nil {
				continue
			}
			if !bytes.Equal(header.RawTBSRevocationList, theirs.RawTBSRevocationList) || !header.NextUpdate.Equal(theirs.NextUpdate) {
				t.Fatal("the signed part or the end differs")
			}
			for _, entry := range theirs.RevokedCertificateEntries {
				if !slices.Contains(slices.Concat(r.revoked, r.held), serialOf(entry.SerialNumber)) && entry.ReasonCode != reasonRemove {
					t.Fatalf("serial %X is missing", entry.SerialNumber)
				}
			}
		}
	})
}

// BenchmarkVerify shows what a tap pays for a CRL file, by its length.
func BenchmarkVerify(b *testing.B) {
	ca := testpki.NewCA(b, "ca")
	badge := ca.Leaf("badge").Certificate
	for _, entries := range []int{0, 100_000} {
		f := start(b, files(b, testpki.CRLPEM(longCRL(ca, entries))), ca)
		b.Run(fmt.Sprint("entries=", entries), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := f.Verify(context.Background(), badge); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkLoadCRL shows what each new version of a long list costs, once.
func BenchmarkLoadCRL(b *testing.B) {
	ca := testpki.NewCA(b, "ca")
	data := testpki.CRLPEM(longCRL(ca, 100_000))
	b.ReportAllocs()
	for b.Loop() {
		must(must(newAuthorities(testpki.Certificates(ca))).parseLists("", data))
	}
}
