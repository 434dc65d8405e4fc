//go:build interop

package promises

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/nfcsec/test/rig"
)

// site returns a folder that the version's `nfcsec init` wrote, on a field of its own.
func (v version) site(t *testing.T, flags ...string) string {
	t.Helper()
	dir := rig.Dir(t)
	v.nfcsec(t, dir, append([]string{"init", "--door-device", "udp:" + rig.FreeUDP(t)}, flags...)...)
	return dir
}

// each runs nfcsec commands in turn.
func (v version) each(t *testing.T, dir string, commands ...string) {
	t.Helper()
	for _, words := range commands {
		v.nfcsec(t, dir, strings.Fields(words)...)
	}
}

// list runs a command that prints a JSON array.
func list[T any](t *testing.T, v version, dir string, args ...string) (rows []T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(v.nfcsec(t, dir, args...)), &rows))
	return rows
}

func same(t *testing.T, what string, released, ours any) {
	t.Helper()
	if diff := cmp.Diff(released, ours); diff != "" {
		t.Errorf("%s (- released, + ours):\n%s", what, diff)
	}
}

// badgeAs starts the site's badge with the files of another name.
func (v version) badgeAs(t *testing.T, dir, name string) *rig.Daemon {
	t.Helper()
	write(t, dir, name+".toml", strings.NewReplacer("badge-1", name, "badge.sock", name+".sock").Replace(read(t, dir, "badge.toml")))
	return v.daemon(t, dir, name)
}

type certificate struct{ Name, Serial, Status, Expires, Revoked, Reason string }

func register(t *testing.T, v version, dir string) []certificate {
	t.Helper()
	rows := list[certificate](t, v, dir, "ca", "list", "--json")
	for i := range rows {
		rows[i].Serial = strings.TrimLeft(rows[i].Serial, "0")
	}
	return rows
}

func currentCRL(t *testing.T, dir string) (crl *x509.RevocationList, entries []string) {
	t.Helper()
	block, _ := pem.Decode([]byte(read(t, dir, "ca/ca.crl")))
	if block == nil {
		t.Fatal("the CRL is not PEM")
	}
	crl, err := x509.ParseRevocationList(block.Bytes)
	check(t, err)
	for _, e := range crl.RevokedCertificateEntries {
		entries = append(entries, fmt.Sprint(e.SerialNumber, e.RevocationTime, e.ReasonCode))
	}
	slices.Sort(entries)
	return crl, entries
}

func TestAStoredCA(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		dir := released.site(t)
		released.each(t, dir, "ca issue badge-lost", "ca revoke badge-lost --reason keyCompromise",
			"ca issue badge-left", "ca renew badge-left", "ca revoke badge-left",
			"ca issue badge-Zoë --days 10", "ca renew badge-Zoë", "ca request badge-new", "ca crl --days 90")
		released.nfcsec(t, dir, "ca", "revoke", "--serial", register(t, released, dir)[5].Serial, "--reason", "superseded")
		stored := register(t, released, dir)
		oldCRL, revoked := currentCRL(t, dir)
		if len(stored) != 7 || len(revoked) != 4 {
			t.Fatalf("the release wrote the register %v and the CRL %v", stored, revoked)
		}
		same(t, "the register", stored, register(t, ours, dir))

		taps := func(v version, admitted, shutOut []string) {
			door := v.daemon(t, dir, "door")
			defer door.Stop()
			for _, name := range slices.Concat(admitted, shutOut) {
				badge := v.badgeAs(t, dir, name)
				if slices.Contains(shutOut, name) {
					refused(t, door.Nfcsec, badge.Nfcsec, "revoked")
				} else if seen, _ := share(t, door.Nfcsec, badge.Nfcsec); seen.Peer.Name != name {
					t.Errorf("the door took %s for %q", name, seen.Peer.Name)
				}
				badge.Stop()
			}
		}
		taps(ours, []string{"badge-1", "badge-Zoë"}, []string{"badge-lost", "badge-left"})

		ours.each(t, dir, "ca crl")
		crl, entries := currentCRL(t, dir)
		same(t, "the CRL's entries", revoked, entries)
		same(t, "the CRL's life", oldCRL.NextUpdate.Sub(oldCRL.ThisUpdate), crl.NextUpdate.Sub(crl.ThisUpdate))
		if crl.Number.Cmp(oldCRL.Number) <= 0 {
			t.Errorf("the CRL's number went from %v to %v", oldCRL.Number, crl.Number)
		}

		// The CA is upgraded before its devices are.
		ours.each(t, dir, "ca issue badge-new --request badge-new.csr", "ca renew door-1")
		same(t, "the register's earlier lines", stored, register(t, ours, dir)[:len(stored)])
		ours.each(t, dir, "ca revoke badge-1")
		taps(released, []string{"badge-new"}, []string{"badge-1", "badge-lost"})
	})
}

func TestAStoredKeyRing(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		type entry struct {
			Name string
			Bits int
		}
		ring := func(v version, dir string) []entry { return list[entry](t, v, dir, "psk", "list", "--json") }
		for layout, start := range map[string]string{
			"plain":       "# front door\n\"Room #4\"  " + strings.Repeat("2f:", 31) + "2f  # a comment\n",
			"spreadsheet": "\ufeffKey;Floor;Name\r\n" + strings.Repeat("A5", 64) + ";2;Ann Cole\r\n",
		} {
			t.Run(layout, func(t *testing.T) {
				dir := released.site(t, "--suite", "psk")
				write(t, dir, "badges.keys", start)
				released.each(t, dir, "psk add badge-1 --key badge-1.psk", "psk add badge-2", "psk add badge-Zoë", "psk remove badge-2")
				stored := ring(released, dir)
				if len(stored) != 3 {
					t.Fatalf("the release wrote the ring %v", stored)
				}
				same(t, "the ring", stored, ring(ours, dir))
				ours.each(t, dir, "psk add badge-3")
				same(t, "the ring with one more key", append(stored, entry{"badge-3", 128}), ring(ours, dir))

				door := ours.daemon(t, dir, "door")
				for _, name := range []string{"badge-1", "badge-Zoë"} {
					badge := ours.badgeAs(t, dir, name)
					if seen, _ := share(t, door.Nfcsec, badge.Nfcsec); seen.Peer.Name != name {
						t.Errorf("the door took %s for %q", name, seen.Peer.Name)
					}
					badge.Stop()
				}
			})
		}
	})
}

// A row of `nfcsec decode --json`, but for its detail, which is for people.
type row struct {
	Tap, Frames, Octets                               int
	Reader, Role, Time, From, Layer, Message, Service string
}

func decode(t *testing.T, v version, dir string) (rows []row) {
	t.Helper()
	for line := range strings.Lines(v.nfcsec(t, dir, "decode", "--json", "--all", "front.pcapng")) {
		rows = append(rows, row{})
		check(t, json.Unmarshal([]byte(line), &rows[len(rows)-1]))
	}
	return rows
}

func TestAStoredTrace(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		for _, carrier := range []string{"llcp", "dep"} {
			t.Run(carrier, func(t *testing.T) {
				dir := released.site(t, "--carrier", carrier)
				write(t, dir, "door.toml", strings.Replace(read(t, dir, "door.toml"), "[[reader]]", "[[reader]]\ntrace = 'front.pcapng'", 1))
				record := func(v version) {
					door, badge := v.daemon(t, dir, "door"), v.daemon(t, dir, "badge")
					echo(t, door.Nfcsec, badge.Nfcsec)
					door.Stop()
					badge.Stop()
				}
				handshakes := func(rows []row) int {
					return len(slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.Message != "VFY_RES" }))
				}
				record(released)
				stored, octets := decode(t, released, dir), read(t, dir, "front.pcapng")
				same(t, "the trace", stored, decode(t, ours, dir))

				record(ours)
				before, after := handshakes(stored), handshakes(decode(t, ours, dir))
				if before != 1 || after != 2 || !strings.HasPrefix(read(t, dir, "front.pcapng"), octets) {
					t.Errorf("our daemon did not add to the trace as it stood: it had %d handshakes, and has %d", before, after)
				}
			})
		}
	})
}
