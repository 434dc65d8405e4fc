package client_test

import (
	"context"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

// The tests of this package script the daemon's side, to reach orders of events
// that a real daemon seldom produces. Those against real daemons are in test/e2e.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var openEvent = `{"event":"open","channel":{"reader":"front","service":"door","suite":"psk","binding":"` +
	strings.Repeat("ab", 32) + `","peer":{"authenticated":true,"name":"badge-1"}}}`

// serve answers on a new socket with handler, and returns its client.
func serve(t *testing.T, handler http.HandlerFunc) *client.Client {
	t.Helper()
	socket := filepath.Join(rig.Dir(t), "d.sock")
	serveAt(t, socket, handler)
	return client.New(socket)
}

func serveAt(t *testing.T, socket string, handler http.HandlerFunc) *http.Server {
	t.Helper()
	listener, err := net.Listen("unix", socket)
	must(t, err)
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return server
}

// A script is the daemon's end of a WebSocket. It ignores failures: the client's side shows them.
type script struct{ *websocket.Conn }

func scripted(play func(script)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if ws, err := websocket.Accept(w, r, nil); err == nil {
			defer ws.CloseNow() //nolint:errcheck // the script may have closed it
			play(script{ws})
		}
	}
}

func (s script) event(text string) {
	_ = s.Write(context.Background(), websocket.MessageText, []byte(text))
}

func (s script) send(text string) {
	_ = s.Write(context.Background(), websocket.MessageBinary, []byte(text))
}

// next returns the app's next message or event, or "" once it is gone.
func (s script) next() string {
	_, data, _ := s.Read(context.Background())
	return string(data)
}

// open returns a channel whose daemon goes on with play.
func open(t *testing.T, play func(script)) *client.Conn {
	t.Helper()
	conn, err := serve(t, scripted(func(s script) {
		s.event(openEvent)
		play(s)
	})).Dial(t.Context(), "door", nil)
	must(t, err)
	t.Cleanup(func() { _ = conn.Shutdown(t.Context()) })
	return conn
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
