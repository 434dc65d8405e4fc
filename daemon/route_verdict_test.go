package daemon

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

func TestAVerdictIsRecordedOnce(t *testing.T) {
	p := runPair(t, "badge-1", "")
	events := p.door.events()
	door, _ := p.open()
	channel := events(api.EventOpen).Channel
	door.say(`{"event":"end"}`)
	events(api.EventEnd)
	route := fmt.Sprintf("/v1/channels/%d/verdict", channel.ID)

	// None of these uses up the verdict.
	for _, c := range []struct {
		route, body string
		status      int
		hint        string
	}{
		{route, ``, 400, `{"granted": false`},
		{route, `{"reason": "late"}`, 400, "has granted"},
		{route, `{"granted": null}`, 400, "has granted"},
		{route, `{"granted": "yes"}`, 400, "granted"},
		{route, `{"granted": true, "raeson": ""}`, 400, "raeson"},
		{route, `{"granted": true}{"granted": false}`, 400, "one object"},
		{route, `{"granted": true, "reason": "` + strings.Repeat("x", api.MaxVerdictText+1) + `"}`, 400, "shorten"},
		{route, `{"granted": true, "binding": "00"}`, 404, "restarts"},
		{"/v1/channels/99/verdict", `{"granted": true}`, 404, "within a minute"},
		{"/v1/channels/front/verdict", `{"granted": true}`, 404, "no such channel"},
	} {
		var got api.Error
		if status := p.door.call(http.MethodPost, c.route, c.body, &got); status != c.status || !strings.Contains(got.Message, c.hint) {
			t.Errorf("%s %.40s: %d %+v; want %d with %q", c.route, c.body, status, got, c.status, c.hint)
		}
	}

	var answer api.Event
	status := p.door.call(http.MethodPost, route, `{"granted": false, "reason": "outside\nhours", "member": "Ann Cole"}`, &answer)
	for _, e := range []api.Event{answer, events(api.EventVerdict)} {
		if status != 200 || *e.Granted || e.Reason != "outside\nhours" || e.Member != "Ann Cole" || e.Reader != "front" || *e.Channel != *channel {
			t.Errorf("got %d %+v", status, e)
		}
	}
	var again api.Error
	if status := p.door.call(http.MethodPost, route, `{"granted": true}`, &again); status != 409 || again.Code != api.CodeAlreadyDecided {
		t.Errorf("a second verdict: %d %+v", status, again)
	}
	wantText(t, p.door.logText(), `msg=verdict reader=front service=door peer=badge-1 member="Ann Cole" granted=false reason="outside\nhours" serial=`)
	metrics := p.door.scrape()
	wantText(t, metrics, `nfcsec_verdicts_total{outcome="denied",reader="front",service="door"} 1`)
	if strings.Contains(metrics, `outcome="granted"`) {
		t.Errorf("a refused verdict was counted:\n%s", metrics)
	}
}

func TestAVerdictIsItsUsersUntilAMinuteAfterTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k docket
		owner := &caller{uid: 1000}
		want := func(id uint64, who *caller, code string) {
			t.Helper()
			synctest.Wait()
			got := ""
			if _, p := k.decide(id, "", who); p != nil {
				got = p.body.Code
			}
			if got != code {
				t.Errorf("channel %d, user %d: got %q, want %q", id, who.uid, got, code)
			}
		}
		first, second := k.enter(stack.Info{ID: 1}, &waiter{who: owner}), k.enter(stack.Info{ID: 2}, &waiter{who: owner})
		time.Sleep(time.Hour)
		first()
		second()
		time.Sleep(verdictTime - time.Second)
		want(1, &caller{uid: 1001}, api.CodePermissionDenied)
		want(1, &caller{uid: 0}, api.CodePermissionDenied)
		want(1, owner, "")
		time.Sleep(time.Second)
		want(2, owner, api.CodeNoSuchChannel)
		if len(k.entries) > 0 {
			t.Errorf("%d channels are never forgotten", len(k.entries))
		}
	})
}
