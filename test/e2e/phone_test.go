package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

func TestOneDoorServesAPhoneAndALinuxBadge(t *testing.T) {
	t.Parallel()
	pair := &rig.Pair{Site: rig.NewSite(t), Device: "udp:" + rig.FreeUDP(t)}
	// The rig holds the TCP port on 127.0.0.1, which keeps other tests off it here too.
	metrics := strings.Replace(rig.FreeUDP(t), "127.0.0.1", "127.0.0.2", 1)
	pair.Door = rig.StartDaemon(t, fmt.Sprintf("metrics = %q\n[[reader]]\nname = 'front'\ndevice = %q\ncarrier = ['apdu', 'llcp']\n", metrics, pair.Device)+
		pair.Service("door", "sender", "cert", "door-1"))
	for _, carrier := range []string{"apdu", "llcp"} {
		pair.Badge = rig.StartDaemon(t, rig.Reader("coil", pair.Device, "target", carrier, false)+pair.Service("door", "recipient", "cert", "badge-1"))
		door, _ := connect(t, pair)
		if c := door.Channel(); c.Carrier != carrier || !c.CertificatesBound {
			t.Errorf("a badge with %s gave %+v", carrier, c)
		}
		must(t, door.Close())
		pair.Badge.Stop()
	}

	wantText(t, rig.Output(t, pair.Door.Nfcsec("status")), " llcp,apdu ")
	status := strings.Join(strings.Fields(rig.Output(t, pair.Door.Nfcsec("status", "--json"))), "")
	wantText(t, status, `"carrier":"llcp","carriers":["llcp","apdu"]`)

	response, err := (&http.Client{Timeout: rig.Patience}).Get("http://" + metrics + "/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	wantText(t, string(text), `nfcsec_taps_total{outcome="admitted",reader="front",service="door"} 2`,
		`nfcsec_peers_admitted_total{carrier="apdu",reader="front"} 1`, `nfcsec_peers_admitted_total{carrier="llcp",reader="front"} 1`)
	if !regexp.MustCompile(`nfcsec_frames_total{reader="front"} [1-9]`).Match(text) {
		t.Error("no frame was counted")
	}
}
