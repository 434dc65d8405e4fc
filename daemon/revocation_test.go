package daemon

import (
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// A post is a door that checks a CRL, and a badge that stays on its reader.
type post struct {
	*pair
	t          *testing.T
	lost       *testpki.Identity
	crl, state string
}

const (
	sender    = "[[service]]\nname = \"door\"\nrole = \"sender\"\nsuites = [\"cert\"]\n"
	recipient = "[[service]]\nname = \"door\"\nrole = \"recipient\"\nsuites = [\"cert\"]\n"
)

func runPost(t *testing.T) *post {
	device := "udp:" + rig.FreeUDP(t)
	p := &post{t: t, state: t.TempDir(), pair: &pair{Site: rig.NewSite(t), doorReader: rig.Reader("front", device, "initiator", "dep", true)}}
	p.lost, p.crl = p.CA.Leaf("badge-1"), p.CA.WriteCRL(filepath.Join(t.TempDir(), "ca.crl"))
	p.badge = run(t, rig.Reader("coil", device, "target", "dep", true)+recipient+p.Credentials(p.lost))
	p.door = run(t, p.config(""))
	return p
}

func (p *post) config(extra string) string {
	return fmt.Sprintf("state = %q\n", p.state) + p.doorReader + sender + p.Credentials(p.CA.Leaf("door-1")) + fmt.Sprintf("crl = %q\n", p.crl) + extra
}

// tap returns the reason for the door's refusal, or "".
func (p *post) tap() string {
	door, badge := p.door.dial("door", ""), p.badge.dial("door", "")
	defer func() { _ = badge.ws.CloseNow() }()
	defer func() { _ = door.ws.CloseNow() }()
	e, _ := door.until()
	return e.Reason
}

func (p *post) wantTap(want string) {
	p.t.Helper()
	if got := p.tap(); got != want {
		p.t.Fatalf("the tap gave %q, want %q", got, want)
	}
}

func (p *post) writeCRL(from, to time.Duration) {
	testpki.WriteFile(p.t, p.crl, p.CA.EditedCRL(func(l *x509.RevocationList) { l.ThisUpdate, l.NextUpdate = time.Now().Add(from), time.Now().Add(to) }))
}

func TestARevocationEndsTheChannelAndSticks(t *testing.T) {
	p := runPost(t)
	door, _ := p.open()
	p.CA.WriteCRL(p.crl, p.lost)
	wantText(t, door.want(api.EventEnd, "revoked").Message, "badge-1", p.crl)

	p.CA.WriteCRL(p.crl)
	p.wantTap("revoked")
	must(t, p.door.reload("")) // the service goes, and the state folder
	p.state, p.crl = t.TempDir(), p.CA.WriteCRL(p.crl+".moved")
	must(t, p.door.reload(p.config("")))
	p.wantTap("revoked")

	must(t, p.door.Close())
	p.door = run(t, p.config(""))
	p.wantTap("revoked")

	must(t, p.door.Close())
	p.state = t.TempDir()
	p.door = run(t, p.config(""))
	p.wantTap("")
}

func TestAReloadKeepsTheNewerCRL(t *testing.T) {
	p := runPost(t)
	p.writeCRL(-2*time.Hour, -time.Hour)
	must(t, p.door.reload(p.config("")))
	p.wantTap("")
	wantText(t, fmt.Sprint(p.door.status().Services[0].Warnings), "was not taken")
}

func TestAStaleCRLRefusesUnlessAllowed(t *testing.T) {
	p := runPost(t)
	must(t, p.door.Close())
	p.writeCRL(-2*time.Hour, -time.Hour)
	p.door = run(t, p.config(""))
	p.wantTap("revocation-unknown")
	wantText(t, fmt.Sprint(p.door.status().Services[0].Warnings), "is refused", "ran out")

	must(t, p.door.reload(p.config(`revocation_unknown = "allow"`)))
	p.wantTap("")
	wantText(t, fmt.Sprint(p.door.status().Services[0].Warnings), `the last was "badge-1"`)
	wantText(t, p.door.logText(), "level="+slog.LevelWarn.String()+` msg="allowing a certificate`)
}

func TestCheckTriesTheServersAndWritesNothing(t *testing.T) {
	site, dir := rig.NewSite(t), t.TempDir()
	site.CA.WriteCRL(filepath.Join(dir, "ca.crl"), site.CA.Leaf("lost"))
	web := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer web.Close()
	ttpCertificate, _ := testpki.SelfSigned(t, "ttp").Write(t.TempDir(), "ttp")
	for extra, want := range map[string]string{
		fmt.Sprintf("crl = %q", web.URL+"/ca.crl"):   "",
		fmt.Sprintf("crl = %q", web.URL+"/typo.crl"): "404",
		fmt.Sprintf("ocsp = %q", web.URL+"/ca.crl"):  "no OCSP response",
		fmt.Sprintf("ttp_policy = 'required'\nttp_certificate = %q\nttp_addresses = %q", ttpCertificate, rig.FreeUDP(t)): "refused until a TTP answers",
	} {
		text := "state = 'state'\nsocket = '/run/s'\n[[reader]]\nname = 'r'\n" + sender + site.Credentials(site.CA.Leaf("door-1")) + extra
		cfg, err := Load(testpki.WriteFile(t, filepath.Join(dir, "d.toml"), []byte(text)))
		must(t, err)
		warnings, err := cfg.Check()
		if got := strings.Join(warnings, "\n"); err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, %v; want %q", extra, got, err, want)
		}
	}
	if _, err := os.Stat(filepath.Join(dir, "state")); err == nil {
		t.Error("a check made the state folder")
	}
}
