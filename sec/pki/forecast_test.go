package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

// Each site's warnings stand beside what a tap then does, now and in 31 days.
func TestWarningsPredictTheTap(t *testing.T) {
	now := time.Now()
	root, west := testpki.NewCA(t, "root"), testpki.NewCA(t, "west")
	mid := root.Intermediate("mid")
	recent := testpki.Valid(now.Add(-day), now.Add(900*day))
	ending := testpki.Valid(now.Add(-900*day), now.Add(9*day))
	oldKey, newKey := root.Intermediate("site", ending), root.Intermediate("site", recent)
	lasting, lapsing, lapsed := age(0, 300*day), age(28*day, 30*day), age(2*day, day)
	list := func(ca *testpki.Identity, revoked ...*testpki.Identity) []byte {
		return ca.EditedCRL(lasting, revoked...)
	}
	url := func(handler http.HandlerFunc) string { return serve(t, handler).url }
	const unknown = sec.RevocationUnknown
	type cas = []*testpki.Identity

	for title, c := range map[string]struct {
		cfg        Config
		cas        cas // the last issues the badge
		now, later sec.Reason
		warnings   []string
	}{
		"all is well":     {files(t, list(root), list(mid)), cas{root, mid}, admitted, admitted, nil},
		"no list":         {files(t, list(root)), cas{root, west}, unknown, unknown, []string{`of the CA "west" is refused: none of the CRLs`}},
		"no root's list":  {files(t, list(mid)), cas{mid, root}, unknown, unknown, []string{`that the CA "root" issues to a device itself is refused`}},
		"a list lapses":   {files(t, west.EditedCRL(lapsing)), cas{west}, admitted, unknown, []string{`"west" will be refused: the CRL`}},
		"a list lapsed":   {files(t, west.EditedCRL(lapsed)), cas{west}, unknown, unknown, []string{`"west" is refused: the CRL`}},
		"the root's does": {files(t, root.EditedCRL(lapsing), list(mid)), cas{root, mid}, admitted, unknown, []string{`"root" issues`, `"mid" will be refused`}},
		"a revoked CA":    {files(t, list(root, mid), list(mid)), cas{root, mid}, sec.Revoked, sec.Revoked, []string{`"mid" is refused: "mid", serial`}},
		"an old key ends": {Config{}, cas{root, newKey, oldKey}, admitted, sec.Expired, []string{"will be refused: the CA \"site\" with serial"}},
		"it was renewed":  {Config{}, cas{root, root.Reissue(oldKey), oldKey}, admitted, admitted, nil},
		"its signer ends": {files(t, list(root), list(oldKey)), cas{root, oldKey, newKey}, admitted, unknown, []string{"expires on", "will be refused"}},
		"a borrowed list": {files(t, list(root), list(mid)), cas{root, mid, root.Intermediate("mid", recent)}, admitted, admitted, []string{"its older key"}},
		"a stray list":    {files(t, bundle(list(root), list(west), list(mid))), cas{west}, admitted, admitted, []string{`a part of the CRL`}},
		"a delta alone":   {files(t, list(root), west.EditedCRL(all(lasting, asDelta))), cas{root, west}, unknown, unknown, []string{"give the full one"}},
		"a good URL":      {Config{CRLs: []string{url(reply(list(west)))}}, cas{west}, admitted, admitted, nil},
		"a bad URL":       {Config{CRLs: []string{url(http.NotFound)}}, cas{west}, unknown, unknown, []string{"404"}},
		"no responder":    {Config{OCSP: url(http.NotFound), Probe: true}, cas{west}, unknown, unknown, []string{"is refused: asking the OCSP responder"}},
	} {
		t.Run(title, func(t *testing.T) {
			f, badge := start(t, c.cfg, c.cas...), c.cas[len(c.cas)-1].Leaf("badge")
			f.warns(c.warnings...)
			f.expect(badge, c.now)
			f.advance(31 * day)
			f.expect(badge, c.later)
		})
	}
}

func TestTheOwnCertificateIsASample(t *testing.T) {
	ca := testpki.NewCA(t, "ca", func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"site.example"} })
	door := ca.Leaf("door")
	with := func(cfg Config, own *testpki.Identity) *fixture {
		cfg.Own, cfg.Probe = own.Certificate, true
		return start(t, cfg, ca)
	}
	with(Config{}, door).warns()
	with(Config{}, testpki.NewCA(t, "doors").Leaf("door")).warns()
	with(Config{}, ca.Leaf("door.hq.example")).warns("outside its name constraints")
	with(files(t, ca.CRL(door)), door).warns(`own certificate would not pass here, so others like it will not: "door", serial`)
	with(Config{OCSP: OCSPFromCertificate}, door).warns("names no OCSP responder")
	with(Config{OCSP: serve(t, reply(response(ca, ca, door))).url}, door).warns()
	with(Config{OCSP: serve(t, reply(response(ca, ca.Leaf("other"), door))).url}, door).warns("OCSPSigning")
}

func TestDeltaLists(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	good, lost := ca.Leaf("good"), ca.Leaf("lost")
	full := ca.EditedCRL(extension(pkix.Extension{Id: oidFreshest, Value: []byte{0x30, 0}}))
	start(t, files(t, full), ca).warns("points to delta lists")
	f := start(t, files(t, full, ca.EditedCRL(all(asDelta, age(0, day)), lost)), ca)
	f.warns()
	f.expect(lost, sec.Revoked)
	f.advance(2 * day)
	f.expect(good, admitted)
	f.warns("ran out")
}

func TestAllowSaysWhomItLetsIn(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	badge := ca.Leaf("badge")
	cfg := files(t, ca.CRL())
	cfg.AllowUnknown = true
	f := start(t, cfg, ca)
	f.expect(badge, admitted)
	f.warns()
	f.advance(31 * day)
	f.expect(badge, admitted)
	f.expect(badge, admitted)
	f.warns("is admitted with no check", `has let 2 through with an unknown revocation status since the start; the last was "badge"`)
	if n := f.logged("level=WARN msg=\"allowing"); n != 2 {
		t.Errorf("logged %d times", n)
	}
}

func TestAdviceIsNotRepeatedOnceFollowed(t *testing.T) {
	ca, rekeyed := testpki.NewCA(t, "ca"), testpki.NewCA(t, "ca")
	cfg := files(t, ca.EditedCRL(age(2*day, day)))
	f, badge := start(t, cfg, ca), ca.Leaf("badge")
	f.expect(badge, sec.RevocationUnknown, "nfcsec ca crl")
	rekeyed.WriteCRL(cfg.CRLs[0])
	f.expect(badge, sec.RevocationUnknown, "what is there now was not taken: its signature is not")
}

// easy-rsa's lists name the CA's serial number, which a renewal changes.
func TestAListFromBeforeTheCAsRenewalStopsNoStart(t *testing.T) {
	ca := testpki.NewCA(t, "ca", func(c *x509.Certificate) { c.SerialNumber = big.NewInt(2) })
	ofSerialOne := func(l *x509.RevocationList) {
		l.ExtraExtensions = []pkix.Extension{{Id: oidAuthorityKey, Value: []byte{0x30, 3, 0x82, 1, 1}}}
	}
	cfg := files(t, ca.EditedCRL(ofSerialOne))
	f, badge := start(t, cfg, ca), ca.Leaf("badge")
	f.warns("names another certificate")
	f.expect(badge, sec.RevocationUnknown)
	ca.WriteCRL(cfg.CRLs[0])
	f.expect(badge, admitted)
}

func TestAListThatItsSourceHasLostIsWarnedOf(t *testing.T) {
	root, newRoot := testpki.NewCA(t, "root"), testpki.NewCA(t, "root")
	old, rekeyed := root.Intermediate("site"), root.Intermediate("site")
	cfg := files(t, bundle(root.CRL(), newRoot.CRL(), old.CRL(), rekeyed.CRL()))
	f := start(t, cfg, root, newRoot, old, rekeyed)
	holds := func(lists ...[]byte) { testpki.WriteFile(t, cfg.CRLs[0], bundle(lists...)) }

	holds(root.CRL(), newRoot.CRL(), rekeyed.CRL()) // which speaks for the old key too
	f.warns()
	lost := root.Leaf("lost")
	holds(newRoot.CRL(lost), rekeyed.CRL()) // which does not, being a root
	f.expect(root.Leaf("badge"), admitted)
	f.expect(lost, sec.Revoked)
	f.warns(`no longer has a list of the CA "root" with serial ` + string(serialOf(root.Certificate.SerialNumber)))
	holds(root.CRL(), newRoot.CRL(lost), rekeyed.CRL()) // so they were two CAs after all
	f.warns()
	f.expect(lost, admitted)
}

func TestEachCAsResponderIsProbed(t *testing.T) {
	root, west := testpki.NewCA(t, "root"), testpki.NewCA(t, "west")
	east := root.Intermediate("east")
	door, signing := east.Leaf("door"), purposes(x509.ExtKeyUsageOCSPSigning)
	probe := func(answer []byte, own *x509.Certificate, cas ...*testpki.Identity) *fixture {
		return start(t, Config{OCSP: serve(t, reply(answer)).url, Own: own, Probe: true}, cas...)
	}
	// As at a TTP, which has no certificate of these CAs.
	probe(response(east, east, door), nil, root, east).warns()
	probe(ocsp.UnauthorizedErrorResponse, nil, root, east).warns()
	probe([]byte("<html>"), nil, root, east).warns("no OCSP response")
	probe(response(east, east.Leaf("old", signing, testpki.Expired()), door), nil, root, east).warns("validity period")

	f := probe(response(east, east, door), door.Certificate, root, east, west)
	f.warns(`every certificate of the CA "west" is refused`)
	f.expect(west.Leaf("badge"), sec.RevocationUnknown)

	at := func(handler http.HandlerFunc) testpki.Option {
		return func(c *x509.Certificate) { c.OCSPServer = []string{serve(t, handler).url} }
	}
	mid := root.Intermediate("mid", at(http.NotFound))
	start(t, Config{OCSP: OCSPFromCertificate, Probe: true}, root, mid).warns(`every certificate of the CA "mid" is refused`)
}

// A firewall that drops requests takes longer to fail them than --check waits.
func TestASilentServerIsWarnedOf(t *testing.T) {
	ca, ended := testpki.NewCA(t, "ca"), make(chan struct{})
	defer close(ended)
	silent := func(http.ResponseWriter, *http.Request) { <-ended }
	s := serve(t, reply(ca.CRL()))
	previous := start(t, Config{CRLs: []string{s.url}}, ca)
	previous.warns()
	s.set(silent)
	for _, cfg := range []Config{{OCSP: s.url, Probe: true}, {CRLs: []string{s.url}}, {CRLs: []string{s.url}, Previous: previous.Verifier}} {
		cfg.Timeout = time.Nanosecond
		if got := start(t, cfg, ca).Warnings(); len(got) != 1 || !strings.Contains(got[0], "check the URL, the server and the network") {
			t.Errorf("got %q", got)
		}
	}
}
