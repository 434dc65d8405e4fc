//go:build interop

package provision

import (
	"fmt"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// atOnce starts all the lines before it waits for any, and counts those that succeed.
func (s shell) atOnce(lines []string) (succeeded int) {
	var running []*rig.Process
	for _, line := range lines {
		running = append(running, rig.Start(s.t, s.command(line)))
	}
	for _, p := range running {
		if p.Wait() == 0 {
			succeeded++
		}
	}
	return succeeded
}

const rivals = 8

func each(format string) (lines []string) {
	for i := range rivals {
		lines = append(lines, fmt.Sprintf(format, i))
	}
	return lines
}

func TestCommandsAtOnceLoseNoCertificate(t *testing.T) {
	s := newShell(t)
	if n := s.atOnce(each("nfcsec ca init --name %d")); n != 1 {
		t.Fatalf("%d CAs were made in one folder", n)
	}
	s.atOnce(each("nfcsec ca issue old-%d"))
	s.atOnce(append(each("nfcsec ca revoke old-%d; nfcsec ca crl"), each("nfcsec ca issue new-%d")...))
	items := s.list("nfcsec ca list")
	if len(items) != 2*rivals {
		t.Fatalf("the register has %v", items)
	}
	for _, item := range items {
		if strings.HasPrefix(item.Name, "old") {
			s.expect(verify+item.Name+".crt", 2, "certificate revoked")
		} else {
			s.expect(verify+item.Name+".crt", 0)
		}
	}
	if n := s.atOnce(each("nfcsec ca issue same --out %d")); n != 1 {
		t.Errorf("one name was issued %d times", n)
	}
}

func TestCommandsAtOnceLoseNoKey(t *testing.T) {
	s := newShell(t)
	s.atOnce(each("nfcsec psk add old-%d"))
	s.atOnce(append(each("nfcsec psk remove old-%d"), each("nfcsec psk add new-%d")...))
	ring, table := s.run("cat badges.keys"), s.run("nfcsec psk list")
	if items := s.list("nfcsec psk list"); len(items) != rivals {
		t.Fatalf("the ring has %v", items)
	}
	for _, name := range each("new-%d") {
		key := s.run("cat " + name + ".psk")
		if !strings.Contains(ring, name+" "+key) || !strings.Contains(table, name) || strings.Contains(table, key[:8]) {
			t.Errorf("%s is wrong in the ring or the list:\n%s%s", name, ring, table)
		}
	}
	if hidden := s.run("find . -name '.?*'"); hidden != "" {
		t.Errorf("left behind: %s", hidden)
	}
}

func TestEditKeepsACL(t *testing.T) {
	s := newShell(t)
	before := s.run("nfcsec psk add a >/dev/null", "setfacl -m u:1234:r badges.keys", "getfacl badges.keys")
	if after := s.run("nfcsec psk add b >/dev/null", "getfacl badges.keys"); after != before {
		t.Errorf("the ACL was\n%sand is\n%s", before, after)
	}
}

// A limit on the size of files stands in for a full disk.
func TestFailedWriteLosesNothing(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init", "nfcsec psk add a", "seq -f '# %g' 2000 | tee -a badges.keys >>ca/index.txt")
	const state = "find . -type f | sort | xargs sha256sum"
	before := s.run(state)
	s.expect("ulimit -f 4; nfcsec ca issue b", 1, "cannot write")
	s.expect("ulimit -f 4; nfcsec psk add b", 1, "cannot write")
	if after := s.run(state); after != before {
		t.Errorf("the files were\n%sand are\n%s", before, after)
	}
}

func TestUsage(t *testing.T) {
	s := newShell(t)
	s.expect("nfcsec ca list", 2, "nfcsec ca init")
	s.run("nfcsec ca init")
	if items := s.list("cd ca; nfcsec ca list"); len(items) != 0 {
		t.Errorf("a new CA has %v", items)
	}
	for _, line := range []string{
		"ca", "ca issue", "ca issue ../a", "ca issue a --days 0", "ca crl --days 1e9", "ca revoke",
		"psk add", "psk add a/b", "init site --suite ecdh192", "init site --ttp --suite psk",
	} {
		s.expect("nfcsec "+line, 2)
	}
	s.expect("nfcsec ca revoke nobody", 1, "nfcsec ca list")
	if files := s.run("ls"); files != "ca\n" {
		t.Errorf("wrong usage left %s", files)
	}
}

func TestPathsAreWhatTheySeem(t *testing.T) {
	s := newShell(t)
	s.run("mkdir -p home far/away", "ln -s far/away link", "export HOME=$PWD/home",
		"nfcsec ca init --dir=~/ca", "nfcsec ca issue a --dir=~/ca --out=link/../b", "nfcsec init '~/site'",
		"nfcsec psk add a --ring=~/ring --out=~", "nfcsec ca crl --dir=~/ca --merge=~/ca/ca.crl", "nfcsec ca revoke --dir=~/ca --certificate=far/b/a.crt",
		"ls home/ca/ca.crt far/b/a.key home/site/door.toml home/ring home/a.psk")
	for line, want := range map[string]string{
		"init ''": "empty", "ca init --dir ''": "empty", "ca issue b --dir home/ca --request ''": "empty", "ca request b --out '$HOME/b'": "variable",
		"ca crl --dir home/ca --merge ''": "empty", "ca crl --dir home/ca --merge http://localhost/ca.crl": "URL", "psk add b --ring 'ring '": "space",
		"ca revoke --dir home/ca --serial 01 --serial 02": "twice",
	} {
		s.expect("nfcsec "+line, 2, want)
	}
	if files := s.run("ls"); files != "far\nhome\nlink\n" {
		t.Errorf("there are now %q", files)
	}
}

func TestNoSecretIsQuoted(t *testing.T) {
	s := newShell(t)
	const key = "000102030405060708090a0b0c0d0e0f"
	s.run("nfcsec ca init", "nfcsec psk add a")
	for _, line := range []string{
		"ca issue %s", "ca renew %s", "ca revoke %s", "ca request %s",
		"psk add %s", "psk add b %s", "psk remove %s",
	} {
		if said := s.run("! nfcsec " + fmt.Sprintf(line, key) + " 2>&1 || echo " + key); strings.Contains(said, key) {
			t.Errorf("%s succeeds, or says %s", line, said)
		}
	}
}
