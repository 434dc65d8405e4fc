//go:build interop

package provision

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
)

// A site is what "nfcsec init" wrote, with the commands that it printed.
type site struct {
	shell
	printed []string
	running map[string]*rig.Process
}

// initSite runs init in a folder whose name needs quoting, on a field of the test's own.
func initSite(t *testing.T, flags string) *site {
	s := &site{shell: newShell(t), running: map[string]*rig.Process{}}
	for line := range strings.Lines(s.run("nfcsec init 'my site' --door-device udp:" + rig.FreeUDP(t) + " " + flags)) {
		if command, ok := strings.CutPrefix(line, "    "); ok && strings.Contains(command, "nfcsec") {
			s.printed = append(s.printed, strings.TrimSpace(command))
		}
	}
	return s
}

// find returns the printed command that holds text.
func (s *site) find(text string) string {
	for _, line := range s.printed {
		if strings.Contains(line, text) {
			return line
		}
	}
	s.t.Fatalf("init printed no command with %q, but %q", text, s.printed)
	return ""
}

func (s *site) start(text string) *rig.Process {
	s.running[text] = rig.Start(s.t, s.command("exec "+s.find(text)))
	return s.running[text]
}

func (s *site) startDaemon(name string) {
	s.start(name+".toml").Until("its socket", func() bool {
		return s.command("nfcsec status --socket 'my site/"+name+".sock'").Run() == nil
	})
}

func (s *site) startAll() {
	s.startDaemon("door")
	s.startDaemon("badge")
	s.start("nfcsec serve")
}

// tap runs the printed command, but has it linger for the echo however busy the machine is.
func (s *site) tap() {
	s.t.Helper()
	input, open, _ := strings.Cut(s.find("nfcsec open"), " | ")
	cmd := s.command("exec " + open + " --linger 5m")
	cmd.Stdin = strings.NewReader(s.run(input))
	p := rig.Start(s.t, cmd)
	p.Until("the echo", func() bool { return p.Stdout() == "hello\n" })
	p.Stop()
}

// refusal waits until the door's app is told of a refusal for this reason.
func (s *site) refusal(reason string) {
	s.t.Helper()
	p := rig.Start(s.t, s.command("exec nfcsec open --socket 'my site/door.sock' door </dev/null"))
	p.WaitFor(reason)
	p.Stop()
}

// edit replaces text in a configuration, and reloads that daemon.
func (s *site) edit(name, old, replacement string) {
	path := filepath.Join(s.dir, "my site", name+".toml")
	text, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, []byte(strings.ReplaceAll(string(text), old, replacement)), 0o644)
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.reload(name)
}

func (s *site) reload(name string) {
	p := s.running[name+".toml"]
	before := strings.Count(p.Log(), "reloaded")
	p.Signal(syscall.SIGHUP)
	p.Until("a reload", func() bool { return strings.Count(p.Log(), "reloaded") > before })
}

func TestFollowInit(t *testing.T) {
	for name, flags := range map[string]string{"default": "", "dep": "--carrier dep", "ttp": "--ttp-address " + rig.FreeUDP(t)} {
		t.Run(name, func(t *testing.T) {
			s := initSite(t, flags)
			if name == "ttp" {
				s.start("nfcsec-ttp").WaitFor("listening")
			}
			s.startAll()
			s.expect(s.find("nfcsec open"), 0)
			s.tap()

			s.run(s.find("ca crl"), s.find("ca issue"), s.find("ca revoke"))
			s.refusal("revoked")
			s.edit("badge", "badge-1", "badge-2")
			s.tap()
		})
	}
}

// The badge's copy of the list has run out, as it has 30 days or a year after init.
func TestBadgeOutlivesItsList(t *testing.T) {
	s := initSite(t, "")
	const age = "(cd 'my site/ca' && openssl ca -config openssl.cnf -gencrl -crl_lastupdate 20200101000000Z -crl_nextupdate 20200131000000Z -out ../aged.crl)"
	s.run(age, "sed -i 's/^crl.*/crl = \"aged.crl\"/' 'my site/badge.toml'")
	s.startAll()
	s.tap()

	// The door has no such licence.
	s.running["door.toml"].Stop()
	s.run("rm -rf 'my site/door.state'", "sed -i 's/^crl.*/crl = \"aged.crl\"/' 'my site/door.toml'")
	s.startDaemon("door")
	s.refusal("revocation-unknown")
}

func TestAuditSpellsSerialsAsOpenSSL(t *testing.T) {
	s := initSite(t, "")
	s.run("cd 'my site'", "openssl req -new -key badge-1.key -subj /CN=badge-1 -out badge-1.csr",
		"openssl x509 -req -in badge-1.csr -CA ca/ca.crt -CAkey ca/ca.key -set_serial 0xA1B -days 1 -out badge-1.crt")
	s.startAll()
	s.tap()
	s.running["door.toml"].WaitFor("serial=0A1B ")
}

func TestBadgeCannotPoseAsDoor(t *testing.T) {
	s := initSite(t, "")
	s.run(s.find("ca issue"))
	s.startAll()
	s.edit("door", "door-1", "badge-2")
	s.refusal("rejected-by-peer")
	s.running["nfcsec serve"].WaitFor("not-allowed")
}

func TestRingWithDaemons(t *testing.T) {
	s := initSite(t, "--suite psk")
	s.startAll()
	s.tap()

	s.run(s.find("psk remove")) // which leaves the ring empty
	s.reload("door")
	s.refusal("unknown-key")

	s.run(s.find("psk add"))
	s.reload("door")
	s.refusal("unknown-key")
	s.edit("badge", "badge-1", "badge-2")
	s.tap()
}

func TestConfigurationsPassTheCheck(t *testing.T) {
	for _, flags := range []string{"", "--door-device auto", "--door-device kernel:nfc0 --badge-device kernel:nfc0 --suite psk"} {
		t.Run(flags, func(t *testing.T) {
			s := newShell(t)
			s.run("nfcsec init "+flags, "nfcsecd --check --config door.toml", "nfcsecd --check --config badge.toml")
			if got, want := strings.Contains(s.run("cat door.toml"), "repeat = true"), flags == ""; got != want {
				t.Errorf("repeat is %v", got)
			}
		})
	}
}

func TestInitSendsNoLinuxBadgeToADoorThatReachesOnlyPhones(t *testing.T) {
	for flags, phones := range map[string]bool{
		"--door-device pcsc": true, "--door-device auto --carrier apdu": true, "--door-device auto": false, "--carrier apdu": false,
	} {
		t.Run(flags, func(t *testing.T) {
			said := newShell(t).run("nfcsec init " + flags)
			if strings.Contains(said, "nfcsec enroll") != phones || strings.Contains(said, "--config badge.toml") == phones {
				t.Errorf("it said:\n%s", said)
			}
		})
	}
}
