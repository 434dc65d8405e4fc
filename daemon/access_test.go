package daemon

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"testing"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
)

var (
	selfUID = uint32(os.Geteuid())

	doorUser  = &caller{uid: 70001, groups: []uint32{70001}}
	inGroup   = &caller{uid: 70002, groups: []uint32{70010, 70002}}
	vaultUser = &caller{uid: 70003, groups: []uint32{70003}}
	stranger  = &caller{uid: 70004, groups: []uint32{70004}}
)

func guardedSite(t *testing.T, doorUsers string) string {
	site := rig.NewSite(t)
	return rig.Reader("front", "udp:"+rig.FreeUDP(t), "target", "llcp", false) + "services = [\"door\"]\n" +
		site.Service("door", "sender", "cert", "door-1") + "allow_users = " + doorUsers + "\nallow_groups = [\"70010\"]\n" +
		site.Service("vault", "sender", "cert", "vault-1") + "allow_users = [70003]\n"
}

// callAs is call for a user that the test cannot become.
func (r *running) callAs(who *caller, method, route string, value any) int {
	request := httptest.NewRequestWithContext(context.WithValue(patient(r.t), connKey{}, &callerConn{caller: who}), method, route, nil)
	request.Header.Set("Upgrade", "websocket")
	request.Header.Set("Sec-WebSocket-Version", "13")
	recorder := httptest.NewRecorder()
	r.server.Handler.ServeHTTP(recorder, request)
	_ = json.Unmarshal(recorder.Body.Bytes(), value)
	return recorder.Code
}

func TestACallerReachesAndSeesOnlyItsServices(t *testing.T) {
	d := run(t, guardedSite(t, "[70001]"))
	for who, may := range map[*caller][]string{
		doorUser: {"door"}, inGroup: {"door"}, vaultUser: {"vault"}, stranger: nil, {uid: 0}: {"door", "vault"}, {uid: selfUID}: {"door", "vault"},
	} {
		var status api.Status
		d.callAs(who, "GET", "/v1/status", &status)
		var seen []string
		for _, s := range status.Services {
			seen = append(seen, s.Name)
		}
		if !slices.Equal(seen, may) || len(status.Readers) != 1 {
			t.Errorf("user %d sees %v and %d readers", who.uid, seen, len(status.Readers))
		}

		for _, service := range []string{"door", "vault"} {
			allowed := slices.Contains(may, service)
			var secret, channel api.Error
			d.callAs(who, "POST", "/v1/services/"+service+"/secret?timeout=1ms", &secret)
			d.callAs(who, "GET", "/v1/services/"+service+"/channel?timeout=1ms", &channel)
			if (secret.Code == api.CodeTimeout) != allowed || (secret.Code == api.CodePermissionDenied) == allowed || (channel.Code == api.CodePermissionDenied) == allowed {
				t.Errorf("user %d on %s: %+v and %+v", who.uid, service, secret, channel)
			}
			for _, kind := range []stack.EventKind{stack.Refused, stack.Opened, stack.SecretShared, stack.Ended, stack.PeerUnsuitable} {
				if d.config().maySee(who, stack.Event{Kind: kind, Reader: "front", Service: service}) != allowed {
					t.Errorf("user %d and the event %s of %s", who.uid, kind, service)
				}
			}
		}
		if d.config().maySee(who, stack.Event{Kind: stack.PeerArrived, Reader: "front"}) != slices.Contains(may, "door") {
			t.Errorf("user %d and an arrival at the door's reader", who.uid)
		}
	}
}

func TestAReloadTakesAwayTheWaitsAndEventsOfAUserThatItDrops(t *testing.T) {
	d := run(t, guardedSite(t, "[70001]"))
	listener := d.hub.subscribe(doorUser)
	answered := make(chan int, 1)
	go func() { answered <- d.callAs(doorUser, "POST", "/v1/services/door/secret", new(api.Error)) }()
	d.dial("door", "")
	rig.Eventually(t, "both waits", func() bool { return d.status().Services[0].Waiting == 2 })
	must(t, d.reload(guardedSite(t, "[]")))
	// Counted at once: a wait that is left in the queue also ends, with its caller's patience.
	if waiting := d.status().Services[0].Waiting; waiting != 1 {
		t.Fatalf("%d apps wait after the reload, want only the one that still may", waiting)
	}
	if status := <-answered; status != http.StatusServiceUnavailable {
		t.Errorf("the wait ended with %d", status)
	}
	before := len(listener.lines)
	d.hub.publish(stack.Event{Kind: stack.Opened, Reader: "front", Service: "door", Info: &stack.Info{}}, d.config())
	if len(listener.lines) != before {
		t.Error("the user still gets the service's events")
	}
}

func TestTheKernelSaysWhoIsCalling(t *testing.T) {
	listener, err := net.Listen("unix", rig.Dir(t)+"/s")
	must(t, err)
	defer listener.Close()
	conn, err := net.Dial("unix", listener.Addr().String())
	must(t, err)
	defer conn.Close()
	who, err := callerOf(conn)
	must(t, err)
	groups, err := os.Getgroups()
	must(t, err)
	var want []uint32
	for _, gid := range append(groups, os.Getegid()) {
		want = append(want, uint32(gid))
	}
	if who.uid != selfUID || !slices.Equal(who.groups, want) {
		t.Errorf("got %+v, want user %d in %v", who, selfUID, want)
	}
}

func TestBusyUsersCannotLockOutAnother(t *testing.T) {
	g := run(t, guardedSite(t, "[70001]")).gate
	fill := func(who *caller) (n int) {
		for ; ; n++ {
			if _, err := g.admit(who); err != nil {
				return n
			}
		}
	}
	strangers := 0
	for uid := range uint32(1000) {
		strangers += fill(&caller{uid: 80000 + uid})
	}
	got := []int{strangers, fill(doorUser), fill(inGroup), fill(vaultUser), fill(&caller{uid: 0})}
	if want := []int{64, 256, 256, 64, 8}; !slices.Equal(got, want) {
		t.Errorf("the strangers and four users got %v connections, want %v", got, want)
	}
}

func TestStalledAppsOfManyUsersCostOnlyThoseUsersTheirChannels(t *testing.T) {
	d := run(t, guardedSite(t, "[70001]"))
	d.countStalled(doorUser, 1)
	for _, want := range []bool{false, false, true} {
		d.countStalled(&caller{uid: 80000 + uint32(len(d.stalled))}, 15)
		for who, refused := range map[*caller]bool{doorUser: want, inGroup: false} {
			if status := d.callAs(who, "GET", "/v1/services/door/channel", new(api.Error)); (status == 429) != refused {
				t.Errorf("with %v stalled, user %d got %d", d.stalled, who.uid, status)
			}
		}
	}
}

func TestPastALimitComesAClearRefusal(t *testing.T) {
	d := run(t, guardedSite(t, "[]"))
	var apps []*app
	for range maxWaitsPerUser {
		apps = append(apps, d.dial("door", ""))
	}
	var got api.Error
	if status := d.call("POST", "/v1/services/door/secret", "", &got); status != 429 || got.Code != api.CodeTooMany {
		t.Errorf("one wait too many: %d %+v", status, got)
	}
	for range maxConnectionsPerUser - maxWaitsPerUser + 1 {
		conn, err := net.Dial("unix", d.socket)
		must(t, err)
		defer conn.Close()
	}
	if status := d.call("GET", "/v1/status", "", &got); status != 429 || got.Code != api.CodeTooMany {
		t.Errorf("one connection too many: %d %+v", status, got)
	}
	for _, a := range apps {
		must(t, a.ws.CloseNow())
	}
	rig.Eventually(t, "room again", func() bool { return d.call("POST", "/v1/services/door/secret?timeout=1ms", "", &got) == 504 })
}

func TestPeerPatterns(t *testing.T) {
	for _, c := range []struct {
		patterns string
		yes, no  []string
	}{
		{``, []string{"anyone", ""}, nil},
		{`allow_peers = []`, nil, []string{"anyone", ""}},
		{`allow_peers = "badge-*"`, []string{"badge-1", "badge-", "badge-a/b"}, []string{"Badge-1", "xbadge-1", "door-1", ""}},
		{`allow_peers = ["a?", "[x-z]9"]`, []string{"ab", "y9"}, []string{"a", "abc", "w9"}},
		{`allow_peers = ["[!b]*", 'b\[!x]', "b[a[!]"]`, []string{"door-1", "b[!x]", "b!"}, []string{"badge-1", "b^", "by"}},
		{`allow_peers = ["spiffe://site/*"]`, []string{"spiffe://site/a/b"}, []string{"spiffe://other/a", "spiffe:\uffff\uffffsite\uffffa"}},
		{`allow_peers = ["Zoe\u0308 *"]`, []string{"Zo\u00eb Smith", "Zoe\u0308 Smith"}, []string{"Zoe Smith"}},
	} {
		cfg, err := load(t, certService+c.patterns)
		must(t, err)
		for _, name := range slices.Concat(c.yes, c.no) {
			if got := cfg.services[0].peers.allow(sec.Peer{Name: name}); got != slices.Contains(c.yes, name) {
				t.Errorf("%s gives %v for %q", c.patterns, got, name)
			}
		}
	}
}
