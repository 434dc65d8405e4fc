package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func TestNetConn(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier, Repeat: true})
		nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
			opts := &client.Options{Timeout: rig.Patience}
			listener, err := client.New(pair.Badge.Socket).Listen(t.Context(), "door", opts)
			if err != nil {
				return nil, nil, nil, err
			}
			defer listener.Close()
			door, err := client.New(pair.Door.Socket).Dial(t.Context(), "door", opts)
			if err != nil {
				return nil, nil, nil, err
			}
			badge, err := listener.Accept()
			return door, badge, func() { door.Close(); badge.Close() }, err
		})
	})
}

func TestIdentityAndWholeMessages(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier})
		door, badge := connect(t, pair)
		for name, conn := range map[string]*client.Conn{"badge-1": door, "door-1": badge} {
			must(t, conn.PeerCertificate().CheckSignatureFrom(pair.CA.Certificate))
			if c := conn.Channel(); c.Peer.Name != name || !c.Peer.Authenticated || c.Suite != "cert" || c.Carrier != carrier ||
				conn.PeerCertificate().Subject.CommonName != name {
				t.Errorf("the channel to %s is %+v", name, c)
			}
		}
		if door.Binding() != badge.Binding() || door.Binding() == [32]byte{} {
			t.Errorf("bindings %x and %x", door.Binding(), badge.Binding())
		}

		sizes := []int{1, client.MaxMessage, 2, 255}
		for _, size := range sizes {
			must(t, door.WriteMessage([]byte(noise(size))))
		}
		must(t, door.Flush(t.Context()))
		must(t, door.Close())
		for _, size := range sizes {
			if got, err := badge.ReadMessage(); string(got) != noise(size) {
				t.Fatalf("got %d octets and %v, want %d", len(got), err, size)
			}
		}
		if _, err := badge.ReadMessage(); !errors.Is(err, io.EOF) || badge.EndReason() != client.EndPeerClosed || door.EndReason() != client.EndClosed {
			t.Errorf("the end is %v: %s at the door, %s at the badge", err, door.EndReason(), badge.EndReason())
		}
	})
}

func TestMessagesToARemovedPeerAreUnacknowledged(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier})
		door, _ := connect(t, pair)
		must(t, door.WriteMessage([]byte("arrives")))
		must(t, door.Flush(t.Context()))
		pair.Badge.Signal(syscall.SIGKILL)
		pair.Badge.Wait()
		written := 0
		for written < 3 && door.WriteMessage([]byte("does not")) == nil {
			written++
		}
		_, err := door.ReadMessage()
		end, ok := errors.AsType[*client.EndError](err)
		if !ok || end.Reason != client.EndLinkLost || end.Unacknowledged != written {
			t.Errorf("after %d more messages: %v", written, err)
		}
		if err := door.Close(); (err != nil) != (written > 0) {
			t.Errorf("Close after %d more messages: %v", written, err)
		}
	})
}

// Whatever a writer is not told is lost must reach the app, however the two ends' calls cross.
func TestCrossingEndsLoseNothingInSilence(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier, Repeat: true})
		for endAfter := range 10 {
			door, badge := connect(t, pair)
			vouched := make(chan int)
			go func() {
				n := 0
				for door.WriteMessage(fmt.Append(nil, n)) == nil {
					n++
				}
				if end, ok := errors.AsType[*client.EndError](door.Close()); ok {
					n -= end.Unacknowledged
				}
				vouched <- n
			}()
			received := 0
			for ; ; received++ {
				if received == endAfter {
					badge.End()
				}
				message, err := badge.ReadMessage()
				if err != nil {
					break
				}
				if string(message) != fmt.Sprint(received) {
					t.Fatalf("message %d is %q", received, message)
				}
			}
			if n := <-vouched; received < n || received < endAfter {
				t.Errorf("%d messages arrived, but the writer was told of %d", received, n)
			}
		}
	})
}

func TestHTTPOverAListener(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	listener, err := client.New(pair.Door.Socket).Listen(t.Context(), "door", nil)
	must(t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RemoteAddr) })}
	go func() { _ = server.Serve(listener) }()
	defer server.Close()

	badge := &http.Client{Timeout: rig.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return client.New(pair.Badge.Socket).Dial(ctx, "door", nil)
		},
	}}
	for range 3 {
		resp, err := badge.Get("http://door/")
		must(t, err)
		body, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if string(body) != "door@badge-1" {
			t.Errorf("got %q, %v", body, err)
		}
	}
}

func TestRefusalReachesBothApps(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Door: `allow_peers = ["staff-*"]`})
	opts := &client.Options{StopOnRefusal: true, Timeout: rig.Patience}
	listener, err := client.New(pair.Badge.Socket).Listen(t.Context(), "door", opts)
	must(t, err)
	defer listener.Close()
	_, err = client.New(pair.Door.Socket).Dial(t.Context(), "door", opts)
	if r, ok := errors.AsType[*client.Refusal](err); !ok || r.Reason != "not-allowed" || r.Peer.Name != "badge-1" || r.Reader != "front" {
		t.Errorf("at the door: %#v", err)
	}
	_, err = listener.Accept()
	if r, ok := errors.AsType[*client.Refusal](err); !ok || r.Reason != "rejected-by-peer" {
		t.Errorf("at the badge: %v", err)
	}
}

func TestSecretAndTimeouts(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	door, brief := client.New(pair.Door.Socket), &client.Options{Timeout: 10 * time.Millisecond}
	_, dialErr := door.Dial(t.Context(), "door", brief)
	_, secretErr := door.Secret(t.Context(), "door", brief)
	if !errors.Is(dialErr, client.ErrNoPeer) || !errors.Is(secretErr, client.ErrNoPeer) {
		t.Errorf("with no app at the badge: %v; %v", dialErr, secretErr)
	}

	badge := rig.Start(t, pair.Badge.Nfcsec("secret", "door"))
	secret, err := door.Secret(t.Context(), "door", &client.Options{Timeout: rig.Patience})
	must(t, err)
	wantExit(t, badge, 0)
	if badge.Stdout() != fmt.Sprintf("%x\n", secret.Key) || bytes.Equal(secret.Key, make([]byte, 16)) ||
		secret.PeerCertificate().Subject.CommonName != "badge-1" {
		t.Errorf("the door has %x from %q, the badge %s", secret.Key, secret.Peer().Name, badge.Stdout())
	}
}
