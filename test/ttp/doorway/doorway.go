// Package doorway runs a door and a badge as real daemons, and taps on demand,
// for tests of who is trusted.
package doorway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

// A Doorway is two daemons with one cert service. The badge echoes.
type Doorway struct {
	Door, Badge *rig.Daemon
	t           testing.TB
}

// Credentials returns the keys of a service that name its files.
func Credentials(certificate, key, ca string) string {
	return fmt.Sprintf("certificate = %q\nkey = %q\nca = %q\n", certificate, key, ca)
}

// Start starts both, each with the given keys in its service's table.
func Start(t testing.TB, door, badge string) *Doorway {
	t.Helper()
	device := "udp:" + rig.FreeUDP(t)
	config := func(mode, role string) string {
		return rig.Reader("reader", device, mode, "llcp", true) +
			fmt.Sprintf("[[service]]\nname = \"door\"\nrole = %q\nsuites = [\"cert\"]\n", role)
	}
	d := &Doorway{t: t}
	d.Badge = rig.StartDaemon(t, config("target", "recipient")+badge)
	d.Door = rig.StartDaemon(t, config("initiator", "sender")+door)

	listener, err := client.New(d.Badge.Socket).Listen(context.Background(), "door", nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = io.Copy(conn, conn)
			conn.Close()
		}
	}()
	return d
}

// tap returns the name of the peer, once it has echoed, or the door's refusal.
func (d *Doorway) tap() (string, *client.Refusal) {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	conn, err := client.New(d.Door.Socket).Dial(ctx, "door", &client.Options{StopOnRefusal: true})
	if refusal := (*client.Refusal)(nil); errors.As(err, &refusal) {
		return "", refusal
	} else if err != nil {
		d.t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.WriteMessage([]byte("hello")); err != nil {
		d.t.Fatal(err)
	}
	if echo, err := conn.ReadMessage(); string(echo) != "hello" {
		d.t.Fatalf("the echo is %q: %v", echo, err)
	}
	return conn.Peer().Name, nil
}

// Admits taps once, and expects a channel to the named peer.
func (d *Doorway) Admits(peer string) {
	d.t.Helper()
	if got, refusal := d.tap(); refusal != nil || got != peer {
		d.t.Fatalf("want a channel to %q, got %q: %v", peer, got, refusal)
	}
}

// Refuses taps once, and expects the door's app to be told the reason.
func (d *Doorway) Refuses(reason string) {
	d.t.Helper()
	if got, refusal := d.tap(); refusal == nil || refusal.Reason != reason {
		d.t.Fatalf("want a refusal as %s, got %q: %v", reason, got, refusal)
	}
}

// StartTTP starts nfcsec-ttp on a UDP address, and waits until it listens.
func StartTTP(t testing.TB, address string, args ...string) *rig.Process {
	t.Helper()
	p := rig.Start(t, rig.Command(t, "nfcsec-ttp", append([]string{"--listen", address}, args...)...))
	p.WaitFor("msg=listening")
	return p
}

// UseTTP returns the keys of a service that involves a TTP. A recipient has no addresses.
func UseTTP(policy, certificate string, addresses ...string) string {
	keys := fmt.Sprintf("ttp_policy = %q\nttp_certificate = %q\n", policy, certificate)
	if len(addresses) > 0 {
		keys += `ttp_addresses = ["` + strings.Join(addresses, `", "`) + "\"]\n"
	}
	return keys
}

// WaitTTPsDown waits until the door's status names exactly n addresses as unavailable.
func (d *Doorway) WaitTTPsDown(n int) {
	d.t.Helper()
	d.Door.WaitStatus(fmt.Sprint(n, " TTPs being down"), func(s client.Status) bool {
		return strings.Count(strings.Join(s.Services[0].Warnings, "\n"), " is unavailable: ") == n
	})
}
