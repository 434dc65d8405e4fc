//go:build pkcs11

package pkcs11

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

var services = []string{"door", "vault"}

// A fickle token is SoftHSM behind testdata/fickle.c, which names its faults.
type fickle struct {
	token
	module string
}

func newFickle(t *testing.T) fickle {
	k := newToken(t)
	f := fickle{k, filepath.Join(k.dir, "fickle.so")}
	headers := strings.TrimSpace(rig.Output(t, exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/miekg/pkcs11")))
	rig.Output(t, exec.Command("gcc", "-Wall", "-Werror", "-shared", "-fPIC", "-I", headers,
		fmt.Sprintf("-DDIR=%q", k.dir), fmt.Sprintf("-DMODULE=%q", module), "-o", f.module, "testdata/fickle.c", "-ldl"))
	return f
}

func (f fickle) uri(label string) string {
	return strings.Replace(uri("object="+label, "pin-value="+pin), module, f.module, 1)
}

func (f fickle) begin(fault string) {
	check(f.t, os.WriteFile(filepath.Join(f.dir, fault), nil, 0o600))
}

func (f fickle) end(fault string) { check(f.t, os.Remove(filepath.Join(f.dir, fault))) }

// A site is a badge, and a door with two services whose keys are in a fickle token.
type site struct {
	fickle
	door, badge *rig.Daemon
}

func newSite(t *testing.T, faults ...string) site {
	s, ca, field := site{fickle: newFickle(t)}, rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	door, badge := rig.Reader("front", field, "initiator", "llcp", true), rig.Reader("coil", field, "target", "llcp", true)
	for i, name := range services {
		certificate, key := ca.CA.Leaf(name+"-1").Write(s.dir, name)
		rig.Output(t, exec.Command("softhsm2-util", "--import", key, "--token", "my door", "--pin", pin, "--label", name, "--id", fmt.Sprint(10+i)))
		authority, _ := ca.CA.Write(s.dir, "ca")
		door += fmt.Sprintf("[[service]]\nname = %q\nrole = \"sender\"\nsuites = [\"cert\"]\ncertificate = %q\nkey = %q\nca = %q\n",
			name, certificate, s.uri(name), authority)
		badge += ca.Service(name, "recipient", "cert", "badge-1")
	}
	for _, fault := range faults {
		s.begin(fault)
	}
	s.badge, s.door = rig.StartDaemon(t, badge, "pkcs11"), rig.StartDaemon(t, door, "pkcs11")
	for _, name := range services {
		rig.Start(t, s.badge.Nfcsec("serve", name, "--", "true"))
	}
	return s
}

// tap wants the very next handshake to be refused for the given reason, or with none to succeed.
func (s site) tap(service, reason string) {
	s.t.Helper()
	conn, err := client.New(s.door.Socket).Dial(s.t.Context(), service, &client.Options{Timeout: rig.Patience, StopOnRefusal: true})
	if err == nil {
		check(s.t, conn.Close())
	}
	if refusal, _ := errors.AsType[*client.Refusal](err); reason == "" && err != nil || reason != "" && (refusal == nil || !strings.Contains(refusal.Error(), reason)) {
		s.t.Fatalf("%s: got %v, want the refusal %q", service, err, reason)
	}
}

func (s site) tapAll() {
	s.t.Helper()
	for _, name := range services {
		s.tap(name, "")
	}
}

func (s site) reload(outcome string) {
	s.t.Helper()
	before := strings.Count(s.door.Log(), outcome)
	s.door.Signal(syscall.SIGHUP)
	s.door.Until(outcome, func() bool { return strings.Count(s.door.Log(), outcome) > before })
}

func TestATokenThatComesAndGoesUnderTwoServices(t *testing.T) {
	s := newSite(t)
	s.tapAll()
	for _, tried := range [][]string{{"door"}, {"vault"}, services} {
		s.begin("pulled")
		for _, name := range tried {
			s.tap(name, "local-error")
		}
		s.end("pulled")
		s.tapAll()
	}

	s.begin("pulled")
	s.reload("reload failed")
	s.end("pulled")
	s.reload("msg=reloaded")
	s.tapAll()
}

func TestATokenWithOneSession(t *testing.T) {
	s := newSite(t, "one-session")
	s.tapAll()
	s.reload("msg=reloaded")
	s.tapAll()

	first, second := open(t, s.uri("door"), ""), open(t, s.uri("vault"), "")
	signAtOnce(t, first)
	signAtOnce(t, second)
}

func TestCallsThatNeverReturn(t *testing.T) {
	s := newSite(t)
	s.begin("hang-sign")
	s.tap("door", "does not answer")
	s.tapAll()
	s.reload("msg=reloaded")
	s.tapAll()

	// Nor does a reload that hangs hold up a tap, or the daemon's end.
	s.begin("hang-login")
	s.door.Signal(syscall.SIGHUP)
	s.door.Until("the login", func() bool {
		_, err := os.Stat(filepath.Join(s.dir, "hang-login"))
		return err != nil
	})
	s.tapAll()
	if status := s.door.Stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}
