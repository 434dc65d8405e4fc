package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"math/big"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

type edit = func(*x509.RevocationList)

// age dates a list so long ago.
func age(age, life time.Duration) edit {
	return func(l *x509.RevocationList) {
		l.ThisUpdate = time.Now().Add(-age)
		l.NextUpdate = l.ThisUpdate.Add(life)
	}
}

func numbered(n int64) edit { return func(l *x509.RevocationList) { l.Number = big.NewInt(n) } }

func because(reason int) edit {
	return func(l *x509.RevocationList) { l.RevokedCertificateEntries[0].ReasonCode = reason }
}

func all(edits ...edit) edit {
	return func(l *x509.RevocationList) {
		for _, e := range edits {
			e(l)
		}
	}
}

var asDelta = extension(pkix.Extension{Id: oidDelta, Critical: true, Value: []byte{2, 1, 1}})

func bundle(lists ...[]byte) (text []byte) {
	for _, raw := range lists {
		text = append(text, testpki.CRLPEM(raw)...)
	}
	return text
}

// restart starts from nothing but the state folder.
func restart(t *testing.T, state string, cfg Config, cas ...*testpki.Identity) *fixture {
	t.Helper()
	cfg.Previous, cfg.Ledger = nil, new(Ledger)
	cfg.Ledger.Read(state)
	f := start(t, cfg, cas...)
	cfg.Ledger.Keep(state)
	return f
}

// A seeded life of a site, in which lists come with any date and number, in any
// company, between reloads and restarts.
func TestNothingUndoesARevocation(t *testing.T) {
	root, stranger := testpki.NewCA(t, "root"), testpki.NewCA(t, "stranger")
	keys := []*testpki.Identity{root.Intermediate("site"), root.Intermediate("site")}
	for seed := range uint64(8) {
		r, state := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		honest, cas := keys[0].Leaf("honest"), append([]*testpki.Identity{root}, keys...)
		cfg := files(t, keys[0].CRL())
		cfg.AllowUnknown = true
		f := restart(t, state, cfg, cas...)
		var gone []*testpki.Identity
		for step := range 12 {
			lost := keys[r.IntN(2)].Leaf(fmt.Sprint("lost-", seed, "-", step))
			f.expect(lost, admitted)
			misdated := all(age(time.Duration(r.IntN(200)-100)*day, 30*day), numbered(r.Int64N(50)))
			list := keys[r.IntN(2)].EditedCRL(all(misdated, []edit{all(), asDelta, extension(unknownCritical)}[r.IntN(3)]), lost)
			neighbour := [][]byte{nil, bundle(stranger.CRL()), bundle(root.CRL())[:90], bundle(keys[0].CRL())}[r.IntN(4)]
			testpki.WriteFile(t, cfg.CRLs[0], slices.Concat(neighbour, bundle(list), neighbour))
			f.expect(lost, sec.Revoked)
			gone = append(gone, lost)

			keys[r.IntN(2)].WriteCRL(cfg.CRLs[0])
			switch r.IntN(4) {
			case 0:
				f = start(t, Config{Previous: f.Verifier}, cas...) // with no list at all
				f.expect(lost, sec.Revoked)
				fallthrough
			case 1:
				cfg.Previous = f.Verifier
				f = start(t, cfg, cas...)
			case 2:
				f.Close()
				f = restart(t, state, cfg, cas...)
			}
			f.expect(honest, admitted)
			for _, badge := range gone {
				f.expect(badge, sec.Revoked)
			}
		}
	}
}

func TestAHoldIsLiftedOnlyByALaterList(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	edition := func(number int64, hoursAgo time.Duration) edit {
		return all(numbered(number), age(hoursAgo*time.Hour, 30*day))
	}
	hold, lift := ca.EditedCRL(all(edition(5, 5), because(reasonHold)), badge), ca.EditedCRL(edition(6, 4))
	onlyCAs := extension(pkix.Extension{Id: oidScope, Value: []byte{0x30, 3, 0x82, 1, 0xff}})
	state, cfg := t.TempDir(), files(t, hold)
	f := restart(t, state, cfg, ca)
	next := func(list []byte, want sec.Reason) {
		t.Helper()
		testpki.WriteFile(t, cfg.CRLs[0], list)
		f.expect(badge, want)
		f.Close()
		f = restart(t, state, cfg, ca)
		f.expect(badge, want)
	}
	f.expect(badge, sec.Revoked, "on hold")
	next(ca.EditedCRL(edition(4, 6)), sec.Revoked)
	next(ca.EditedCRL(edition(2, 1)), sec.Revoked) // from a restored CA
	next(ca.EditedCRL(edition(9, 6)), sec.Revoked)
	next(ca.EditedCRL(edition(9, -3)), sec.Revoked)
	next(ca.EditedCRL(all(edition(9, 1), onlyCAs)), sec.Revoked)
	next(lift, admitted)
	next(bundle(lift, hold), admitted)
	next(ca.EditedCRL(all(edition(7, 3), because(reasonHold)), badge), sec.Revoked)
	next(lift, sec.Revoked)
	next(ca.EditedCRL(all(edition(8, -900), because(reasonHold)), badge), sec.Revoked)
	next(ca.EditedCRL(edition(9, 2)), admitted)
	next(ca.EditedCRL(edition(10, 1), badge), sec.Revoked)
	next(ca.EditedCRL(all(edition(11, 0), because(reasonRemove)), badge), sec.Revoked)
}

func TestAnotherPartitionLiftsNoHold(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("names no point")
	partition := func(url string, number int64) edit {
		return all(numbered(number), extension(pkix.Extension{Id: oidScope, Value: pointAt(url)}))
	}
	cfg := files(t, ca.EditedCRL(all(partition("http://a.example", 1), because(reasonHold)), badge))
	f := start(t, cfg, ca)
	testpki.WriteFile(t, cfg.CRLs[0], ca.EditedCRL(partition("http://b.example", 2)))
	f.expect(badge, sec.Revoked, "on hold")
	testpki.WriteFile(t, cfg.CRLs[0], ca.EditedCRL(partition("http://a.example", 3)))
	f.expect(badge, admitted)
}

func TestAnotherKeyLiftsAHoldOnlyOnceItHasTakenOver(t *testing.T) {
	root := testpki.NewCA(t, "root")
	old, rekeyed := root.Intermediate("site"), root.Intermediate("site")
	badge := old.Leaf("badge")
	cfg := files(t, bundle(old.EditedCRL(all(numbered(70), age(time.Hour, day), because(reasonHold)), badge), rekeyed.CRL()))
	f := start(t, cfg, root, old, rekeyed)
	f.expect(badge, sec.Revoked)
	rekeyed.WriteCRL(cfg.CRLs[0])
	f.expect(badge, admitted)
}

func TestWhichListVouches(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	current, ahead := ca.EditedCRL(all(numbered(5), age(day, 30*day))), ca.EditedCRL(all(numbered(99), age(-400*day, 30*day)))
	start(t, files(t, bundle(current, ahead)), ca).expect(badge, admitted)
	start(t, files(t, bundle(ahead, current)), ca).expect(badge, admitted)

	cfg := files(t, ahead)
	f := start(t, cfg, ca)
	f.expect(badge, sec.WrongClock)
	testpki.WriteFile(t, cfg.CRLs[0], current)
	f.expect(badge, admitted)
	f.warns()
	testpki.WriteFile(t, cfg.CRLs[0], ahead)
	f.expect(badge, admitted)
	f.warns("was made on")

	// A restored CA's numbers have fallen back, and the door outlives the last list from before.
	testpki.WriteFile(t, cfg.CRLs[0], ca.EditedCRL(all(numbered(2), age(0, 300*day))))
	f.warns()
	f.advance(100 * day)
	f.expect(badge, admitted)
}

func TestAListSpeaksForItsIssuersName(t *testing.T) {
	asUTF8 := func(c *x509.Certificate) {
		c.RawSubject = must(asn1.Marshal(pkix.RDNSequence{{{Type: oidCommonName, Value: asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: []byte("Site  CA")}}}}))
	}
	root, elsewhere := testpki.NewCA(t, "root"), testpki.NewCA(t, "root")
	old, rekeyed, namesake := root.Intermediate("site CA"), root.Intermediate("site CA", asUTF8), elsewhere.Intermediate("site CA")
	good, lost := old.Leaf("good"), old.Leaf("lost")

	for _, signer := range []*testpki.Identity{rekeyed, root.Reissue(old, asUTF8)} {
		f := start(t, files(t, signer.CRL(lost)), root, old, signer)
		f.expect(good, admitted)
		f.expect(lost, sec.Revoked)
		start(t, Config{Previous: f.Verifier}, old).expect(lost, sec.Revoked) // neither the signer nor the root is left
	}
	start(t, Config{}, root.Reissue(old, asUTF8)).expect(good, admitted)
	start(t, files(t, namesake.CRL(lost)), root, old, elsewhere, namesake).expect(lost, sec.RevocationUnknown, "another key")
	start(t, files(t, namesake.CRL(lost), old.CRL()), root, old, elsewhere, namesake).expect(lost, admitted)
	start(t, files(t, rekeyed.CRL(), root.CRL(rekeyed)), root, old, rekeyed).expect(good, sec.RevocationUnknown)
	// Without the root, two keys are not known to be one CA: enough to revoke, and not to vouch.
	f := start(t, files(t, rekeyed.CRL(lost)), old, rekeyed)
	f.expect(lost, sec.Revoked)
	f.expect(good, sec.RevocationUnknown)

	f = start(t, files(t, root.CRL(old), old.CRL()), root, old)
	start(t, Config{Previous: f.Verifier}, old).expect(good, sec.Revoked, `"site CA"`)
}

func TestAnIndirectListRevokesOnlyItsSignersCertificates(t *testing.T) {
	ca, other := testpki.NewCA(t, "ca"), testpki.NewCA(t, "other")
	lost, namesake := ca.Leaf("lost"), ca.Leaf("has the serial of another CA's")
	issuer := must(asn1.Marshal([]asn1.RawValue{{Class: asn1.ClassContextSpecific, Tag: int(directoryName), IsCompound: true, Bytes: other.Certificate.RawSubject}}))
	indirect := ca.EditedCRL(func(l *x509.RevocationList) {
		l.RevokedCertificateEntries[1].ExtraExtensions = []pkix.Extension{{Id: oidEntryIssuer, Critical: true, Value: issuer}}
	}, lost, namesake)
	f := start(t, files(t, bundle(ca.CRL(), indirect)), ca)
	f.expect(lost, sec.Revoked)
	f.expect(namesake, admitted)
}

func TestANegativeSerialIsNoOther(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge", func(c *x509.Certificate) { c.SerialNumber = big.NewInt(255) })
	list := func(n int64) Config {
		return files(t, ca.EditedCRL(func(l *x509.RevocationList) { l.RevokedCertificateEntries[0].SerialNumber = big.NewInt(n) }, badge))
	}
	start(t, list(-1), ca).expect(badge, admitted)
	start(t, list(255), ca).expect(badge, sec.Revoked, "serial FF")
}

func TestAFetchedListServesAfterARestart(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	s := serve(t, reply(ca.CRL(lost)))
	state, cfg := t.TempDir(), Config{CRLs: []string{s.url}}
	f := restart(t, state, cfg, ca)
	f.expect(good, admitted)
	f.Close()

	s.set(http.NotFound)
	f = restart(t, state, cfg, ca)
	f.expect(good, admitted)
	f.expect(lost, sec.Revoked)
	f.warns("404")
	f.advance(31 * day)
	f.expect(good, sec.RevocationUnknown, "ran out", "404")
}

func TestABadStateFolderIsReportedAndShutsNobodyOut(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	state, cfg := t.TempDir(), files(t, ca.CRL(lost))
	folder := filepath.Join(state, storeFolder)
	saved := func(f *fixture) *fixture {
		f.ledger.save(patience)
		f.expect(good, admitted)
		return f
	}

	testpki.WriteFile(t, folder, nil) // in the folder's way
	f := saved(restart(t, state, cfg, ca))
	f.warns("cannot be used")
	f.ledger.save(patience)
	check(t, os.Remove(folder))
	saved(f).warns()
	saved(restart(t, state, Config{}, ca)).expect(lost, sec.Revoked)

	testpki.WriteFile(t, filepath.Join(folder, ledgerFile), []byte(`{"version": 1, "issu`))
	saved(restart(t, state, cfg, ca)).warns("was damaged")
	check(t, os.Remove(filepath.Join(folder, damagedFile)))

	const later = `{"version": 2, "issuers": []}`
	testpki.WriteFile(t, filepath.Join(folder, ledgerFile), []byte(later))
	saved(restart(t, state, cfg, ca)).warns("later release")
	if got := must(os.ReadFile(filepath.Join(folder, ledgerFile))); string(got) != later {
		t.Errorf("it was overwritten with %s", got)
	}
}

func TestTwoProcessesShareAStateFolder(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badges, state := []*testpki.Identity{ca.Leaf("a"), ca.Leaf("b")}, t.TempDir()
	doors := []*fixture{restart(t, state, files(t, ca.CRL()), ca), restart(t, state, files(t, ca.CRL()), ca)}
	for i, f := range doors {
		ca.WriteCRL(f.cfg.CRLs[0], badges[i])
		f.expect(badges[i], sec.Revoked)
		f.Close()
	}
	for _, badge := range badges {
		restart(t, state, Config{}, ca).expect(badge, sec.Revoked)
	}
}

// What the first version of the format stored must revoke for ever.
func TestAStoredLedgerOpens(t *testing.T) {
	read := func(name string) *testpki.Identity {
		return &testpki.Identity{Certificate: must(x509.ParseCertificate(must(os.ReadFile("testdata/" + name + ".der"))))}
	}
	cfg := Config{Ledger: new(Ledger)}
	cfg.Ledger.Read("testdata")
	f := start(t, cfg, read("ca"))
	f.warns()
	f.expect(read("good"), admitted)
	f.expect(read("lost"), sec.Revoked, "revoked by the CRL ca.crl")
	f.expect(read("held"), sec.Revoked, "on hold")
}
