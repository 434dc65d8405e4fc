package rig

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"testing"

	"example.com/nfcsec/test/testpki"
)

// A Site has a throw-away CA and a pre-shared key, and writes the parts of a configuration.
// Each part ends inside its table, so further keys can follow it.
type Site struct {
	CA  *testpki.Identity
	Dir string // holds ca.crt

	t   testing.TB
	psk [32]byte
}

// NewSite returns a site that trusts no other.
func NewSite(t testing.TB) *Site {
	t.Helper()
	s := &Site{CA: testpki.NewCA(t, "test CA"), Dir: Dir(t), t: t}
	rand.Read(s.psk[:])
	testpki.WriteBundle(t, filepath.Join(s.Dir, "ca.crt"), s.CA)
	return s
}

// Reader returns a [[reader]] table.
func Reader(name, device, mode, carrier string, repeat bool) string {
	return fmt.Sprintf("[[reader]]\nname = %q\ndevice = %q\nmode = %q\ncarrier = %q\nrepeat = %t\n",
		name, device, mode, carrier, repeat)
}

// Service returns a [[service]] table with the credentials that suite needs. Under cert this
// end is called own. Under psk a sender knows the site's recipients as "badge-1".
func (s *Site) Service(name, role, suite, own string) string {
	s.t.Helper()
	table := fmt.Sprintf("[[service]]\nname = %q\nrole = %q\nsuites = [%q]\n", name, role, suite)
	switch {
	case suite == "cert":
		return table + s.Credentials(s.CA.Leaf(own))
	case suite == "psk" && role == "sender":
		return table + fmt.Sprintf("peer_keys = %q\n", s.write("badge-1 %x\n", s.psk))
	case suite == "psk":
		return table + fmt.Sprintf("psk = %q\n", s.write("%x\n", s.psk))
	}
	return table
}

// Credentials returns the keys of a cert service that presents id, from any CA, and trusts this site's.
func (s *Site) Credentials(id *testpki.Identity) string {
	s.t.Helper()
	certificate, key := id.Write(Dir(s.t), "own")
	return fmt.Sprintf("certificate = %q\nkey = %q\nca = %q\n", certificate, key, filepath.Join(s.Dir, "ca.crt"))
}

func (s *Site) write(format string, args ...any) string {
	s.t.Helper()
	return testpki.WriteFile(s.t, filepath.Join(Dir(s.t), "keys"), fmt.Appendf(nil, format, args...))
}

// A Setup describes a [Pair]. Its zero value is cert over llcp, with one tap.
type Setup struct {
	Carrier, Suite string
	// Repeat makes the peers tap again after each channel or refusal.
	Repeat bool
	// BadgeName replaces "badge-1" in the badge's certificate.
	BadgeName string
	// Door and Badge are appended to the configurations, inside the service's table.
	Door, Badge string
}

// A Pair is two daemons on one simulated field, each with a service "door". The door,
// "door-1", is sender and initiator on the reader "front"; the badge's reader is "coil".
type Pair struct {
	*Site
	Door, Badge *Daemon
	// Device is the field, as the configurations name it.
	Device string
}

// StartPair starts a door and a badge.
func StartPair(t testing.TB, setup Setup) *Pair {
	t.Helper()
	carrier, suite := cmp.Or(setup.Carrier, "llcp"), cmp.Or(setup.Suite, "cert")
	p := &Pair{Site: NewSite(t), Device: "udp:" + FreeUDP(t)}
	p.Badge = StartDaemon(t, Reader("coil", p.Device, "target", carrier, setup.Repeat)+
		p.Service("door", "recipient", suite, cmp.Or(setup.BadgeName, "badge-1"))+setup.Badge)
	p.Door = StartDaemon(t, Reader("front", p.Device, "initiator", carrier, setup.Repeat)+
		p.Service("door", "sender", suite, "door-1")+setup.Door)
	return p
}
