//go:build systemd

package systemd

import (
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/test/manual"
)

// TestGuide runs the guide's pages that need the package. As the first test, it also does the installing for the rest.
func TestGuide(t *testing.T) {
	bare(t)
	pages, err := manual.Guide(guidePath)
	check(t, err)
	var steps []manual.Step
	for _, page := range pages {
		if page.NeedsSystemd() {
			steps = append(steps, page.Steps...)
		}
	}

	// The guide leaves the CA's web server to the reader.
	web, err := net.Listen("tcp", "127.0.0.1:80")
	check(t, err)
	defer web.Close()
	go func() { _ = http.Serve(web, http.FileServer(http.Dir("/var/www/html"))) }() // ends with the listener

	relay := plugRelay(t, 0)
	for i, step := range steps {
		out := sh(t, step.Script)
		if missing := step.Missing(out); missing != nil {
			t.Fatalf("%s\nlacks %q:\n%s", step.Script, missing, out)
		}
		if i == 0 {
			checkAsShipped(t)
		}
		if strings.Contains(out, `{"granted":true`) {
			relay.want(t, "10")
		}
		if strings.Contains(step.Script, "yesterday") {
			sh(t, justAfterMidnight()+step.Script, `member="Ann Cole" granted=true`)
		}
	}
	sh(t, "systemctl disable --now nfcsec-door@front")
}

// justAfterMidnight sets a time zone in which all that has happened so far was yesterday.
func justAfterMidnight() string {
	time.Sleep(time.Second)
	return "export TZ=NEW" + time.Now().UTC().Format(time.TimeOnly) + "\n"
}

// checkAsShipped looks at a machine on which the package has just been installed.
func checkAsShipped(t *testing.T) {
	t.Helper()
	version := sh(t, "dpkg-query -W -f '${Version}' nfcsec")
	sh(t, "nfcsec status --json", `"`+version+`"`)
	const (
		units = "nfcsecd.service nfcsecd.socket nfcsec-ttp.service nfcsec-ttp.socket nfcsec-crl.timer"
		want  = "enabled enabled disabled disabled disabled active active inactive inactive inactive"
	)
	if out := sh(t, "systemd-analyze verify --man=no /usr/lib/systemd/system/nfcsec*"); out != "" {
		t.Errorf("systemd-analyze verify says:\n%s", out)
	}
	// An image's first boot applies the presets, and that must change nothing.
	for _, before := range []string{"", "systemctl -q preset " + units + ";"} {
		states, _ := try(before + "systemctl is-enabled " + units + "; systemctl is-active " + units)
		if got := strings.Join(strings.Fields(states), " "); got != want {
			t.Fatalf("%s are %s", units, got)
		}
	}
}
