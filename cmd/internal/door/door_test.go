package door

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/members"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// A bench is a door on a scripted socket, so that a test sees what happens in its order.
// test/e2e has the door on a real daemon, and test/systemd on a real GPIO chip.
type bench struct {
	t     testing.TB
	line  *fakeLine
	waits chan *websocket.Conn
	steps chan string // what the line, the verdict route and the badge get
	stop  context.CancelFunc
	ended chan error
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newBench(t testing.TB, file string, command ...string) *bench {
	dir := rig.Dir(t)
	b := &bench{t: t, waits: make(chan *websocket.Conn, 1), steps: make(chan string, 16), ended: make(chan error, 1)}
	b.line = &fakeLine{onSet: func(value int) { b.steps <- fmt.Sprint("line ", value) }}
	socket, err := net.Listen("unix", filepath.Join(dir, "s"))
	must(t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var v api.VerdictRequest
		if json.NewDecoder(r.Body).Decode(&v) == nil {
			b.steps <- fmt.Sprintf("verdict %t: %s", *v.Granted, v.Reason)
		} else if ws, err := websocket.Accept(w, r, nil); err == nil {
			b.waits <- ws
		}
	})}
	go func() { _ = server.Serve(socket) }()

	log := slog.New(slog.DiscardHandler)
	d := &Door{
		Members: &members.Source{Path: testpki.WriteFile(t, filepath.Join(dir, "members.csv"), []byte(file)), Log: log},
		Command: command, Relay: &Relay{line: b.line, pulse: time.Hour}, Daemon: client.New(socket.Addr().String()), Log: log,
	}
	l, err := d.Daemon.Listen(t.Context(), "door", nil)
	must(t, err)
	var ctx context.Context
	ctx, b.stop = context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.ended <- d.Serve(ctx, l)
	}()
	t.Cleanup(func() {
		<-done
		server.Close()
	})
	return b
}

func openEvent(peer api.Peer) []byte {
	event, _ := json.Marshal(api.Event{Event: api.EventOpen, Channel: &api.Channel{ID: 1, Reader: "front", Binding: strings.Repeat("0", 64), Peer: peer}})
	return event
}

// tap plays a badge, which may leave at once.
func (b *bench) tap(ws *websocket.Conn, open []byte, leave bool) {
	defer func() { _ = ws.CloseNow() }()
	_ = ws.Write(b.t.Context(), websocket.MessageText, open)
	if !leave {
		_, told, _ := ws.Read(b.t.Context())
		b.steps <- string(told)
	}
	_ = ws.Write(b.t.Context(), websocket.MessageText, []byte(`{"event":"end","reason":"link-lost"}`))
}

func (b *bench) want(steps ...string) {
	b.t.Helper()
	for _, want := range steps {
		select {
		case got := <-b.steps:
			if got != want {
				b.t.Fatalf("got %s, want %s", got, want)
			}
		case <-time.After(rig.Patience):
			b.t.Fatalf("no %s", want)
		}
	}
}

const twoMembers = "badge,name,status\nbadge-1,Ann,\nbadge-3,Kim,in arrears\n"

var ann = api.Peer{Authenticated: true, Name: "badge-1"}

func TestTheLockOpensFirstAndOnlyForAMember(t *testing.T) {
	b := newBench(t, twoMembers)
	b.tap(<-b.waits, openEvent(api.Peer{Name: "badge-1"}), false)
	b.want("verdict false: not authenticated", `{"granted":false,"text":"No entry: not authenticated"}`)
	b.tap(<-b.waits, openEvent(api.Peer{Authenticated: true, Name: "badge-3"}), false)
	b.want("verdict false: the status is in arrears", `{"granted":false,"text":"No entry: this badge is not active"}`)
	b.tap(<-b.waits, openEvent(ann), false)
	b.want("line 1", "verdict true: allowed", `{"granted":true,"text":"Welcome, Ann"}`)
	b.tap(<-b.waits, openEvent(ann), true)
	b.want("line 1", "verdict true: allowed")
	b.stop()
	b.want("line 0")
	must(t, <-b.ended)
}

func TestACommandThatFailsKeepsTheRelayLocked(t *testing.T) {
	b := newBench(t, twoMembers, "false")
	b.tap(<-b.waits, openEvent(ann), false)
	b.want("line 0", "verdict false: the door is out of order", `{"granted":false,"text":"No entry: the door is out of order"}`)
}

func TestARelayThatFailsEndsTheDoor(t *testing.T) {
	b := newBench(t, twoMembers)
	b.line.broken.Store(true)
	if err := <-b.ended; !errors.Is(err, errUnplugged) {
		t.Errorf("Serve returned %v", err)
	}
}

// BenchmarkOpenToLine times from the writing of the open event on the socket to the
// setting of the line, with 10,000 members. The kernel's part of setting it is left out.
func BenchmarkOpenToLine(b *testing.B) {
	var file strings.Builder
	file.WriteString("badge,name,doors,days,hours,from,until,status\n")
	for i := range 10_000 {
		fmt.Fprintf(&file, "badge-%d,Member %d,\"workshop, front\",Mon-Sun,00:00-24:00,2020-01-01,2999-12-31,active\n", i, i)
	}
	door := newBench(b, file.String())
	certificate := testpki.Certificates(testpki.NewCA(b, "CA").Leaf("badge-9999"))[0]
	open := openEvent(api.Peer{Authenticated: true, Name: "badge-9999", Certificate: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw}))})
	time.Sleep(4 * refreshTime) // the file was not changed just now

	var times []time.Duration
	for b.Loop() {
		ws := <-door.waits
		start := time.Now()
		door.tap(ws, open, false)
		times = append(times, door.line.setAt.Load().Sub(start))
		door.want("line 1", "verdict true: allowed", `{"granted":true,"text":"Welcome, Member 9999"}`)
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op") // that would be the whole tap
	for unit, i := range map[string]int{"median-ms": len(times) / 2, "p99-ms": len(times) * 99 / 100, "max-ms": len(times) - 1} {
		b.ReportMetric(times[i].Seconds()*1000, unit)
	}
}
