//go:build kernel

package kernel_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/vm/guest"
)

var suites = []string{"cert", "psk", "ecdh256", "ecdh192"}

func ends(t *testing.T) conformance.Ends {
	a, b := plug(t)
	return conformance.Ends{A: "kernel:" + a, B: "kernel:" + b, Lift: func() { lift(t, b) }}
}

// facing is a door, which is the Sender, in the given mode, and a badge in the other.
func facing(t *testing.T, mode string) conformance.Setup {
	other := map[string]string{"initiator": "target", "target": "initiator"}[mode]
	return conformance.Setup{Ends: ends(t), Carrier: "llcp", A: mode, B: other}
}

func eachMode(t *testing.T, test func(t *testing.T, s conformance.Setup)) {
	for _, mode := range []string{"initiator", "target"} {
		t.Run("sender is "+mode, func(t *testing.T) { test(t, facing(t, mode)) })
	}
}

// keepCapabilities denies all others to the processes that the calling test starts.
func keepCapabilities(t *testing.T, keep ...int) {
	runtime.LockOSThread() // for good: the thread ends with the test
	var kept uint64
	for _, capability := range keep {
		kept |= 1 << capability
	}
	for capability := range 64 {
		if kept&(1<<capability) == 0 {
			if err := unix.Prctl(unix.PR_CAPBSET_DROP, uintptr(capability), 0, 0, 0); !errors.Is(err, unix.EINVAL) {
				must(t, err)
			}
		}
	}
}

func readMessage(t *testing.T, c *client.Conn) ([]byte, error) {
	must(t, c.SetReadDeadline(time.Now().Add(time.Minute)))
	return c.ReadMessage()
}

func wantDown(t *testing.T, e *conformance.End, cause, remedy string) {
	t.Helper()
	e.WaitStatus(fmt.Sprintf("the reader down with %q and %q", cause, remedy), func(s api.Status) bool {
		r := s.Readers[0]
		return !r.Up && strings.Contains(r.Cause, cause) && strings.Contains(r.Remedy, remedy)
	})
}

func TestConformance(t *testing.T) {
	conformance.Run(t, conformance.Driver{Ends: ends})
}

func TestDaemonsEverySuite(t *testing.T) {
	for _, suite := range suites {
		t.Run(suite, func(t *testing.T) {
			eachMode(t, func(t *testing.T, s conformance.Setup) {
				s.Suite = suite
				c := conformance.Start(t, s).Open()
				if got := c.A.Channel(); got.Suite != suite || got.Peer.Authenticated != (suite == "cert" || suite == "psk") {
					t.Errorf("the channel is %+v", got)
				}
				c.Echo(1, 500)
				c.Close()
			})
		})
	}
}

func TestDaemonsLargestMessage(t *testing.T) {
	for _, miu := range []int{128, 2175} {
		t.Run(fmt.Sprint("MIU ", miu), func(t *testing.T) {
			s := facing(t, "initiator")
			s.Reader = fmt.Sprintf("miu = %d\n", miu)
			c := conformance.Start(t, s).Open()
			c.Echo(client.MaxMessage)
			c.Close()
		})
	}
}

func TestDaemonsLastMessageBeforeClosing(t *testing.T) {
	eachMode(t, func(t *testing.T, s conformance.Setup) {
		s.Repeat, s.Reader = true, "miu = 128\n" // so the message is many PDUs, and the link drops right behind it
		p := conformance.Start(t, s)
		for writer := range 2 {
			c := p.Open()
			from, to := c.A, c.B
			if writer == 1 {
				from, to = to, from
			}
			last := noise(3000, 7)
			must(t, from.WriteMessage(last))
			must(t, from.Close())
			if got, err := readMessage(t, to); !bytes.Equal(got, last) {
				t.Fatalf("read %d of %d octets: %v", len(got), len(last), err)
			}
			c.AwaitEnd(to, client.EndPeerClosed)
		}
	})
}

// This is more than the sockets on the way hold, the kernel's NFC socket among them.
func TestDaemonsAppThatStopsReading(t *testing.T) {
	const count = 16
	c := conformance.Start(t, facing(t, "initiator")).Open()
	for i := range count {
		must(t, c.A.WriteMessage(noise(client.MaxMessage, byte(i))))
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	must(t, c.A.Flush(ctx))
	for i := range count {
		if got, err := readMessage(t, c.B); !bytes.Equal(got, noise(client.MaxMessage, byte(i))) {
			t.Fatalf("message %d has %d octets: %v", i, len(got), err)
		}
	}
	c.Echo(100)
	c.Close()
}

func TestDaemonsRemovalMidMessage(t *testing.T) {
	eachMode(t, func(t *testing.T, s conformance.Setup) {
		p := conformance.Start(t, s)
		c := p.Open()
		must(t, c.A.WriteMessage(noise(client.MaxMessage, 8)))
		time.Sleep(time.Second) // the message takes three
		s.Ends.Lift()
		within(t, 2*time.Second, "ending the channel", func() { <-c.A.Done(); <-c.B.Done() })
		if end, ok := errors.AsType[*client.EndError](c.A.Close()); !ok || end.Reason != client.EndLinkLost || end.Unacknowledged != 1 {
			t.Errorf("the writer's channel ended with %v", end)
		}
		c.AwaitEnd(c.B, client.EndLinkLost)

		c = p.Open()
		c.Echo(100) // and nothing of the old message comes first
		c.Close()
	})
}

func TestDaemonsSurviveTheModuleReloaded(t *testing.T) {
	p := conformance.Start(t, facing(t, "initiator"))
	for range 2 {
		c := p.Open()
		c.Echo(100)
		within(t, 2*time.Second, "ending the channel", func() {
			unplug(t)
			c.AwaitEnd(c.A, client.EndLinkLost)
			c.AwaitEnd(c.B, client.EndLinkLost)
		})
		wantDown(t, p.A, "nfc0", "the reader")
		wantDown(t, p.B, "nfc1", "the reader")
		must(t, guest.Load("nfcsim"))
	}
	c := p.Open()
	c.Echo(100)
	c.Close()
}

func TestDaemonsDroppedTaps(t *testing.T) {
	s := facing(t, "initiator")
	keepCapabilities(t, unix.CAP_NET_ADMIN)
	p := conformance.Start(t, s)
	for range taps {
		c := p.Open()
		c.Echo(32)
		s.Ends.Lift()
		c.AwaitEnd(c.A, client.EndLinkLost)
		c.AwaitEnd(c.B, client.EndLinkLost)
	}
	for reader, e := range map[string]*conformance.End{"a": p.A, "b": p.B} {
		e.CheckComingsAndGoings(t, reader)
		if failures := e.Events(client.EventRefused, client.EventUnsuitable, client.EventReaderDown); len(failures) > 0 {
			t.Errorf("reader %s: %+v", reader, failures)
		}
	}
}

func TestDaemonsWaitForTheKernelToHaveNFC(t *testing.T) {
	s := facing(t, "initiator")
	unload(t)
	p := conformance.Start(t, s)
	wantDown(t, p.A, "no NFC", "modprobe nfc")
	time.Sleep(30 * time.Second)
	if n := strings.Count(p.A.Log(), "no NFC"); n != 1 {
		t.Errorf("the log says so %d times:\n%s", n, p.A.Log())
	}
	must(t, guest.Load("nfcsim"))
	p.Open().Close()
}

func TestDaemonLivesWithoutTheCapability(t *testing.T) {
	a, _ := plug(t)
	keepCapabilities(t)
	site, field := rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	door := conformance.StartEnd(t, rig.Reader("front", "kernel:"+a, "initiator", "llcp", false)+
		rig.Reader("back", field, "initiator", "llcp", false)+site.Service("door", "sender", "cert", "door-1"))
	wantDown(t, door, "CAP_NET_ADMIN", "AmbientCapabilities=CAP_NET_ADMIN")

	// Its other reader works.
	badge := conformance.StartEnd(t, rig.Reader("coil", field, "target", "llcp", false)+site.Service("door", "recipient", "cert", "badge-1"))
	conformance.Open(t, door, badge, "door", nil).Close()
}
