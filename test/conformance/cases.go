package conformance

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func (d Driver) largest() int { return cmp.Or(d.Largest, client.MaxMessage) }

func messagesCross(t *testing.T, d Driver, s Setup) {
	c := Start(t, s).Open()
	for conn, name := range map[*client.Conn]string{c.A: "badge-1", c.B: "door-1"} {
		if got := conn.Channel(); !got.Peer.Authenticated || got.Peer.Name != name || got.Carrier != s.Carrier || got.Suite != "cert" {
			t.Errorf("the channel to %s is %+v", name, got)
		}
	}
	// With the headers, these fall on both sides of a full frame, on either carrier.
	c.Echo(1, 128, 229, 230, 231, 235, 236, 2200, d.largest())
	c.Close()
}

func liftedPeer(t *testing.T, d Driver, s Setup) {
	p := Start(t, s)
	c := p.Open()
	message := bytes.Repeat([]byte("whole or not at all "), d.largest()/20)
	// The writer never rests, so the peer leaves in the middle of a message.
	written := make(chan int)
	go func() {
		n := 0
		for c.A.WriteMessage(message) == nil {
			n++
		}
		written <- n
	}()
	got, err := c.read(c.B)
	check(t, err)

	p.lift()
	c.AwaitEnd(c.A, client.EndLinkLost)
	p.present()
	received := 0
	for ; err == nil; got, err = c.read(c.B) {
		if received++; !bytes.Equal(got, message) {
			t.Fatalf("message %d arrived with %d of its %d octets", received, len(got), len(message))
		}
	}
	c.AwaitEnd(c.B, client.EndLinkLost)
	if n := <-written; received > n+1 {
		t.Errorf("%d messages were written, and %d arrived", n, received)
	}

	c = p.Open()
	c.Echo(300)
	c.Close()
	p.A.CheckComingsAndGoings(t, "a")
	p.B.CheckComingsAndGoings(t, "b")
}

func oneTapOneChannel(t *testing.T, _ Driver, s Setup) {
	p := Start(t, s)
	p.Open().Close()
	second := func(e *End) func(context.Context) error {
		return func(ctx context.Context) error {
			if _, err := e.Client.Dial(ctx, Service, &client.Options{Timeout: time.Second}); !errors.Is(err, client.ErrNoPeer) {
				return errors.Join(errors.New("a peer left lying on the reader should get no second channel"), err)
			}
			return nil
		}
	}
	together(t, second(p.A), second(p.B))

	left := len(p.A.Events(client.EventLeft))
	p.lift()
	p.A.Until("the peer's departure", func() bool { return len(p.A.Events(client.EventLeft)) > left })
	p.present()
	p.Open().Close()
}

func restartLeftTogether(t *testing.T, _ Driver, s Setup) {
	p := Start(t, s)
	c := p.Open()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		c.Echo(300)
		p.A.Signal(signal)
		if status := p.A.Wait(); signal == syscall.SIGTERM && status != 0 {
			t.Errorf("exit status %d after SIGTERM", status)
		}
		c.A.Close()
		p.A.Restart()
		c.AwaitEnd(c.B, client.EndLinkLost, client.EndPeerClosed, client.EndTimeout)
		c = p.Open()
	}
	c.Echo(300)
	c.Close()
}

func tapsInARow(t *testing.T, _ Driver, s Setup, taps int) {
	s.Repeat = true
	p := Start(t, s)
	bindings := map[[32]byte]bool{}
	began := time.Now()
	defer func() { t.Logf("%d taps in %v", len(bindings), time.Since(began).Round(time.Millisecond)) }()
	for range taps {
		c := p.Open()
		c.Echo(32)
		c.Close()
		bindings[c.A.Binding()] = true
	}
	if len(bindings) != taps {
		t.Errorf("%d taps had %d bindings", taps, len(bindings))
	}
	for reader, e := range map[string]*End{"a": p.A, "b": p.B} {
		// The first arrival may have come before the events were recorded.
		e.Until(fmt.Sprint("an arrival for each tap at ", reader), func() bool { return e.CheckComingsAndGoings(t, reader) >= taps-1 })
	}
}

func bothModes(t *testing.T, d Driver, s Setup) { tapsInARow(t, d, s, 5) }

func sameSecret(t *testing.T, _ Driver, s Setup) {
	p := Start(t, s)
	var a, b *client.Secret
	together(t,
		func(ctx context.Context) (err error) { a, err = p.A.Client.Secret(ctx, Service, nil); return err },
		func(ctx context.Context) (err error) { b, err = p.B.Client.Secret(ctx, Service, nil); return err })
	if len(a.Key) < 16 || !bytes.Equal(a.Key, b.Key) {
		t.Errorf("the secrets differ, or are short: %d and %d octets", len(a.Key), len(b.Key))
	}
	if suite := a.Channel().Suite; suite != s.Suite {
		t.Errorf("the suite is %s", suite)
	}
}

func strangerRefused(t *testing.T, _ Driver, s Setup) {
	site, elsewhere := rig.NewSite(t), rig.NewSite(t)
	stranger := fmt.Sprintf("[[service]]\nname = %q\nrole = \"recipient\"\nsuites = [\"cert\"]\n", Service) +
		site.Credentials(elsewhere.CA.Leaf("badge-1"))
	p := s.start(t, site.Service(Service, "sender", "cert", "door-1"), stranger)
	refused := func(e *End, reason string) func(context.Context) error {
		return func(ctx context.Context) error {
			_, err := e.Client.Dial(ctx, Service, &client.Options{StopOnRefusal: true})
			if refusal, ok := errors.AsType[*client.Refusal](err); !ok || refusal.Reason != reason {
				return errors.Join(fmt.Errorf("want a refusal as %s", reason), err)
			}
			return nil
		}
	}
	together(t, refused(p.A, "untrusted"), refused(p.B, "rejected-by-peer"))
}

func servicesShareLink(t *testing.T, _ Driver, s Setup) {
	site := rig.NewSite(t)
	p := s.start(t,
		site.Service(Service, "sender", "cert", "door-1")+site.Service("update", "recipient", "psk", ""),
		site.Service(Service, "recipient", "cert", "badge-1")+site.Service("update", "sender", "psk", ""))
	door, update := p.Open(), Open(t, p.A, p.B, "update", nil)
	door.Echo(1000)
	update.Echo(1000)
	door.Close()
	update.Echo(1000)
	update.Close()
}
