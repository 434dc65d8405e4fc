package e2e

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

func TestSecretIsSharedAndFresh(t *testing.T) {
	each(t, suites, func(t *testing.T, suite string) {
		seen := map[string]bool{}
		for _, carrier := range carriers {
			pair := rig.StartPair(t, rig.Setup{Suite: suite, Carrier: carrier, Repeat: true})
			for range 2 {
				badge := rig.Start(t, pair.Badge.Nfcsec("secret", "door"))
				var door api.Secret
				must(t, json.Unmarshal([]byte(rig.Output(t, pair.Door.Nfcsec("secret", "door", "--json"))), &door))
				wantExit(t, badge, 0)
				if len(door.Secret) != 32 || badge.Stdout() != door.Secret+"\n" || seen[door.Secret] {
					t.Errorf("%s: the door has %q and the badge %q, after %v", carrier, door.Secret, badge.Stdout(), seen)
				}
				seen[door.Secret] = true
				if anonymous := strings.HasPrefix(suite, "ecdh"); anonymous {
					wantText(t, badge.Log(), "not authenticated", door.Channel.Binding)
				} else if door.Channel.Peer.Name != "badge-1" {
					t.Errorf("%s: the peer is %+v", carrier, door.Channel.Peer)
				}
				if strings.Contains(pair.Door.Log()+pair.Badge.Log(), door.Secret) {
					t.Error("the secret is in a log")
				}
			}
		}
	})
}

func TestStatus(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{BadgeName: hostileName})
	wantText(t, rig.Output(t, pair.Door.Nfcsec("status")), "No open channels.")
	connect(t, pair)

	text := rig.Output(t, rig.Command(t, "nfcsec", "--socket", pair.Door.Socket, "status"))
	for _, row := range []string{
		`front +` + pair.Device + ` +initiator +llcp +up for \w+, with a peer`,
		`door +sender +cert +front +0`,
		`\d+ +door +front +cert +"` + regexp.QuoteMeta(hostileNameEscaped) + `"`,
	} {
		if !regexp.MustCompile(`(?m)^` + row + `$`).MatchString(text) {
			t.Errorf("no row %s in:\n%s", row, text)
		}
	}

	text = rig.Output(t, pair.Door.Nfcsec("status", "--json"))
	wantInert(t, text)
	var status client.Status
	must(t, json.Unmarshal([]byte(text), &status))
	if len(status.Channels) != 1 || status.Channels[0].Peer.Name != hostileName {
		t.Errorf("channels = %+v", status.Channels)
	}

	pair.Door.Signal(syscall.SIGSTOP)
	wantExit(t, rig.Start(t, pair.Door.Nfcsec("status", "--timeout=100ms")), 1, "did not answer within 100ms")
}

func TestStatusOfAReaderThatIsDown(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	pair.Badge.WaitUp()
	second := rig.StartDaemon(t, rig.Reader("twin", pair.Device, "target", "llcp", false)+pair.Service("door", "recipient", "psk", ""))
	reader := second.WaitStatus("a remedy", func(s api.Status) bool { return s.Readers[0].Remedy != "" }).Readers[0]
	wantText(t, rig.Output(t, second.Nfcsec("status")), "DOWN", "twin: "+reader.Cause, "remedy: "+reader.Remedy)
}

func TestMonitor(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{BadgeName: hostileName, Repeat: true})
	text := rig.Start(t, pair.Door.Nfcsec("monitor", "--reader=front"))
	lines := rig.Start(t, pair.Door.Nfcsec("monitor", "--json"))
	text.WaitFor("following")
	// With --json nothing shows that it has subscribed, so tap until it has seen a whole tap.
	lines.Until("a channel's events", func() bool {
		door, badge := connect(t, pair)
		must(t, door.Close())
		must(t, badge.Close())
		return regexp.MustCompile(`(?s)"open".*"end"`).MatchString(lines.Stdout())
	})

	text.WaitFor("peer-left")
	text.Signal(syscall.SIGINT)
	wantExit(t, text, 0)
	want := `(?m)^\d\d:\d\d:\d\d\.\d{3}  front  open +door #\d+: "` + regexp.QuoteMeta(hostileNameEscaped) + `" \(cert over llcp, [\d.]+ ms\)$`
	if !regexp.MustCompile(want).MatchString(text.Stdout()) {
		t.Errorf("no open event in:\n%s", text.Stdout())
	}

	pair.Door.Stop()
	wantExit(t, lines, 1, "went away")
	wantInert(t, text.Stdout()+lines.Stdout())
	for line := range strings.Lines(lines.Stdout()) {
		var event client.Event
		must(t, json.Unmarshal([]byte(line), &event))
		if event.Time.IsZero() || event.Event == client.EventOpen && event.Channel.Peer.Name != hostileName {
			t.Errorf("event %s", line)
		}
	}
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	nowhere := "--socket=" + filepath.Join(rig.Dir(t), "none")
	for _, c := range []struct {
		args   string
		status int
		text   string
	}{
		{"open", 2, "name one service"},
		{"open door --timeout=5", 2, "with its unit"},
		{"open door --linger=-1s", 2, "with its unit"},
		{"open lift", 2, "no-such-service"},
		{"open door --reader=back", 2, "no-such-reader"},
		{"open door --timeout=10ms", 1, "no peer came"},
		{"open door " + nowhere, 1, "start nfcsecd"},
		{"serve door cat", 2, "then -- and a command"},
		{"serve door -- /no/such/command", 2, "cannot run"},
		{"serve door --max-commands=0 -- cat", 2, "more than 0"},
		{"serve lift -- cat", 2, "no-such-service"},
		{"serve door --timeout=10ms -- cat", 1, "no peer came"},
		{"serve door " + nowhere + " -- cat", 1, "start nfcsecd"},
		{"secret lift", 2, "no-such-service"},
		{"secret door --timeout=10ms", 1, "timeout"},
		{"status " + nowhere, 1, "start nfcsecd"},
		{"monitor --reader=back", 2, "no-such-reader"},
		{"monitor " + nowhere, 1, "start nfcsecd"},
		{"demo --suite=rot13", 2, "choose from cert, psk"},
		{"demo --carrier=pigeon", 2, "choose from llcp, dep"},
		{"demo --suite=psk --ttp", 2, "psk has none"},
	} {
		p := rig.Start(t, pair.Door.Nfcsec(strings.Fields(c.args)...))
		wantExit(t, p, c.status, c.text)
		if p.Stdout() != "" {
			t.Errorf("%s printed %q", p, p.Stdout())
		}
	}
}
