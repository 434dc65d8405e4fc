//go:build interop

package examples

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func TestHomeAssistant(t *testing.T) {
	t.Parallel()
	pair, dir := rig.StartPair(t, rig.Setup{Repeat: true}), t.TempDir()
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	_, port, _ := net.SplitHostPort(probe.Addr().String())
	probe.Close()
	config := testpki.WriteFile(t, dir+"/mosquitto.conf", fmt.Appendf(nil, "listener %s 127.0.0.1\nallow_anonymous true\nlog_type all\n", port))
	broker := rig.Start(t, exec.Command("/usr/sbin/mosquitto", "-c", config)) //nolint:misspell // the broker's name
	broker.WaitFor("running")

	// With --retain-as-published, each line starts with the flag that the bridge set.
	listener := rig.Start(t, exec.Command("mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-V", "5", "--retain-as-published", "-t", "#", "-F", "%r %t %p")) //nolint:misspell // the broker's name
	broker.WaitFor("SUBACK")
	rig.Start(t, app(pair.Door, python(t), filepath.Join(rig.Root(t), "examples/home-assistant/bridge.py"), "127.0.0.1", "--port", port, "--node", "hall/#"))
	const (
		device    = "nfcsec_hall_2f__23__front"
		topics    = "nfcsec/hall_2f__23_/front/"
		discovery = `0 homeassistant/event/` + device + `/verdict/config {"name": "Verdict", "unique_id": "` + device + `_verdict", "state_topic": "` + topics + `verdict", "event_types": ["granted", "denied"]`
	)
	listener.WaitFor(discovery)

	members := testpki.WriteFile(t, dir+"/members.csv", []byte("badge,name\nbadge-1,Ann\n"))
	rig.Start(t, pair.Door.Nfcsec("door", "door", "--members", members))
	tap := func(want ...string) {
		t.Helper()
		rig.Run(t, pair.Badge.Nfcsec("open", "door", "--stop-on-refusal", "--linger", "1m"))
		for _, line := range want {
			listener.WaitFor("0 " + topics + line)
		}
	}
	tap(`tap {"event_type": "admitted", "service": "door", "badge": "badge-1"`, `verdict {"event_type": "granted", "service": "door", "badge": "badge-1", "member": "Ann"`)

	announced := func() int { return strings.Count(listener.Stdout(), discovery) }
	again := func(what string, act func()) {
		before := announced()
		act()
		listener.Until("discovery after "+what, func() bool { return announced() > before })
	}
	again("Home Assistant's start", func() {
		rig.Output(t, exec.Command("mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-t", "homeassistant/status", "-m", "online")) //nolint:misspell // the broker's name
	})
	again("the daemon's restart", func() {
		pair.Door.Stop()
		pair.Door.Restart()
	})
	testpki.WriteFile(t, members, []byte("badge,status\nbadge-1,lost\n"))
	tap(`verdict {"event_type": "denied", "service": "door", "badge": "badge-1", "member": null, "reason": "the status is lost"}`)
	swapBadge(pair, testpki.NewCA(t, "other CA").Leaf("badge-1"))
	tap(`tap {"event_type": "refused", "service": "door", "badge": null, "member": null, "reason": "untrusted"}`)

	if out := "\n" + listener.Stdout(); strings.Contains(out, "\n1 ") {
		t.Errorf("something is retained:%s", out)
	}
}
