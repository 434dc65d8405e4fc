package daemon

import (
	"net/http"
	"strings"
	"testing"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
)

func TestABadRequestNamesItsCause(t *testing.T) {
	d := run(t, rig.NewSite(t).Service("door", "sender", "cert", "door-1"))
	for _, c := range []struct {
		method, route, body string
		status              int
		code, hint          string
	}{
		{"GET", "/v2/status", "", 404, api.CodeNoSuchRoute, "/v1/status"},
		{"POST", "/v1/status", "", 405, api.CodeBadRequest, "GET"},
		{"GET", "/v1/services/door/secret", "", 405, api.CodeBadRequest, "POST"},
		{"GET", "/v1/services/door/channel", "", 426, api.CodeBadRequest, "WebSocket"},
		{"GET", "/v1/services/dor/channel", "", 404, api.CodeNoSuchService, `"dor"`},
		{"POST", "/v1/services/d%0Ar/secret", "", 404, api.CodeNoSuchService, `"d\nr"`},
		{"POST", "/v1/services/door/secret?reader=back", "", 404, api.CodeNoSuchReader, `"back"`},
		{"POST", "/v1/services/door/secret?timeout=5", "", 400, api.CodeBadRequest, "5s"},
		{"POST", "/v1/services/door/secret?timeout=-1s", "", 400, api.CodeBadRequest, "above zero"},
		{"POST", "/v1/services/door/secret?raeder=front", "", 400, api.CodeBadRequest, "reader and timeout"},
		{"POST", "/v1/services/door/secret?reader=a&reader=b", "", 400, api.CodeBadRequest, "twice"},
		{"POST", "/v1/services/door/secret", strings.Repeat("x", maxRequestSize+1), 413, api.CodeBadRequest, "body"},
		{"POST", "/v1/services/door/secret?timeout=10ms", "{}", 504, api.CodeTimeout, "10ms"},
	} {
		var got api.Error
		if status := d.call(c.method, c.route, c.body, &got); status != c.status || got.Code != c.code || !strings.Contains(got.Message, c.hint) {
			t.Errorf("%s %s: %d %+v; want %d %s with %q", c.method, c.route, status, got, c.status, c.code, c.hint)
		}
	}
	if waiting := d.status().Services[0].Waiting; waiting != 0 {
		t.Errorf("%d are still waiting", waiting)
	}
}

func TestARouteTidiesNames(t *testing.T) {
	door := runPair(t, "badge-1", "").door
	for query, want := range map[string]int{"timeout=10+msec&reader=+" + door.status().Readers[0].Name: 504, "reader=+": 404} {
		var got api.Error
		if status := door.call("POST", "/v1/services/door%C2%A0/secret?"+query, "", &got); status != want || got.Code == api.CodeNoSuchService {
			t.Errorf("%s: %d %+v, want %d", query, status, got, want)
		}
	}
}

func TestBothEndsGetOneSecret(t *testing.T) {
	p := runPair(t, "badge-1", "")
	var a, b api.Secret
	done := make(chan int, 1)
	go func() {
		defer close(done)
		done <- p.badge.call(http.MethodPost, "/v1/services/door/secret", "", &b)
	}()
	status := p.door.call(http.MethodPost, "/v1/services/door/secret", "", &a)
	if <-done != 200 || status != 200 || len(a.Secret) != 32 || a.Secret != b.Secret || a.Channel.Peer.Name != "badge-1" {
		t.Fatalf("got %+v and %+v", a, b)
	}
	if log := p.door.logText(); strings.Contains(log, a.Secret) || !strings.Contains(log, "for=secret") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestASecretThatTimesOutNamesTheLastRefusal(t *testing.T) {
	p := runPair(t, "visitor", `allow_peers = ["badge-*"]`)
	wait, err := p.badge.stack.Wait(stack.Request{Service: "door", Secret: true})
	must(t, err)
	defer wait.Cancel()
	var got api.Error
	rig.Eventually(t, "a refusal within the time-out", func() bool {
		p.door.call(http.MethodPost, "/v1/services/door/secret?timeout=300ms", "", &got)
		return got.Refused != nil
	})
	if got.Code != api.CodeTimeout || got.Refused.Reason != "not-allowed" || !strings.Contains(got.Message, "not-allowed") {
		t.Errorf("got %+v", got)
	}
}

func TestASlowListenerIsToldWhatItMissed(t *testing.T) {
	d := run(t, "")
	events := d.events()
	for range 20 * maxQueuedEvents { // beyond what the socket holds
		d.hub.publish(stack.Event{Kind: stack.PeerArrived, Reader: strings.Repeat("r", 40)}, d.config())
	}
	wantText(t, events(api.EventOverflow).Message, "1024 events behind")
}

func TestAReaderThatIsDownShowsItsCauseAndRemedy(t *testing.T) {
	device := "udp:" + rig.FreeUDP(t)
	reader := rig.Reader("coil", device, "target", "llcp", false)
	holder := run(t, reader)
	d := run(t, reader)
	events := d.events()
	rig.Eventually(t, "a remedy", func() bool { return strings.Contains(d.logText(), "remedy=") })
	if r := d.status().Readers[0]; r.Up || r.Cause == "" || r.Remedy == "" || r.Device != device || d.Healthy() != nil {
		t.Errorf("the reader is %+v, and the daemon's health %v", r, d.Healthy())
	}
	must(t, holder.Close())
	events(api.EventReaderUp)
	if r := d.status().Readers[0]; !r.Up || r.Cause != "" {
		t.Errorf("the reader is %+v", r)
	}
}

func TestAHeaderMayHaveTwelveKiB(t *testing.T) {
	d := run(t, "")
	const start, finish = "GET /v1/status HTTP/1.1\r\nHost: x\r\nFiller: ", "\r\n\r\n"
	for size, want := range map[int]string{12 << 10: " 200 ", 12<<10 + 1: " 431 "} {
		_, answer := d.raw(start + strings.Repeat("x", size-len(start+finish)) + finish)
		line, err := answer.ReadString('\n')
		must(t, err)
		wantText(t, line, want)
	}
}
