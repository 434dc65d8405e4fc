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

	"example.com/nfcsec/test/rig"
)

func (k token) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(rig.Build(k.t, "pkcs11"), program), args...)
	cmd.Dir = k.dir
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// The keys of the CA, the door and the TTP are all in the token.
func TestSiteWithKeysInAToken(t *testing.T) {
	k := newToken(t)
	k.generate("EC:prime256v1", "ca", "01")
	k.generate("EC:prime256v1", "door", "02")
	k.generate("EC:prime256v1", "ttp", "03")
	caKey, doorKey, ttpKey := uri("object=ca", "pin-value="+pin), uri("object=door", "pin-source=pin"), uri("object=ttp", "pin-value="+pin)

	var shown strings.Builder
	ca := func(args ...string) {
		shown.WriteString(rig.Output(t, k.command("nfcsec", append([]string{"ca"}, args...)...)))
	}
	ca("init", "--key", caKey)
	ca("request", "door-1", "--key", doorKey)
	ca("issue", "door-1", "--request", "door-1.csr", "--key", caKey)
	ca("issue", "badge-1", "--key", caKey)
	ca("ttp", "--key", ttpKey)
	for _, file := range []string{"ca/ca.key", "door-1.key", "ttp.key"} {
		if _, err := os.Stat(filepath.Join(k.dir, file)); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("%s: %v, want no such file", file, err)
		}
	}

	address, field := rig.FreeUDP(t), "udp:"+rig.FreeUDP(t)
	ttp := rig.Start(t, k.command("nfcsec-ttp", "--listen", address, "--certificate", "ttp.crt", "--key", ttpKey, "--ca", "ca/ca.crt", "--crl", "ca/ca.crl"))
	ttp.WaitFor("listening")
	start := func(name, mode, role, key, more string) *rig.Process {
		config := fmt.Sprintf(`socket = "%s.sock"
%s
[[service]]
name = "door"
role = %q
suites = ["cert"]
certificate = "%[1]s.crt"
key = %[4]q
ca = "ca/ca.crt"
crl = "ca/ca.crl"
ttp_policy = "required"
ttp_certificate = "ttp.crt"
%s
`, name, rig.Reader("reader", field, mode, "dep", true), role, key, more)
		path := filepath.Join(k.dir, name+".toml")
		check(t, os.WriteFile(path, []byte(config), 0o600))
		cmd := k.command("nfcsecd", "--config", path)
		cmd.Dir = "/" // pin-source is relative to the configuration
		p := rig.Start(t, cmd)
		p.Until("its socket", func() bool { return k.command("nfcsec", "status", "--socket", name+".sock").Run() == nil })
		return p
	}
	door := start("door-1", "initiator", "sender", doorKey, fmt.Sprintf("ttp_addresses = [%q]", address))
	start("badge-1", "target", "recipient", "badge-1.key", "")

	tap := func() {
		t.Helper()
		badge := rig.Start(t, k.command("nfcsec", "secret", "--socket", "badge-1.sock", "door"))
		secret := rig.Output(t, k.command("nfcsec", "secret", "--socket", "door-1.sock", "door"))
		if badge.Wait(); len(secret) < 32 || secret != badge.Stdout() {
			t.Errorf("the door has the secret %q, and the badge %q", secret, badge.Stdout())
		}
	}
	tap()
	for _, p := range []*rig.Process{door, ttp} {
		p.Signal(syscall.SIGHUP)
		p.WaitFor("reloaded")
	}
	tap()

	ca("revoke", "badge-1", "--key", caKey)
	rig.Start(t, k.command("nfcsec", "serve", "--socket", "badge-1.sock", "door", "--", "true"))
	rig.Start(t, k.command("nfcsec", "serve", "--socket", "door-1.sock", "door", "--", "true")).WaitFor("revoked")

	wrong, status := rig.Run(t, k.command("nfcsec-ttp", "--check", "--certificate", "door-1.crt", "--key", ttpKey, "--ca", "ca/ca.crt"))
	if status != 2 || !strings.Contains(wrong.Log(), "does not match") {
		t.Errorf("with another key's certificate: status %d, %s", status, wrong.Log())
	}
	if door.Stop() != 0 || ttp.Stop() != 0 {
		t.Error("a program did not stop cleanly")
	}
	if all := shown.String() + door.Log() + ttp.Log() + wrong.Log(); strings.Contains(all, pin) {
		t.Errorf("the PIN shows in:\n%s", all)
	}
}
