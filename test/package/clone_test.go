//go:build systemd

package packaging

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// clone returns a clone of the last commit, which has none of the checkout's build products.
func clone(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, "git", "clone", "-q", "file://"+rig.Root(t), ".")
	return dir
}

func TestInstallFromAClone(t *testing.T) {
	source, prefix, elsewhere := clone(t), rig.Dir(t), rig.Dir(t)
	files := func(dir string) string { return run(t, dir, "find", ".", "-type", "f") }

	run(t, source, "make", "install", "PREFIX="+prefix)
	contains(t, "the demo", run(t, elsewhere, prefix+"/bin/nfcsec", "demo"), "untrusted")
	contains(t, "the unit", read(t, prefix, "lib/systemd/system/nfcsecd.service"),
		"ExecStart="+prefix+"/bin/nfcsecd --config "+prefix+"/etc/nfcsec/nfcsecd.toml\n")
	verify(t, prefix)

	const site = "metrics = '127.0.0.1:9743'\n"
	check(t, os.WriteFile(prefix+"/etc/nfcsec/nfcsecd.toml", []byte(site), 0o644))
	run(t, source, "make", "install", "PREFIX="+prefix)
	run(t, source, "make", "uninstall", "PREFIX="+prefix)
	if left := files(prefix); left != "./etc/nfcsec/nfcsecd.toml\n" || read(t, prefix, "etc/nfcsec/nfcsecd.toml") != site {
		t.Errorf("only the site's configuration should be left, as it was, and there is:\n%s", left)
	}

	stage := filepath.Join(elsewhere, "a stage")
	run(t, source, "make", "install", "DESTDIR="+stage)
	contains(t, "the staged files", files(stage), "./usr/local/bin/nfcsecd\n", "./etc/nfcsec/nfcsecd.toml\n")
	contains(t, "the staged unit", read(t, stage, "usr/local/lib/systemd/system/nfcsecd.service"),
		"ExecStart=/usr/local/bin/nfcsecd --config /etc/nfcsec/nfcsecd.toml\n")
	run(t, source, "make", "uninstall", "DESTDIR="+stage)
	if left := files(stage); left != "" {
		t.Errorf("uninstalling left:\n%s", left)
	}
}

func TestOutsideModule(t *testing.T) {
	root, dir := rig.Root(t), t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/outside")))
	check(t, os.WriteFile(filepath.Join(dir, "go.sum"), []byte(read(t, root, "go.sum")), 0o644))
	run(t, dir, "go", "mod", "init", "example.org/outside")
	run(t, dir, "go", "mod", "edit", "-require=example.com/nfcsec@v0.0.0", "-replace=example.com/nfcsec="+root)
	run(t, dir, "go", "build", "-mod=mod", "-trimpath", "-o", "outside")

	// The badge is the packaged daemon.
	t.Setenv("NFCSEC_BIN", unpack(t)+"/usr/bin")
	field := rig.FreeUDP(t)
	badge := rig.StartDaemon(t, `
		[[reader]]
		name = "coil"
		device = "udp:`+field+`"
		mode = "target"
		repeat = true
		[[service]]
		name = "door"
		role = "recipient"
		suites = ["ecdh256"]`)
	if out := run(t, dir, "./outside", badge.Socket, field); strings.TrimSpace(out) != "hello" {
		t.Errorf("the program printed %q", out)
	}
}
