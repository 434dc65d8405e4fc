package rig

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRunGivesOutputsAndStatus(t *testing.T) {
	if out := Output(t, Command(t, "nfcsec", "--help")); !strings.Contains(out, "Usage:") {
		t.Errorf("help = %q", out)
	}
	p, status := Run(t, Command(t, "nfcsec", "--no-such-flag"))
	if status != 2 || p.Stdout() != "" || !strings.Contains(p.Log(), "no-such-flag") {
		t.Errorf("status %d, stdout %q, log %q", status, p.Stdout(), p.Log())
	}
}

func TestPrebuiltProgramsNeedNoToolchain(t *testing.T) {
	t.Setenv("NFCSEC_BIN", Build(t))
	t.Setenv("PATH", "")
	t.Chdir("/")
	if out := Output(t, Command(t, "nfcsec", "--version")); !strings.HasPrefix(out, "nfcsec") {
		t.Errorf("version = %q", out)
	}
}

func TestAddressesCanBeBound(t *testing.T) {
	for range 20 {
		conn, err := net.ListenPacket("udp", FreeUDP(t))
		check(t, err)
		defer conn.Close()
	}
	long := filepath.Join(t.TempDir(), strings.Repeat("x", 120))
	check(t, os.Mkdir(long, 0o700))
	t.Setenv("TMPDIR", long)
	listener, err := net.Listen("unix", filepath.Join(Dir(t), "d.sock"))
	check(t, err)
	listener.Close()
}
