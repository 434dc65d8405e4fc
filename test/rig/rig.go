// Package rig runs the project's programs for tests, as separate processes.
// Whatever it starts or writes is gone when the test ends.
//
//	pair := rig.StartPair(t, rig.Setup{Carrier: "dep"})
//	rig.Start(t, pair.Badge.Nfcsec("serve", "door", "--", "cat"))
//	open := pair.Door.Nfcsec("open", "door")
//	open.Stdin = strings.NewReader("hello")
//	echo := rig.Output(t, open)
package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"
)

// Patience bounds each wait of the rig. It allows for a busy or an emulated machine.
const Patience = 2 * time.Minute

// Eventually waits until done returns true, and fails the test, naming what, if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Dir is like t.TempDir, but short enough to hold a Unix socket whatever the test's name.
func Dir(t testing.TB) string {
	t.Helper()
	parent := os.TempDir()
	if len(parent) > 50 {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "rig")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// FreeUDP returns a loopback address, as "127.0.0.1:port", that is the test's own until it ends.
//
// The port lies below those that the kernel hands out, and the TCP port of the same number
// is held as a lock against other tests, so it stays free while a daemon restarts.
func FreeUDP(t testing.TB) string {
	t.Helper()
	var err error
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", 20000+rand.N(12000))
		var lock net.Listener
		if lock, err = net.Listen("tcp", address); err != nil {
			continue
		}
		var probe net.PacketConn
		if probe, err = net.ListenPacket("udp", address); err != nil {
			lock.Close()
			continue
		}
		probe.Close()
		t.Cleanup(func() { lock.Close() })
		return address
	}
	t.Fatalf("no free port on loopback: %v", err)
	return ""
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
