package daemon

import (
	"bufio"
	"bytes"
	"encoding/pem"
	"fmt"
	"net"
	"testing"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

func TestAChannelFromOpenToEnd(t *testing.T) {
	p := runPair(t, "badge-1", "")
	events := p.door.events()
	door, badge := p.door.dial("door", "reader=front&timeout=2m"), p.badge.dial("door", "")
	a, b := door.want(api.EventOpen, "").Channel, badge.want(api.EventOpen, "").Channel
	block, _ := pem.Decode([]byte(a.Peer.Certificate))
	if a.Reader != "front" || a.Service != "door" || a.Suite != "cert" || a.Carrier != "dep" || len(a.Binding) != 64 || a.Binding != b.Binding ||
		!a.Peer.Authenticated || a.Peer.Name != "badge-1" || b.Peer.Name != "door-1" || block == nil {
		t.Errorf("the door has %+v and the badge %+v", a, b)
	}
	if channels := p.door.status().Channels; len(channels) != 1 || channels[0] != *a {
		t.Errorf("the status has %+v", channels)
	}

	badge.write([]byte("open sesame"))
	door.wantMessage("open sesame")
	door.write([]byte("welcome home"))
	door.say(`{"event": "flush"}`)
	door.want(api.EventFlushed, "")
	badge.wantMessage("welcome home")
	door.say(`{"event": "end"}`)
	if end := door.want(api.EventEnd, api.EndClosed); *end.Unacknowledged != 0 || *end.Acknowledged != 1 {
		t.Errorf("the end is %+v", end)
	}
	badge.want(api.EventEnd, api.EndPeerClosed)
	if _, _, err := door.ws.Read(patient(t)); websocket.CloseStatus(err) != websocket.StatusNormalClosure {
		t.Errorf("after the end: %v", err)
	}

	if open, end := events(api.EventOpen), events(api.EventEnd); *open.Channel != *a || end.Channel.ID != a.ID || end.Reason != api.EndClosed {
		t.Errorf("the events are %+v and %+v", open, end)
	}
	events(api.EventLeft)
	log := p.door.logText()
	wantText(t, log, "msg=admitted reader=front service=door suite=cert peer=badge-1", "user="+(&caller{uid: selfUID}).name())
	if bytes.Contains([]byte(log), []byte("sesame")) || bytes.Contains([]byte(log), []byte("welcome")) {
		t.Errorf("a message is in the log:\n%s", log)
	}
	wantText(t, p.door.scrape(), `nfcsec_taps_total{outcome="admitted",reader="front",service="door"} 1`,
		`nfcsec_tap_duration_seconds_count{reader="front",service="door",suite="cert"} 1`, `nfcsec_reader_up{reader="front"} 1`,
		`nfcsec_retransmissions_total{reader="front"}`, `nfcsec_expiry_seconds{kind="certificate",name="CN=door-1"}`)
}

func TestAnAppThatGoesAwayStillHasItsMessagesDelivered(t *testing.T) {
	p := runPair(t, "badge-1", "")
	door, badge := p.open()
	badge.write([]byte("never read"))
	for i := range 50 {
		door.write(fmt.Appendf(nil, "%2000d", i))
	}
	must(t, door.ws.CloseNow())
	end, messages := badge.until()
	if end.Reason != api.EndPeerClosed || len(messages) != 50 || string(messages[49]) != fmt.Sprintf("%2000d", 49) {
		t.Errorf("got %d messages and %+v", len(messages), end)
	}
}

func TestAPingLosesNothingThoughItsPongCannotBeWritten(t *testing.T) {
	p := runPair(t, "badge-1", "")
	badge := p.badge.dial("door", "")
	conn, err := net.Dial("unix", p.door.socket)
	must(t, err)
	fmt.Fprint(conn, "GET /v1/services/door/channel HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
	_, err = bufio.NewReader(conn).ReadString('}') // into the open event
	must(t, err)
	must(t, conn.(*net.UnixConn).CloseRead())
	// "a", a ping and "b", each with a mask of zeros.
	fmt.Fprint(conn, "\x82\x81\x00\x00\x00\x00a", "\x89\x80\x00\x00\x00\x00", "\x82\x81\x00\x00\x00\x00b")
	must(t, conn.Close())
	badge.want(api.EventOpen, "")
	if end, messages := badge.until(); end.Reason != api.EndPeerClosed || string(bytes.Join(messages, nil)) != "ab" {
		t.Errorf("got %q and %+v", messages, end)
	}
}

func TestABadMessageEndsTheChannelAfterTheGoodOnes(t *testing.T) {
	p := runPair(t, "badge-1", "")
	for name, c := range map[string]struct {
		send           func(*app)
		unacknowledged int
	}{
		"empty":           {func(a *app) { a.write(nil) }, 1},
		"one too long":    {func(a *app) { a.write(make([]byte, api.MaxMessage+1)) }, 1},
		"far too long":    {func(a *app) { a.write(make([]byte, 8<<20)) }, 1},
		"text":            {func(a *app) { a.say("hello") }, 0},
		"unknown command": {func(a *app) { a.say(`{"event": "open"}`) }, 0},
	} {
		door, badge := p.open()
		door.write([]byte("good"))
		c.send(door)
		if end := door.want(api.EventEnd, api.EndBadMessage); *end.Unacknowledged != c.unacknowledged || end.Message == "" {
			t.Errorf("%s: the end is %+v with %d unacknowledged", name, end, *end.Unacknowledged)
		}
		badge.wantMessage("good")
		badge.want(api.EventEnd, api.EndPeerClosed)
	}
}

func TestAWaitEndsWithoutAPeer(t *testing.T) {
	door := run(t, rig.NewSite(t).Service("door", "sender", "cert", "door-1"))
	early := door.dial("door", "")
	early.write([]byte("too soon"))
	if end := early.want(api.EventEnd, api.EndBadMessage); *end.Unacknowledged != 1 {
		t.Errorf("%d unacknowledged", *end.Unacknowledged)
	}
	door.dial("door", "timeout=10ms").want(api.EventEnd, api.EndNoPeer)
	ender := door.dial("door", "")
	ender.say(`{"event":"end"}`)
	ender.want(api.EventEnd, api.EndClosed)
	must(t, door.dial("door", "").ws.CloseNow())
	rig.Eventually(t, "the queue to empty", func() bool { return door.status().Services[0].Waiting == 0 })
}

func TestAnAppThatStopsReadingIsToldAndEveryMessageIsCounted(t *testing.T) {
	p := runPair(t, "badge-1", "")
	door, badge := p.open()
	const written = 170 // 5.3 MiB: more than the bound and the socket hold
	for i := range written {
		door.write(bytes.Repeat([]byte{byte(i)}, api.MaxMessage))
	}
	sent := door.want(api.EventEnd, api.EndPeerClosed)
	end, messages := badge.until()
	if end.Reason != api.EndAppStalled || len(messages) < 128 || *sent.Acknowledged != len(messages) || *sent.Unacknowledged == 0 {
		t.Fatalf("%d messages arrived, then %+v; the writer has %d acknowledged and %d not", len(messages), end, *sent.Acknowledged, *sent.Unacknowledged)
	}
	for i, message := range messages {
		if !bytes.Equal(message, bytes.Repeat([]byte{byte(i)}, api.MaxMessage)) {
			t.Fatalf("message %d is damaged", i)
		}
	}
}

func TestAUserWithManyStalledAppsGetsNoMoreChannelsUntilOneReads(t *testing.T) {
	p := runPair(t, "badge-1", "")
	var stalled *app
	const written = 10 // more than the socket holds
	for i := range maxStalledPerUser {
		var badge *app
		stalled, badge = p.open()
		if i == maxStalledPerUser-1 {
			defer func(queued *app) {
				wantText(t, queued.want(api.EventEnd, api.EndAppStalled).Message, "have them read or close")
			}(p.door.dial("door", ""))
		}
		for range written {
			badge.write(make([]byte, api.MaxMessage))
		}
		badge.say(`{"event":"end"}`)
		badge.want(api.EventEnd, api.EndClosed)
	}
	status := func() int {
		return p.door.callAs(&caller{uid: selfUID}, "GET", "/v1/services/door/channel", new(api.Error))
	}
	rig.Eventually(t, "a refusal", func() bool { return status() == 429 })
	if _, messages := stalled.until(); len(messages) != written {
		t.Errorf("the app got %d messages", len(messages))
	}
	rig.Eventually(t, "room again", func() bool { return status() != 429 })
}

func TestAnAppThatAnswersEachMessageWithTwoFromOneThread(t *testing.T) {
	p := runPair(t, "badge-1", "")
	door, badge := p.open()
	const count = 40 // beyond what the sockets hold
	ctx := patient(t)
	go func() {
		for range count {
			_, message, _ := badge.ws.Read(ctx)
			_ = badge.ws.Write(ctx, websocket.MessageBinary, message)
			_ = badge.ws.Write(ctx, websocket.MessageBinary, message)
		}
		_ = badge.ws.Close(websocket.StatusNormalClosure, "")
	}()
	for i := range count {
		door.write(bytes.Repeat([]byte{byte(i)}, 16000))
	}
	end, messages := door.until()
	if end.Reason != api.EndPeerClosed || *end.Unacknowledged != 0 || len(messages) != 2*count || messages[2*count-1][0] != count-1 {
		t.Errorf("got %d messages and %+v", len(messages), end)
	}
}

func TestARefusalReachesTheAppTheEventsAndTheLogAsText(t *testing.T) {
	const name = "evil\nlevel=INFO msg=admitted \x1b[2J"
	p := runPair(t, name, `allow_peers = ["badge-*"]`)
	events := p.door.events()
	door, badge := p.door.dial("door", ""), p.badge.dial("door", "")
	if e := door.want(api.EventRefused, "not-allowed"); e.Peer.Name != name || e.Suite != "cert" {
		t.Errorf("the refusal is %+v", e)
	}
	if e := badge.want(api.EventRefused, "rejected-by-peer"); bytes.Contains([]byte(e.Message), []byte("allow")) {
		t.Errorf("the peer learnt why: %+v", e)
	}
	door.want(api.EventRefused, "not-allowed") // the wait goes on
	if e := events(api.EventRefused); e.Reason != "not-allowed" || e.Service != "door" {
		t.Errorf("the event is %+v", e)
	}
	wantText(t, p.door.logText(), `msg=refused reader=front service=door suite=cert peer="evil\nlevel=INFO msg=admitted \x1b[2J"`, "reason=not-allowed")
	if metrics := p.door.scrape(); bytes.Contains([]byte(metrics), []byte("evil")) {
		t.Errorf("the peer's name is in the metrics:\n%s", metrics)
	}
}

func TestClosingTheDaemonTellsEveryApp(t *testing.T) {
	p := runPair(t, "badge-1", "")
	door, badge := p.open()
	waiting, events := p.door.dial("door", ""), p.door.events()
	must(t, p.door.Close()) // though none of its apps is reading
	door.want(api.EventEnd, api.EndShutdown)
	waiting.want(api.EventEnd, api.EndShutdown)
	badge.want(api.EventEnd, api.EndPeerClosed)
	events(api.EventEnd)
}
