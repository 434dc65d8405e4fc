package daemon

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
)

// These tests cut things short: a message, a connection, a permission, a channel.

// raw sends a request as it stands.
func (r *running) raw(request string) (*net.UnixConn, *bufio.Reader) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: r.socket})
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	must(r.t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	fmt.Fprint(conn, request)
	return conn, bufio.NewReader(conn)
}

// halfClosed sends a request and closes the writing half, as socat does.
func (r *running) halfClosed(method, route string) (*net.UnixConn, *bufio.Reader) {
	conn, answer := r.raw(method + " " + route + " HTTP/1.1\r\nHost: x\r\n\r\n")
	must(r.t, conn.CloseWrite())
	return conn, answer
}

func TestAMessageThatItsAppCutShortIsAbsent(t *testing.T) {
	p := runPair(t, "badge-1", "")
	const mask = "\x00\x00\x00\x00"
	const fragment, long = "\x02\x8b" + mask + "unlock door", "\x82\xfe\x07\xd0" + mask
	for name, cut := range map[string]string{
		"between fragments":           fragment,
		"after a ping between them":   fragment + "\x89\x80" + mask,
		"by a close between them":     fragment + "\x88\x80" + mask,
		"within the second's header":  fragment + "\x80",
		"after the second's header":   fragment + "\x80\x87" + mask,
		"within the second":           fragment + "\x80\x87" + mask + " 7",
		"512 octets into a frame":     long + strings.Repeat("x", 512),
		"1,024 octets into a frame":   long + strings.Repeat("x", 1024),
		"one octet before the finish": long + strings.Repeat("x", 1999),
	} {
		badge := p.badge.dial("door", "")
		conn, answer := p.door.raw("GET /v1/services/door/channel HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
		_, err := answer.ReadString('}') // into the open event
		must(t, err)
		fmt.Fprint(conn, "\x82\x85"+mask+"whole", cut)
		must(t, conn.CloseWrite())
		badge.want(api.EventOpen, "")
		if end, messages := badge.until(); end.Reason != api.EndPeerClosed || len(messages) != 1 || string(messages[0]) != "whole" {
			t.Errorf("cut %s: got %.20q and %+v", name, messages, end)
		}
		if rest, _ := io.ReadAll(answer); !strings.Contains(name, "close") {
			wantText(t, string(rest), `"unacknowledged":1,"acknowledged":1`)
		}
	}
}

func TestACallerThatHalfClosesIsStillServed(t *testing.T) {
	p := runPair(t, "badge-1", "")
	_, events := p.door.halfClosed("GET", "/v1/events")
	stream, err := http.ReadResponse(events, nil)
	must(t, err)
	defer stream.Body.Close()

	_, answer := p.door.halfClosed("POST", "/v1/services/door/secret?timeout=100ms")
	all, err := io.ReadAll(answer)
	must(t, err)
	wantText(t, string(all), "504", "no peer came within 100ms")

	_, answer = p.door.halfClosed("POST", "/v1/services/door/secret")
	var secret api.Secret
	p.badge.call("POST", "/v1/services/door/secret?timeout=30s", "", &secret)
	all, err = io.ReadAll(answer)
	must(t, err)
	wantText(t, string(all), "200 OK", fmt.Sprintf(`"secret":%q`, secret.Secret))

	for lines, e := json.NewDecoder(stream.Body), (api.Event{}); e.Event != api.EventSecret; {
		must(t, lines.Decode(&e))
	}
	must(t, p.door.Close()) // with the listener still there
}

func TestACallerThatHalfClosesAndThenLeavesGivesUpItsPlace(t *testing.T) {
	d := run(t, rig.NewSite(t).Service("door", "sender", "cert", "door-1"))
	count := func(waits, listeners int) func() bool {
		return func() bool {
			waiting := d.status().Services[0].Waiting
			d.hub.mu.Lock()
			defer d.hub.mu.Unlock()
			return waiting == waits && len(d.hub.listeners) == listeners
		}
	}
	secret, _ := d.halfClosed("POST", "/v1/services/door/secret")
	events, _ := d.halfClosed("GET", "/v1/events")
	rig.Eventually(t, "both callers", count(1, 1))
	must(t, errors.Join(secret.Close(), events.Close()))
	rig.Eventually(t, "their leaving", count(0, 0))
}

func TestAListenerHearsTheEndOfWhatItSawBegin(t *testing.T) {
	for name, after := range map[string]func(*pair) string{
		"the permission": func(p *pair) string { return p.Service("door", "sender", "cert", "door-1") },
		"the service":    func(p *pair) string { return p.Service("vault", "sender", "cert", "door-1") },
	} {
		p := runPair(t, "badge-1", "allow_users = [70001]\n")
		early, outsider := p.door.hub.subscribe(doorUser), p.door.hub.subscribe(stranger)
		p.door.hub.catchUp(early, p.door.stack.Status(), p.door.config()) // the badge may be in the field already
		door, badge := p.open()
		late := p.door.hub.subscribe(doorUser)
		p.door.hub.catchUp(late, p.door.stack.Status(), p.door.config())
		must(t, p.door.reload(p.doorReader+after(p)))
		tooLate := p.door.hub.subscribe(doorUser)

		door.write([]byte("still open"))
		badge.wantMessage("still open")
		door.say(`{"event":"end"}`)
		door.want(api.EventEnd, api.EndClosed)
		must(t, p.door.Close())
		for l, want := range map[*listener]int{early: 1, late: 1, outsider: 0, tooLate: 0} {
			var heard strings.Builder
			for line := range l.lines {
				heard.Write(line)
			}
			if text := heard.String(); strings.Count(text, `"event":"end"`) != want || strings.Contains(text, "peer-left") != (want > 0) {
				t.Errorf("without %s, a listener that is owed %d ends heard:\n%s", name, want, text)
			}
		}
	}
}

func TestARevokedChannelSaysSoEverywhere(t *testing.T) {
	p := runPair(t, "badge-1", "")
	events := p.door.events()
	door, badge := p.open()
	p.door.stack.Revoke(p.door.status().Channels[0].ID, errors.New("the badge is on the list"))
	wantText(t, door.want(api.EventEnd, api.EndRevoked).Message, "on the list")
	badge.want(api.EventEnd, api.EndPeerClosed)
	if e := events(api.EventEnd); e.Reason != api.EndRevoked {
		t.Errorf("the event is %+v", e)
	}
	wantText(t, p.door.scrape(), `nfcsec_channel_ends_total{reader="front",reason="revoked",service="door"} 1`)
}

func TestBoundCertificatesShowOnlyWhenTheyAre(t *testing.T) {
	for _, bound := range []bool{false, true} {
		line := string(jsonLine(eventOf(stack.Event{Kind: stack.Opened, Info: &stack.Info{CertificatesBound: bound}})))
		if strings.Contains(line, `"certificates_bound":true`) != bound || strings.Contains(line, "certificates_bound") != bound {
			t.Errorf("bound is %v in %s", bound, line)
		}
	}
}
