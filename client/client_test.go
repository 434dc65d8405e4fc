package client_test

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func TestSocketPrecedence(t *testing.T) {
	t.Setenv("NFCSEC_SOCKET", "")
	if got := client.New("").Socket(); got != "/run/nfcsec/nfcsecd.sock" {
		t.Errorf("default = %q", got)
	}
	t.Setenv("NFCSEC_SOCKET", "/from/environment")
	if a, b := client.New("").Socket(), client.New("/given").Socket(); a != "/from/environment" || b != "/given" {
		t.Errorf("got %q and %q", a, b)
	}
}

func calls(ctx context.Context, c *client.Client) map[string]error {
	_, dial := c.Dial(ctx, "door", nil)
	_, listen := c.Listen(ctx, "door", nil)
	_, secret := c.Secret(ctx, "door", nil)
	_, status := c.Status(ctx)
	_, events := c.Events(ctx)
	return map[string]error{"Dial": dial, "Listen": listen, "Secret": secret, "Status": status, "Events": events}
}

func TestNoDaemon(t *testing.T) {
	dir := rig.Dir(t)
	stale := filepath.Join(dir, "stale")
	must(t, os.WriteFile(stale, nil, 0o666))
	for socket, why := range map[string]string{
		filepath.Join(dir, "none"): "there is no such socket; start nfcsecd",
		stale:                      "nothing listens there; start nfcsecd",
		filepath.Join(dir, strings.Repeat("x", 108)): "the path is too long",
	} {
		for call, err := range calls(t.Context(), client.New(socket)) {
			if !errors.Is(err, client.ErrNoDaemon) || !strings.HasPrefix(err.Error(), "no daemon at "+socket+": "+why) {
				t.Errorf("%s: %v", call, err)
			}
		}
	}
}

func TestDeniedRequests(t *testing.T) {
	c := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error":"permission-denied","message":"not you"}`, http.StatusForbidden)
	})
	for call, err := range calls(t.Context(), c) {
		if denial, ok := errors.AsType[*client.Error](err); !ok || denial.Code != client.CodePermissionDenied || denial.Message != "not you" {
			t.Errorf("%s: %v", call, err)
		}
	}
	for call, err := range calls(t.Context(), serve(t, http.NotFound)) {
		if err == nil || !strings.Contains(err.Error(), "does not answer as nfcsecd does") {
			t.Errorf("%s of another server: %v", call, err)
		}
	}
}

func TestNamesStayInTheirPartOfTheURL(t *testing.T) {
	c := serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, fmt.Sprintf(`{"error":"bad-request","message":%q}`, r.RequestURI), http.StatusBadRequest)
	})
	_, err := c.Dial(t.Context(), "a/b?c d", &client.Options{Reader: "x&timeout=1s", Timeout: time.Minute})
	if want := "/v1/services/a%2Fb%3Fc%20d/channel?reader=x%26timeout%3D1s&timeout=1m0s (bad-request)"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestRefusals(t *testing.T) {
	c := serve(t, scripted(func(s script) {
		s.event(`{"event":"refused","reason":"expired"}`)
		s.event(`{"event":"refused","reason":"revoked","message":"a\nb","peer":{"name":"\u001b[2J"}}`)
		s.event(`{"event":"end","reason":"no-peer","unacknowledged":0}`)
	}))
	var heard []string
	_, err := c.Dial(t.Context(), "door", &client.Options{OnRefusal: func(r *client.Refusal) { heard = append(heard, r.Reason) }})
	refusal, ok := errors.AsType[*client.Refusal](err)
	if !errors.Is(err, client.ErrNoPeer) || !ok || refusal.Peer.Name != "\x1b[2J" || fmt.Sprint(heard) != "[expired revoked]" {
		t.Fatalf("got %v after %q", err, heard)
	}
	if want := `refused "\x1b[2J": revoked: "a\nb"`; !strings.HasSuffix(err.Error(), want) {
		t.Errorf("%q does not end with %q", err, want)
	}

	_, err = c.Dial(t.Context(), "door", &client.Options{StopOnRefusal: true})
	if refusal, ok := errors.AsType[*client.Refusal](err); !ok || refusal.Reason != "expired" {
		t.Errorf("with StopOnRefusal: %v", err)
	}
}

func TestMalformedOpenGivesNoChannel(t *testing.T) {
	for _, event := range []string{
		`{"event":"open"}`,
		`[]`,
		strings.Replace(openEvent, "abab", "", 1),
		strings.Replace(openEvent, `"name"`, `"certificate"`, 1),
	} {
		c := serve(t, scripted(func(s script) { s.event(event) }))
		if _, err := c.Dial(t.Context(), "door", nil); err == nil || !strings.Contains(err.Error(), "does not answer as nfcsecd does") {
			t.Errorf("%s: %v", event, err)
		}
	}
}

func TestContextBoundsOnlyTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	conn, err := serve(t, scripted(func(s script) {
		s.event(openEvent)
		s.send(s.next())
	})).Dial(ctx, "door", nil)
	must(t, err)
	defer conn.Close()
	cancel()
	must(t, conn.WriteMessage([]byte("echo")))
	if got, err := conn.ReadMessage(); string(got) != "echo" {
		t.Errorf("got %q, %v", got, err)
	}

	ctx, cancel = context.WithCancel(t.Context())
	defer cancel()
	_, err = serve(t, scripted(func(s script) {
		cancel()
		s.next()
	})).Dial(ctx, "door", nil)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled wait: %v", err)
	}
}

func TestListenerRidesOutTransientErrorsOnly(t *testing.T) {
	var requests atomic.Int32
	c := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch requests.Add(1) {
		case 1:
			scripted(func(s script) { s.event(`{"event":"end","reason":"shutdown"}`) })(w, r)
		case 2:
			http.Error(w, `{"error":"too-many"}`, http.StatusTooManyRequests)
		case 3:
			scripted(func(s script) { s.event(openEvent) })(w, r)
		default:
			http.Error(w, `{"error":"no-such-service"}`, http.StatusNotFound)
		}
	})
	var outages []bool
	l, err := c.Listen(t.Context(), "door", &client.Options{OnOutage: func(err error) { outages = append(outages, err != nil) }})
	must(t, err)
	conn, err := l.Accept()
	must(t, err)
	conn.Close()
	if fmt.Sprint(outages) != "[true false]" {
		t.Errorf("outages = %v", outages)
	}
	if conn, err := l.Accept(); conn != nil || !errors.As(err, new(*client.Error)) {
		t.Errorf("Accept of a removed service = %v, %v", conn, err)
	}
	must(t, l.Close())
	if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept after Close: %v", err)
	}
}

func TestListenerTimeoutCoversAnOutage(t *testing.T) {
	socket := filepath.Join(rig.Dir(t), "d.sock")
	cut := make(chan struct{})
	server := serveAt(t, socket, scripted(func(script) { <-cut }))
	l, err := client.New(socket).Listen(t.Context(), "door", &client.Options{Timeout: 50 * time.Millisecond})
	must(t, err)
	defer l.Close()
	server.Close()
	close(cut)
	if _, err := l.Accept(); !errors.Is(err, client.ErrNoPeer) || !errors.Is(err, client.ErrNoDaemon) {
		t.Errorf("got %v", err)
	}
}

func TestEventStreamNeverEndsInSilence(t *testing.T) {
	for last, want := range map[string]error{`{"event":"overflow"}` + "\n": client.ErrOverflow, "": client.ErrNoDaemon} {
		events, err := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, `{"event":"reader-up","reader":"front"}`+"\n"+last)
		}).Events(t.Context())
		must(t, err)
		if event, err := events.Next(); event.Event != client.EventReaderUp || event.Reader != "front" {
			t.Errorf("got %+v, %v", event, err)
		}
		for range 2 {
			if _, err := events.Next(); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	}
}

// A module outside this one cannot import internal/api, so each of its types that the API reaches needs an alias.
func TestEveryTypeHasAName(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "types.go", nil, 0)
	must(t, err)
	named := map[string]bool{}
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.TypeSpec); ok && spec.Assign.IsValid() {
			named[spec.Type.(*ast.SelectorExpr).Sel.Name] = true
		}
	}
	seen := map[reflect.Type]bool{}
	var visit func(reflect.Type)
	visit = func(typ reflect.Type) {
		if seen[typ] || typ.PkgPath() != "" && !strings.Contains(typ.PkgPath(), "nfcsec") {
			return
		}
		seen[typ] = true
		if strings.Contains(typ.PkgPath(), "/internal/") && !named[typ.Name()] {
			t.Errorf("%s has no alias", typ)
		}
		for method := range typ.Methods() {
			visit(method.Type)
		}
		switch typ.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Map:
			visit(typ.Elem())
		case reflect.Struct:
			for field := range typ.Fields() {
				if field.IsExported() {
					visit(field.Type)
				}
			}
		case reflect.Func:
			for in := range typ.Ins() {
				visit(in)
			}
			for out := range typ.Outs() {
				visit(out)
			}
		}
	}
	visit(reflect.TypeFor[func(*client.Client, *client.Error, *client.EndError)]())
	if !seen[reflect.TypeFor[client.ServiceStatus]()] {
		t.Error("the walk did not reach the status's types")
	}
}
