package daemon

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func TestAReloadTakesNewCredentialsAndKeepsOpenChannels(t *testing.T) {
	p := runPair(t, "badge-1", "")
	door, badge := p.open()
	trace := filepath.Join(t.TempDir(), "front.pcapng")
	must(t, p.door.reload(p.doorReader+fmt.Sprintf("trace = %q\n", trace)+p.Service("door", "sender", "cert", "door-2")))
	door.write([]byte("still here"))
	badge.wantMessage("still here")
	door.say(`{"event":"end"}`)

	p.door.dial("door", "")
	if name := p.badge.dial("door", "").want(api.EventOpen, "").Channel.Peer.Name; name != "door-2" {
		t.Errorf("the door is %q", name)
	}
	must(t, p.door.Close())
	if info, err := os.Stat(trace); err != nil || info.Size() < 1000 {
		t.Errorf("the trace: %v, %v", info, err)
	}
}

func TestABadReloadLeavesTheOldConfigurationRunning(t *testing.T) {
	p := runPair(t, "badge-1", "")
	good := p.doorReader + p.Service("door", "sender", "cert", "door-2")
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	for text, want := range map[string]string{
		good + `crl = "gone.crl"`:                          "gone.crl",
		good + `alow_peers = []`:                           "allow_peers",
		fmt.Sprintf("metrics = %q\n", taken.Addr()) + good: "in use",
	} {
		if err := p.door.reload(text); err == nil {
			t.Errorf("it took:\n%s", text)
		} else {
			wantText(t, err.Error(), want)
		}
	}
	p.door.dial("door", "")
	if name := p.badge.dial("door", "").want(api.EventOpen, "").Channel.Peer.Name; name != "door-1" {
		t.Errorf("the door is %q", name)
	}
	wantText(t, p.door.scrape(), `nfcsec_reloads_total{outcome="failed"} 3`)
}

func TestATakenMetricsPortKeepsNoDoorShut(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	text := fmt.Sprintf("metrics = %q\n", taken.Addr())
	d := run(t, text)
	wantText(t, d.logText(), "running without metrics")
	taken.Close()
	must(t, d.reload(text))
	wantText(t, d.scrape(), "nfcsec_open_channels 0")
}

func TestCredentialsAreWarnedAboutWellBeforeTheyRunOut(t *testing.T) {
	site, now := rig.NewSite(t), time.Now()
	service := "[[service]]\nname = \"door\"\nrole = \"sender\"\nsuites = [\"cert\"]\n"
	d := run(t, service+site.Credentials(site.CA.Leaf("door-1", testpki.Valid(now.AddDate(-1, 0, 0), now.AddDate(0, 0, 20)))))
	wantText(t, fmt.Sprint(d.status().Services[0].Warnings), `the certificate "CN=door-1" runs out on`)
	rig.Eventually(t, "a warning in the log", func() bool { return strings.Contains(d.logText(), "expires soon") })

	must(t, d.reload(service+site.Credentials(site.CA.Leaf("door-1", testpki.Valid(now.AddDate(20, 0, 0), now.AddDate(21, 0, 0))))))
	wantText(t, fmt.Sprint(d.status().Services[0].Warnings), "clock is wrong")
}

func TestTheSocket(t *testing.T) {
	d := run(t, "")
	if info, err := os.Stat(d.socket); err != nil || info.Mode().Perm() != 0o666 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	cfg, err := Load(d.path)
	must(t, err)
	if _, err := Start(cfg, Options{}); err == nil || !strings.Contains(err.Error(), "already listening") {
		t.Fatalf("a second daemon gave %v", err)
	}
	d.status() // the first is unharmed
	must(t, d.Close())
	if _, err := os.Lstat(d.socket); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("after Close: %v", err)
	}

	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: d.socket})
	must(t, err)
	stale.SetUnlinkOnClose(false)
	stale.Close()
	successor, err := Start(cfg, Options{})
	must(t, err)
	d.status()
	must(t, successor.Close())

	must(t, os.WriteFile(d.socket, []byte("precious"), 0o600))
	_, err = Start(cfg, Options{})
	if kept, _ := os.ReadFile(d.socket); err == nil || !strings.Contains(err.Error(), "not a socket") || string(kept) != "precious" {
		t.Errorf("over a file: %v, and it holds %q", err, kept)
	}
}
