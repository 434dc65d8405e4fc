package daemon

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// A running daemon, reached as a stock client would reach it.
type running struct {
	*Daemon
	t            *testing.T
	path, socket string
	http         *http.Client

	logMu  sync.Mutex
	logged bytes.Buffer
}

func (r *running) Write(p []byte) (int, error) {
	r.logMu.Lock()
	defer r.logMu.Unlock()
	return r.logged.Write(p)
}

func (r *running) logText() string {
	r.logMu.Lock()
	defer r.logMu.Unlock()
	return r.logged.String()
}

func (r *running) configure(text string) {
	testpki.WriteFile(r.t, r.path, []byte("socket = \"s\"\n"+text))
}

func (r *running) reload(text string) error {
	r.configure(text)
	return r.Reload(r.path)
}

func run(t *testing.T, text string) *running {
	t.Helper()
	dir := rig.Dir(t)
	r := &running{t: t, path: filepath.Join(dir, "d.toml"), socket: filepath.Join(dir, "s")}
	r.configure(text)
	cfg, err := Load(r.path)
	must(t, err)
	r.Daemon, err = Start(cfg, Options{Logger: slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	must(t, err)
	r.http = &http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", r.socket) },
	}}
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

// A pair is a door and a badge on the simulated field.
type pair struct {
	*rig.Site
	door, badge *running
	doorReader  string
}

// runPair appends extra to the door's service.
func runPair(t *testing.T, badgeName, extra string) *pair {
	device := "udp:" + rig.FreeUDP(t)
	p := &pair{Site: rig.NewSite(t), doorReader: rig.Reader("front", device, "initiator", "dep", true)}
	p.badge = run(t, rig.Reader("coil", device, "target", "dep", true)+p.Service("door", "recipient", "cert", badgeName))
	p.door = run(t, "metrics = \"127.0.0.1:0\"\n"+p.doorReader+p.Service("door", "sender", "cert", "door-1")+extra)
	return p
}

func (p *pair) open() (door, badge *app) {
	door, badge = p.door.dial("door", ""), p.badge.dial("door", "")
	door.want(api.EventOpen, "")
	badge.want(api.EventOpen, "")
	return door, badge
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	t.Cleanup(cancel)
	return ctx
}

func (r *running) request(method, route, body string) *http.Response {
	r.t.Helper()
	request, err := http.NewRequestWithContext(patient(r.t), method, "http://nfcsecd"+route, strings.NewReader(body))
	must(r.t, err)
	response, err := r.http.Do(request)
	must(r.t, err)
	return response
}

// call returns the status, and decodes the answer into value.
func (r *running) call(method, route, body string, value any) int {
	r.t.Helper()
	response := r.request(method, route, body)
	defer response.Body.Close()
	must(r.t, json.NewDecoder(response.Body).Decode(value))
	return response.StatusCode
}

func (r *running) status() (status api.Status) {
	r.call(http.MethodGet, "/v1/status", "", &status)
	return status
}

// events returns a function that reads the events route up to an event of the given kind.
func (r *running) events() func(kind string) api.Event {
	response := r.request(http.MethodGet, "/v1/events", "")
	r.t.Cleanup(func() { response.Body.Close() })
	lines := bufio.NewScanner(response.Body)
	return func(kind string) api.Event {
		r.t.Helper()
		for lines.Scan() {
			var e api.Event
			if must(r.t, json.Unmarshal(lines.Bytes(), &e)); e.Event == kind {
				return e
			}
		}
		r.t.Fatalf("the events ended before %q: %v", kind, lines.Err())
		return api.Event{}
	}
}

type app struct {
	t  *testing.T
	ws *websocket.Conn
}

func (r *running) dial(service, query string) *app {
	r.t.Helper()
	ws, _, err := websocket.Dial(patient(r.t), fmt.Sprintf("ws://nfcsecd/v1/services/%s/channel?%s", service, query), //nolint:bodyclose // the library's to close
		&websocket.DialOptions{HTTPClient: r.http})
	must(r.t, err)
	ws.SetReadLimit(api.MaxMessage)
	r.t.Cleanup(func() { _ = ws.CloseNow() })
	return &app{r.t, ws}
}

func (a *app) write(message []byte) {
	a.t.Helper()
	must(a.t, a.ws.Write(patient(a.t), websocket.MessageBinary, message))
}

func (a *app) say(text string) {
	a.t.Helper()
	must(a.t, a.ws.Write(patient(a.t), websocket.MessageText, []byte(text)))
}

// until returns the next event, and the messages before it.
func (a *app) until() (e api.Event, messages [][]byte) {
	a.t.Helper()
	for ctx := patient(a.t); ; {
		kind, data, err := a.ws.Read(ctx)
		must(a.t, err)
		if kind == websocket.MessageText {
			must(a.t, json.Unmarshal(data, &e))
			return e, messages
		}
		messages = append(messages, data)
	}
}

func (a *app) want(kind, reason string) api.Event {
	a.t.Helper()
	e, messages := a.until()
	if e.Event != kind || e.Reason != reason || len(messages) > 0 {
		a.t.Fatalf("got %d messages and %+v; want %q with the reason %q", len(messages), e, kind, reason)
	}
	return e
}

func (a *app) wantMessage(want string) {
	a.t.Helper()
	kind, data, err := a.ws.Read(patient(a.t))
	if err != nil || kind != websocket.MessageBinary || string(data) != want {
		a.t.Fatalf("got %v %q, %v; want %q", kind, data, err, want)
	}
}

func (r *running) scrape() string {
	response, err := http.Get("http://" + r.scraping.Addr().String() + "/metrics")
	must(r.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(r.t, err)
	return string(text)
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
