//go:build interop

package pcsc_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers/pcsc"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/vm/guest"
)

// A reader is one that pcscd drives.
type reader interface {
	name() string
	// hold keeps a card on the reader until ctx ends, or the card leaves by itself.
	hold(ctx context.Context, c *card)
}

// A site is a pcscd with one reader, and what it takes to tap there.
type site struct {
	*rig.Site
	t         testing.TB
	reader    reader
	configDir string
	pcscd     *rig.Process

	door, badge *conformance.End
	field       string
}

// newSite starts nothing.
func newSite(t testing.TB) *site {
	s := &site{Site: rig.NewSite(t), t: t, configDir: rig.Dir(t)}
	if guest.Inside() {
		r := &acr122u{t: t}
		r.plug()
		s.reader = r
	} else {
		s.reader = newVPCD(t, s.configDir)
	}
	return s
}

// startSite starts pcscd, a door on it, and a badge.
func startSite(t testing.TB, device string) *site {
	s := newSite(t)
	s.startPCSCD()
	s.startDaemons(device, "")
	s.door.WaitUp()
	return s
}

func (s *site) startPCSCD() {
	cmd := exec.Command(unpacked("/usr/sbin/pcscd"), "--foreground", "--config", s.configDir)
	s.pcscd = rig.Start(s.t, cmd)
	s.t.Cleanup(func() { _ = cmd.Process.Kill() }) // it would take a second over SIGTERM
	s.pcscd.Until("its reader", func() bool { slots, _ := pcsc.List(); return len(slots) > 0 })
}

func (s *site) stopPCSCD(signal syscall.Signal) {
	s.pcscd.Signal(signal)
	s.pcscd.Wait()
}

func (s *site) services(role, own string) string {
	return s.Service("door", role, "cert", own) + s.Service("locker", role, "psk", "")
}

func (s *site) startDaemons(device, keys string) {
	s.field = rig.FreeUDP(s.t)
	s.badge = conformance.StartEnd(s.t, rig.Reader("coil", "udp:"+s.field, "target", "apdu", false)+s.services("recipient", "badge-1"))
	s.door = conformance.StartEnd(s.t, fmt.Sprintf("[[reader]]\nname = \"front\"\ndevice = %q\n%s\n", device, keys)+s.services("sender", "door-1"))
}

// lay puts a card on the reader. lift returns once pcscd, if it runs, has seen the card leave.
func (s *site) lay(c *card) (lift func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var holding sync.WaitGroup
	holding.Go(func() { s.reader.hold(ctx, c) })
	s.t.Cleanup(holding.Wait)
	return func() {
		cancel()
		holding.Wait()
		rig.Eventually(s.t, "the card's removal", func() bool { return !s.cardPresent() })
	}
}

// cardPresent reads the state in the first entry of pcscd's table.
func (s *site) cardPresent() bool {
	conn, err := net.Dial("unix", pcsc.Socket())
	if err != nil {
		return false
	}
	defer conn.Close()
	var entry [34]uint32
	err = errors.Join(binary.Write(conn, binary.NativeEndian, [2]uint32{0, 0x12}), binary.Read(conn, binary.NativeEndian, &entry))
	return err == nil && entry[33]&4 != 0
}

func (s *site) open(service string) conformance.Channel {
	s.t.Helper()
	return conformance.Open(s.t, s.door, s.badge, service, nil)
}

// tap lays the badge on the reader for one channel.
func (s *site) tap() {
	s.t.Helper()
	lift := s.lay(phone(s.t, s.field))
	c := s.open("door")
	c.Echo(32)
	c.Close()
	lift()
}

func wantDown(e *conformance.End, cause, remedy string) {
	e.WaitStatus(fmt.Sprintf("the reader down with %q and %q", cause, remedy), func(s api.Status) bool {
		r := s.Readers[0]
		return !r.Up && strings.Contains(r.Cause, cause) && strings.Contains(r.Remedy, remedy)
	})
}

// await waits for the door's nth event of a kind, which must be its last so far.
func (s *site) await(kind string, n int) client.Event {
	s.t.Helper()
	s.door.Until(fmt.Sprint(n, " times ", kind), func() bool { return len(s.door.Events(kind)) >= n })
	events := s.door.Events(kind)
	if len(events) != n {
		s.t.Fatalf("want %s %d times, got %+v", kind, n, events)
	}
	return events[n-1]
}
