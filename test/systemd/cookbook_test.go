//go:build systemd

package systemd

import (
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
)

// A step is a shell block of the guide, and the text block straight after it, which shows lines of its output.
var step = regexp.MustCompile("(?s)\n```sh\n(.*?)```\n(?:\n```text\n(.*?)\n```)?")

// TestGuide runs docs/reference/deployment.md. As the first test, it also does the installing for the rest.
func TestGuide(t *testing.T) {
	m := bare(t)
	text, err := os.ReadFile(guidePath)
	check(t, err)
	steps := step.FindAllStringSubmatch(string(text), -1)
	if blocks := strings.Count(string(text), "```sh"); len(steps) != blocks || blocks == 0 {
		t.Fatalf("found %d steps in %d blocks", len(steps), blocks)
	}

	// The guide leaves the CA's web server to the reader.
	web, err := net.Listen("tcp", "127.0.0.1:80")
	check(t, err)
	defer web.Close()
	go func() { _ = http.Serve(web, http.FileServer(http.Dir("/var/www/html"))) }() // ends with the listener

	sh(t, steps[0][1])
	checkAsShipped(t)
	for _, step := range steps[1:] {
		sh(t, step[1], strings.Split(step[2], "\n")...)
	}
	await(t, m.journalctl("-u door"), "unlocking for badge-1")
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
