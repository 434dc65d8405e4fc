package ttp_test

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/ttp/doorway"
)

func TestRevocationByTheTTP(t *testing.T) {
	for revoked, doorsReason := range map[string]string{"badge-1": "revoked", "door-1": "rejected-by-peer"} {
		t.Run(revoked, func(t *testing.T) {
			s, address := newSite(t), rig.FreeUDP(t)
			server := doorway.StartTTP(t, address, s.flags()...)
			d := s.doorway("required", address)
			d.WaitTTPsDown(0)
			d.Admits("badge-1")

			s.nfcsec("ca", "revoke", revoked)
			d.Refuses(doorsReason)
			server.WaitFor("peer=" + revoked + " reason=revoked")
			if revoked == "door-1" {
				d.Badge.WaitFor("reason=revoked")
			}
		})
	}
}

func TestADockedPeerIsRevokedByTheTTP(t *testing.T) {
	s, address := newSite(t), rig.FreeUDP(t)
	flags := s.flags("--state", s.path("state"))
	server := doorway.StartTTP(t, address, flags...)
	d := s.doorway("required", address)
	d.WaitTTPsDown(0)
	older, err := os.ReadFile(s.path("ca/ca.crl"))
	check(t, err)
	conn, err := client.New(d.Door.Socket).Dial(t.Context(), "door", nil)
	check(t, err)
	defer conn.Close()
	s.nfcsec("ca", "revoke", "badge-1")
	d.Door.WaitFor(`msg="channel ended" reader=reader service=door peer=badge-1 reason=revoked`)

	server.Stop()
	check(t, os.WriteFile(s.path("ca/ca.crl"), older, 0o600))
	server = doorway.StartTTP(t, address, flags...)
	d.WaitTTPsDown(0)
	d.Refuses("revoked")
	server.WaitFor("peer=badge-1 reason=revoked")
}

func TestRevocationByTheDoorsOwnCRL(t *testing.T) {
	s := newSite(t)
	d := doorway.Start(t, s.device("door-1")+fmt.Sprintf("crl = %q\n", s.path("ca/ca.crl")), s.device("badge-1"))
	d.Admits("badge-1")
	s.nfcsec("ca", "revoke", "badge-1")
	d.Refuses("revoked")
}

func TestRequiredFailsClosedAndRecovers(t *testing.T) {
	s, address := newSite(t), rig.FreeUDP(t)
	d := s.doorway("required", address)
	d.Refuses("ttp-unavailable")

	server := doorway.StartTTP(t, address, s.flags()...)
	d.WaitTTPsDown(0)
	d.Admits("badge-1")

	server.Stop()
	d.Refuses("ttp-unavailable")
}

func TestAnyDoesWithoutATTPThatIsDown(t *testing.T) {
	s, address := newSite(t), rig.FreeUDP(t)
	s.nfcsec("ca", "revoke", "badge-1")
	d := s.doorway("any", address)
	d.Admits("badge-1") // the door has no CRL of its own

	doorway.StartTTP(t, address, s.flags()...)
	d.WaitTTPsDown(0)
	d.Refuses("revoked")
}

func TestFailOver(t *testing.T) {
	s, a, b := newSite(t), rig.FreeUDP(t), rig.FreeUDP(t)
	first, second := doorway.StartTTP(t, a, s.flags()...), doorway.StartTTP(t, b, s.flags()...)
	d := s.doorway("required", a, b)
	d.WaitTTPsDown(0)

	first.Signal(syscall.SIGSTOP) // silent, with its port open
	d.Admits("badge-1")
	first.Signal(syscall.SIGCONT)
	second.Signal(syscall.SIGKILL)
	second.Wait()
	d.Admits("badge-1")
}
