//go:build interop

package promises

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

// An app makes nfcsec commands that talk to one daemon.
type app func(args ...string) *exec.Cmd

// echo has the badge send back two messages of the door's, each of several frames, and then
// name its peer. It returns that name.
func echo(t *testing.T, door, badge app) string {
	t.Helper()
	text := strings.Repeat("0123456789", 600)
	server := rig.Start(t, badge("serve", "door", "--once", "--", "sh", "-c", `head -c 6000; printf %s "$NFCSEC_PEER"`))
	open := door("open", "door", "--stop-on-refusal", "--timeout", "1m", "--linger", "1m")
	open.Stdin = strings.NewReader(text)
	got := rig.Output(t, open)
	name, whole := strings.CutPrefix(got, text)
	if status := server.Wait(); !whole || status != 0 {
		t.Fatalf("the door got %d octets back, and the badge's app exited with %d", len(got), status)
	}
	return name
}

// share has both ends ask for a secret, and returns what each knows of the handshake.
func share(t *testing.T, door, badge app) (atDoor, atBadge api.Channel) {
	t.Helper()
	var secrets [2]api.Secret
	ask := []string{"secret", "door", "--json", "--timeout", "1m"}
	waiting := rig.Start(t, badge(ask...))
	check(t, json.Unmarshal([]byte(rig.Output(t, door(ask...))), &secrets[0]))
	waiting.Wait()
	check(t, json.Unmarshal([]byte(waiting.Stdout()), &secrets[1]))
	if a, b := secrets[0], secrets[1]; len(a.Secret) != 32 || a.Secret != b.Secret || a.Channel.Binding != b.Channel.Binding {
		t.Fatalf("the door has %+v, and the badge %+v", a, b)
	}
	return secrets[0].Channel, secrets[1].Channel
}

// refused checks that the door turns the badge away, and why.
func refused(t *testing.T, door, badge app, reason string) {
	t.Helper()
	defer rig.Start(t, badge("serve", "door", "--", "true")).Stop()
	p, status := rig.Run(t, door("open", "door", "--stop-on-refusal", "--timeout", "1m"))
	if status != 1 || !strings.Contains(p.Log(), reason) {
		t.Fatalf("want a refusal as %s, and got exit status %d: %s", reason, status, p.Log())
	}
}

func TestAReleasedDaemonAtEitherEnd(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		for _, ends := range [][2]version{{released, ours}, {ours, released}} {
			for _, modes := range [][2]string{{"initiator", "target"}, {"target", "initiator"}} {
				for _, carrier := range []string{"llcp", "dep"} {
					for _, suite := range []string{"cert", "psk", "ecdh256", "ecdh192"} {
						t.Run(fmt.Sprint("door ", ends[0], " and ", modes[0], ", ", carrier, ", ", suite), func(t *testing.T) {
							t.Parallel()
							meet(t, ends, modes, carrier, suite)
						})
					}
				}
			}
		}
	})
}

// meet takes the door's version and mode first, and then the badge's.
func meet(t *testing.T, ends [2]version, modes [2]string, carrier, suite string) {
	site, device := rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	door := ends[0].configured(t, rig.Reader("front", device, modes[0], carrier, true)+site.Service("door", "sender", suite, "door-1"))
	badge := ends[1].configured(t, rig.Reader("coil", device, modes[1], carrier, true)+site.Service("door", "recipient", suite, "badge-1"))
	want := map[string][2]string{"cert": {"badge-1", "door-1"}, "psk": {"badge-1", ""}}[suite]
	if name := echo(t, door.Nfcsec, badge.Nfcsec); name != want[1] {
		t.Errorf("the badge took the door for %q", name)
	}
	a, b := share(t, door.Nfcsec, badge.Nfcsec)
	if a.Suite != suite || a.Carrier != carrier || [2]string{a.Peer.Name, b.Peer.Name} != want || a.CertificatesBound || b.CertificatesBound {
		t.Errorf("the door has %+v, and the badge %+v", a, b)
	}
}

// The sites are those that the released `nfcsec init --ttp` writes.
func TestEveryMixOfDoorBadgeAndTTP(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		for mix := 1; mix < 7; mix++ { // all but the two that mix nothing
			pick := func(bit int) version { return []version{released, ours}[mix>>bit&1] }
			for _, carrier := range []string{"llcp", "dep"} {
				t.Run(fmt.Sprint("door ", pick(0), ", badge ", pick(1), ", TTP ", pick(2), ", ", carrier), func(t *testing.T) {
					t.Parallel()
					address := rig.FreeUDP(t)
					dir := released.site(t, "--carrier", carrier, "--ttp-address", address)
					startTTP := func() *rig.Process {
						p := rig.Start(t, pick(2).command(dir, "nfcsec-ttp", "--listen", address,
							"--certificate", "ttp.crt", "--key", "ttp.key", "--ca", "ca/ca.crt", "--crl", "ca/ca.crl"))
						p.WaitFor(address)
						return p
					}
					ttp := startTTP()
					door, badge := pick(0).daemon(t, dir, "door"), pick(1).daemon(t, dir, "badge")
					echo(t, door.Nfcsec, badge.Nfcsec)
					bound := mix&3 == 3 && carrier == "llcp"
					if a, b := share(t, door.Nfcsec, badge.Nfcsec); !a.TTP || !b.TTP || a.CertificatesBound != bound || b.CertificatesBound != bound {
						t.Errorf("the door has %+v, and the badge %+v", a, b)
					}

					// Only the TTP has the CRL. Fresh processes spare the wait for it to be read again.
					door.Stop()
					ttp.Stop()
					released.nfcsec(t, dir, "ca", "revoke", "badge-1")
					startTTP()
					door.Restart()
					refused(t, door.Nfcsec, badge.Nfcsec, "revoked")
				})
			}
		}
	})
}
