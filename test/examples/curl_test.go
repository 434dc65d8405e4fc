//go:build interop

package examples

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

func curl(d *rig.Daemon, route string, flags ...string) *exec.Cmd {
	return exec.Command("curl", append(flags, "-sS", "--noproxy", "*", "--unix-socket", d.Socket, "http://localhost"+route)...)
}

// field decodes text with no type of ours, and follows path through its objects and arrays.
func field(t *testing.T, text string, path ...any) (value any) {
	t.Helper()
	must(t, json.Unmarshal([]byte(text), &value))
	for _, step := range path {
		if key, ok := step.(string); ok {
			value = value.(map[string]any)[key]
		} else {
			value = value.([]any)[step.(int)]
		}
	}
	return value
}

func TestCurl(t *testing.T) {
	pair := rig.StartPair(t, rig.Setup{})
	if status := rig.Output(t, curl(pair.Door, "/v1/status")); field(t, status, "readers", 0, "name") != "front" {
		t.Errorf("status = %s", status)
	}

	for route, want := range map[string]string{
		"/v1/services/lift/secret":              "no-such-service",
		"/v1/services/door/secret?timeout=50ms": "timeout",
		"/v1/services/door/secret?timeout=soon": "bad-request",
	} {
		const httpError = 22
		p, status := rig.Run(t, curl(pair.Door, route, "-X", "POST", "--fail-with-body"))
		if status != httpError || field(t, p.Stdout(), "error") != want || field(t, p.Stdout(), "message") == "" {
			t.Errorf("%s: status %d, body %s", route, status, p.Stdout())
		}
	}

	events := rig.Start(t, curl(pair.Door, "/v1/events", "--no-buffer", "--verbose"))
	events.WaitFor("200 OK")
	badge := rig.Start(t, curl(pair.Badge, "/v1/services/door/secret", "-X", "POST"))
	door := rig.Output(t, curl(pair.Door, "/v1/services/door/secret", "-X", "POST"))
	badge.Wait()
	if secret := field(t, door, "secret").(string); len(secret) != 32 || secret != field(t, badge.Stdout(), "secret") {
		t.Errorf("the door has %s and the badge %s", door, badge.Stdout())
	} else if events.WaitFor(`"badge-1"`); strings.Contains(events.Stdout(), secret) {
		t.Error("the secret is among the events")
	}
	if name := field(t, door, "channel", "peer", "name"); name != "badge-1" {
		t.Errorf("the peer is %v", name)
	}
}
