package provision

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"math/big"
	mrand "math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

// An office is a CA with the notes that it has given.
type office struct {
	CA
	t     *testing.T
	out   string
	notes []string
}

func newOffice(t *testing.T) *office {
	ca, _ := newCA(t, CAOptions{})
	o := &office{CA: ca, t: t, out: t.TempDir()}
	o.Note = func(text string) { o.notes = append(o.notes, text) }
	return o
}

func (o *office) issue(name string) string {
	return printable.Serial(must(o.Issue(o.t.Context(), Order{Name: name, Dir: o.out})).Certificate.SerialNumber)
}

func (o *office) renew(name string) string {
	return printable.Serial(must(o.Renew(o.t.Context(), Order{Name: name, Dir: o.out})).Certificate.SerialNumber)
}

// certifyAgain asks for a certificate for the key that name was given.
func (o *office) certifyAgain(name string) error {
	request := must(NewRequest(o.t.TempDir(), "x", KeyOptions{Key: filepath.Join(o.out, name+".key")})).RequestPath
	return errorOf(o.Issue(o.t.Context(), Order{Name: "again", Dir: o.t.TempDir(), Request: request}))
}

func (o *office) revoke(r Revocation) { o.t.Helper(); check(o.t, revoke(o.t, o.CA, r)) }

func (o *office) refresh(merge ...string) error {
	return errorOf(o.RefreshCRL(o.t.Context(), CRLOptions{Merge: merge}))
}

func (o *office) read(name string) string { return string(must(os.ReadFile(o.path(name)))) }

func (o *office) write(name, text string) {
	check(o.t, os.MkdirAll(filepath.Dir(o.path(name)), 0o755))
	check(o.t, os.WriteFile(o.path(name), []byte(text), 0o644))
}

func (o *office) remove(names ...string) {
	for _, name := range names {
		check(o.t, os.RemoveAll(o.path(name)))
	}
}

// backUp returns what puts the folder back as it is now, and hands over the list that it had by then.
func (o *office) backUp() (restore func() (published string)) {
	backup := o.t.TempDir()
	check(o.t, os.CopyFS(backup, os.DirFS(o.Dir)))
	return func() string {
		published := filepath.Join(o.t.TempDir(), "published.crl")
		check(o.t, os.Rename(o.CRLPath(), published))
		o.remove("")
		check(o.t, os.CopyFS(o.Dir, os.DirFS(backup)))
		check(o.t, os.Chmod(o.KeyPath(), secretMode))
		return published
	}
}

// signList puts in ca.crl an empty list, as another tool or another clock would have it.
func (o *office) signList(number *big.Int, at time.Time) {
	id := must(credential.Authority(o.CertificatePath(), o.KeyPath(), ""))
	list := &x509.RevocationList{Number: number, ThisUpdate: at, NextUpdate: at.Add(30 * day)}
	o.write(crlFile, string(must(x509.CreateRevocationList(rand.Reader, list, id.Certificate, id.Signer))))
}

func (o *office) number() *big.Int {
	list, _ := readCRL(o.t, o.CA)
	return list.Number
}

// wantListed checks the serials on ca.crl, and the code of each one's reason.
func (o *office) wantListed(want map[string]int) {
	o.t.Helper()
	got := map[string]int{}
	list, serials := readCRL(o.t, o.CA)
	for i, serial := range serials {
		got[serial] = list.RevokedCertificateEntries[i].ReasonCode
	}
	if !maps.Equal(got, want) {
		o.t.Errorf("the CRL has %v, want %v; the notes were %q", got, want, o.notes)
	}
}

// wantNote checks that one note holds all the texts, or with none that there was no note. It then forgets them.
func (o *office) wantNote(texts ...string) {
	o.t.Helper()
	found := slices.ContainsFunc(o.notes, func(note string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(note, text) })
	})
	if found != (texts != nil) {
		o.t.Errorf("the notes are %q, want %q", o.notes, texts)
	}
	o.notes = nil
}

var revokedLine = regexp.MustCompile(`(?m)^R\t(\w+)\t\S+`)

// unrevoke returns a register as it was before its revocations.
func unrevoke(register string) string { return revokedLine.ReplaceAllString(register, "V\t$1\t") }

func TestNoDamageDropsARevocation(t *testing.T) {
	// Each of these is given the sound register and list.
	for name, damage := range map[string]func(o *office, register, crl string){
		"register emptied":  func(o *office, _, _ string) { o.write(registerFile, "") },
		"register missing":  func(o *office, _, _ string) { o.remove(registerFile) },
		"register of zeros": func(o *office, r, _ string) { o.write(registerFile, strings.Repeat("\x00", len(r))) },
		"register restored": func(o *office, r, _ string) { o.write(registerFile, unrevoke(r)) },
		"register doubled":  func(o *office, r, _ string) { o.write(registerFile, unrevoke(r)+r) },
		"reason lowered":    func(o *office, r, _ string) { o.write(registerFile, strings.ReplaceAll(r, keyCompromise, superseded)) },
		"tabs lost, with the list of before": func(o *office, r, _ string) {
			o.write(registerFile, strings.ReplaceAll(r, "\t", "  "))
			o.remove(issuedFolder)
			o.signList(big.NewInt(1), time.Now())
		},
		"only in the twin": func(o *office, r, _ string) {
			o.write(registerFile, unrevoke(r))
			o.write(registerFile+".old", r)
			o.remove(crlFile)
		},
		"OpenSSL stopped between two renames": func(o *office, r, _ string) {
			o.remove(registerFile)
			o.write(registerFile+".old", unrevoke(r))
			o.write(registerFile+".new", r)
			o.signList(big.NewInt(1), time.Now())
		},
		"only in a list elsewhere, in DER": func(o *office, r, crl string) {
			block, _ := pem.Decode([]byte(crl))
			o.write(registerFile, unrevoke(r))
			o.write("old/monday", string(block.Bytes))
			o.signList(big.NewInt(1), time.Now())
		},
		"only in a list that is cut short": func(o *office, r, crl string) {
			o.write(registerFile, unrevoke(r))
			o.write(crlFile, crl[:len(crl)-90])
		},
		"list emptied":    func(o *office, _, _ string) { o.write(crlFile, "") },
		"counter damaged": func(o *office, _, _ string) { o.write(crlNumberFile, "") },
	} {
		t.Run(name, func(t *testing.T) {
			o := newOffice(t)
			want := map[string]int{o.issue("lost"): 1, o.issue("left"): 3}
			o.issue("kept")
			o.revoke(Revocation{Name: "lost", Reason: keyCompromise})
			o.revoke(Revocation{Name: "left", Reason: "affiliationChanged"})
			register, number := o.read(registerFile), o.number()
			o.notes = nil

			damage(o, register, o.read(crlFile))
			check(t, o.refresh())
			o.wantListed(want)
			o.wantNote(o.Dir)
			if got := o.read(registerFile); !slices.Equal(slices.Sorted(strings.Lines(got)), slices.Sorted(strings.Lines(register))) {
				t.Errorf("the register is\n%sand was\n%s", got, register)
			}
			if o.number().Cmp(number) <= 0 {
				t.Errorf("the number went from %v to %v", number, o.number())
			}
			check(t, o.refresh())
			o.wantNote()
		})
	}
}

func TestRegisterCutAnywhere(t *testing.T) {
	o := newOffice(t)
	want := map[string]int{o.issue("badge-1"): 1}
	o.issue("badge-2")
	o.revoke(Revocation{Name: "badge-1", Reason: keyCompromise})
	register, whole := o.read(registerFile), fmt.Sprint(must(o.List()))
	for size := range len(register) {
		o.write(registerFile, register[:size])
		entries := must(o.List())
		slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
		if fmt.Sprint(entries) != whole || !entries[0].revokedAs(keyCompromise) || entries[1].Status != Valid {
			t.Errorf("%q is read as %#v", register[:size], entries)
		}
	}
	o.write(registerFile, register[:20])
	check(t, o.refresh())
	o.wantListed(want)
	o.wantNote("line 1 was a revocation")
	if kept := must(filepath.Glob(o.path(registerFile + ".damaged-*"))); len(kept) != 1 || o.read(filepath.Base(kept[0])) != register[:20] {
		t.Errorf("the damaged register is kept as %q", kept)
	}
}

func TestNothingIsSignedWithoutEvidence(t *testing.T) {
	for _, crl := range []string{"", "damaged"} {
		o := newOffice(t)
		want := map[string]int{o.issue("lost"): 0}
		o.revoke(Revocation{Name: "lost"})
		published := filepath.Join(o.out, "published.crl")
		check(t, os.Rename(o.CRLPath(), published))
		if crl != "" {
			o.write(crlFile, crl)
		}
		o.write(registerFile, "")
		refused(t, o.Dir, "--merge", func() error { return o.refresh() })
		refused(t, o.Dir, "--merge", func() error { return errorOf(o.Issue(t.Context(), Order{Name: "new", Dir: o.out})) })
		check(t, o.refresh(published))
		o.wantListed(want)
	}
}

func TestOnlyThisCAsListsCount(t *testing.T) {
	o, other := newOffice(t), newOffice(t)
	// The other CA has the same name, and revokes the same serial number.
	other.remove("")
	_, _, err := other.Init(t.Context(), CAOptions{Name: must(credential.Certificates(o.CertificatePath()))[0].Subject.CommonName})
	check(t, err)
	other.revoke(Revocation{Serial: o.issue("kept")})
	other.issue("stranger")

	refused(t, o.Dir, "signature of this CA", func() error { return o.refresh(other.CRLPath()) })
	refused(t, o.Dir, "no CRL", func() error { return o.refresh(o.CertificatePath()) })
	for _, path := range []string{filepath.Join(other.out, "stranger.crt"), o.CertificatePath()} {
		refused(t, o.Dir, "no device's certificate", func() error { return revoke(t, o.CA, Revocation{Certificate: path}) })
	}
	o.write("other.crl", other.read(crlFile))
	check(t, o.refresh())
	o.wantListed(nil)

	// Unless the folder says that it is this CA under an earlier key.
	o.write("ca.crt.old", other.read(certFile))
	check(t, o.refresh())
	if _, serials := readCRL(t, o.CA); len(serials) != 1 {
		t.Errorf("the earlier key's list gave %q", serials)
	}
}

func TestRestore(t *testing.T) {
	o := newOffice(t)
	early, renewed := o.issue("early"), o.issue("renewed")
	restore := o.backUp()
	late, bySerial, byFile, renewal := o.issue("late"), o.issue("by-serial"), o.issue("by-file"), o.renew("renewed")
	o.revoke(Revocation{Name: "early", Reason: "cessationOfOperation"})
	o.revoke(Revocation{Name: "late", Reason: keyCompromise})
	published := restore()

	check(t, o.refresh()) // the timer comes first
	o.notes = nil
	check(t, o.refresh(published))
	want := map[string]int{early: 5, late: 1}
	o.wantListed(want)
	o.wantNote("after a restore", "--certificate")

	refused(t, o.Dir, "--certificate FILE or --serial", func() error { return revoke(t, o.CA, Revocation{Name: "by-file"}) })
	o.revoke(Revocation{Serial: bySerial})
	o.wantNote(bySerial, "mistyped")
	o.revoke(Revocation{Certificate: filepath.Join(o.out, "by-file.crt"), Reason: keyCompromise})
	wantError(t, o.certifyAgain("by-file"), "key was revoked")
	o.revoke(Revocation{Certificate: filepath.Join(o.out, "late.crt")})
	wantError(t, o.certifyAgain("late"), `key was revoked, as "late"`)

	o.revoke(Revocation{Name: "renewed"})
	o.wantNote("that this folder knows", "backup", "--serial")
	t.Chdir(o.out) // where the renewal lies
	o.revoke(Revocation{Name: "renewed"})
	maps.Copy(want, map[string]int{bySerial: 0, byFile: 1, renewed: 0, renewal: 0})
	o.wantListed(want)
}

func TestNumbersNeverFallBack(t *testing.T) {
	for name, before := range map[string]func(*office){
		"a true clock":           func(*office) {},
		"a clock that was ahead": func(o *office) { at := time.Now().Add(3000 * day); o.signList(big.NewInt(at.UnixMicro()), at) },
		"another tool's numbers": func(o *office) { o.signList(new(big.Int).Lsh(big.NewInt(1), 100), time.Now()) },
		"a counter that is ahead": func(o *office) {
			o.write(crlNumberFile, "7FFFFFFFFFFFFFFF\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				o, random := newOffice(t), mrand.New(mrand.NewPCG(1, 2))
				before(o)
				last := must(o.openLedger(must(credential.Certificates(o.CertificatePath()))[0], nil)).last.number
				next := func() {
					t.Helper()
					check(t, o.refresh())
					if o.number().Cmp(last) <= 0 {
						t.Fatalf("the number went from %v to %v", last, o.number())
					}
					last = o.number()
				}
				next()
				restore := o.backUp()
				for range 14 {
					time.Sleep(time.Duration(random.IntN(3)) * 700 * time.Millisecond)
					next()
				}
				restore()
				time.Sleep(time.Second)
				next()
			})
		})
	}
}

func TestHolds(t *testing.T) {
	o := newOffice(t)
	held, gone := o.issue("held"), o.issue("gone")
	o.revoke(Revocation{Name: "gone"})
	free := o.read(registerFile)
	onHold := strings.Replace(strings.Replace(free, "V", "R", 1), "\t\t", "\t"+formatTime(time.Now())+",holdInstruction,holdInstructionReject\t", 1)
	lift := func(serial string) error { return errorOf(o.RefreshCRL(t.Context(), CRLOptions{Lift: serial})) }
	o.write(registerFile, onHold)
	check(t, o.refresh())

	// An older register cannot be told from an edited one, so neither lifts a hold.
	for _, register := range []string{free, ""} {
		o.write(registerFile, register)
		check(t, o.refresh())
		o.wantListed(map[string]int{held: 6, gone: 0})
		o.wantNote("--lift")
	}
	o.write("earlier.crl", o.read(crlFile))
	o.write(registerFile+".old", onHold)
	refused(t, o.Dir, "for good", func() error { return lift(gone) })
	check(t, lift(held))
	check(t, o.refresh())
	o.wantListed(map[string]int{gone: 0})

	o.write(registerFile, onHold)
	o.revoke(Revocation{Name: "held"})
	refused(t, o.Dir, "for good", func() error { return lift(held) })
}

func TestCompromiseFollowsTheKey(t *testing.T) {
	o := newOffice(t)
	first, second := o.issue("a"), o.renew("a")
	request := must(NewRequest(t.TempDir(), "a", KeyOptions{})).RequestPath
	newKey := printable.Serial(must(o.Renew(t.Context(), Order{Name: "a", Dir: o.out, Request: request})).Certificate.SerialNumber)

	o.revoke(Revocation{Serial: first, Reason: superseded})
	o.wantListed(map[string]int{first: 4})
	o.wantNote(second, "still valid")
	o.revoke(Revocation{Serial: first, Reason: keyCompromise})
	o.wantListed(map[string]int{first: 1, second: 1})
	o.wantNote(newKey, "still valid")
	wantError(t, o.certifyAgain("a"), "key was revoked")

	o.revoke(Revocation{Serial: second, Reason: superseded})
	o.wantListed(map[string]int{first: 1, second: 1})
	o.wantNote("can only be raised")

	// The same holds when another tool has revoked one certificate of the key.
	old, renewal := o.issue("b"), o.renew("b")
	o.write(registerFile, regexp.MustCompile(`V\t(\w+)\t\t`+old).ReplaceAllString(o.read(registerFile), "R\t$1\t260101000000Z,keyTime,20260101000000Z\t"+old))
	must(o.List())
	o.wantNote("not in force", old, renewal)
	refused(t, o.Dir, "is revoked", func() error { return errorOf(o.Renew(t.Context(), Order{Name: "b", Dir: o.out})) })
	check(t, o.refresh())
	o.wantListed(map[string]int{first: 1, second: 1, old: 1, renewal: 1})
}

func TestARootSaysThatItCannotRevokeForItsEarlierKey(t *testing.T) {
	o := newOffice(t)
	old := o.issue("a")
	rekeyed, _ := newCA(t, CAOptions{Name: must(credential.Certificates(o.CertificatePath()))[0].Subject.CommonName})
	for _, name := range []string{certFile, keyFile, crlFile} {
		check(t, os.Rename(rekeyed.path(name), o.path(name)))
	}
	o.revoke(Revocation{Serial: o.issue("b")})
	if len(o.notes) > 0 {
		t.Errorf("got the notes %q", o.notes)
	}
	o.revoke(Revocation{Name: "a"})
	o.wantNote(old, "may still get in")
}

func TestTypedSerials(t *testing.T) {
	for _, typed := range []string{"0A1B0C3D", "a1b0c3d", "0x0A1B0C3D", "0XA1B0C3D", "0a:1b:0c:3d", "a:1b:c:3d", "00:0A:1B:0C:3D", "0a 1b 0c 3d", " serial=0A1B0C3D\r\n"} {
		if n, err := typedSerial(typed); err != nil || printable.Serial(n) != "0A1B0C3D" {
			t.Errorf("%q is read as %v, %v", typed, n, err)
		}
	}
	for _, typed := range []string{"0x", ":", "-1", "+1", "1_0", "0A1B0C3D 0A1B0C3E", "0A1B0C3D,0A1B0C3E", strings.Repeat("5e", 32)} {
		if n, err := typedSerial(typed); err == nil || strings.Contains(err.Error(), "5e5e") {
			t.Errorf("%q is read as %v, %v", typed, n, err)
		}
	}
	o := newOffice(t)
	serial := o.issue("a")
	refused(t, o.Dir, serial, func() error { return revoke(t, o.CA, Revocation{Serial: must(parseSerial(serial)).String()}) })
}

func TestNamesAreTidiedAlike(t *testing.T) {
	o := newOffice(t)
	want := map[string]int{o.issue(" Zoe\u0308\u00a0 B"): 0, o.renew("Zoë B "): 0}
	o.revoke(Revocation{Name: "Zoe\u0308  B\r"})
	o.wantListed(want)

	const key = "000102030405060708090a0b0c0d0e0f"
	if err := revoke(t, o.CA, Revocation{Name: key}); err == nil || strings.Contains(err.Error(), key) {
		t.Errorf("a key for a name gives %v", err)
	}
}
