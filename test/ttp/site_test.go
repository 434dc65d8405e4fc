// Package ttp_test runs nfcsec-ttp as a process: alone, and behind real daemons.
package ttp_test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/ttp/doorway"
)

// execAs makes this binary a step of socket activation: only the new process
// knows the id that LISTEN_PID must hold.
const execAs = "NFCSEC_TEST_ACTIVATE"

func TestMain(m *testing.M) {
	if program := os.Getenv(execAs); program != "" {
		panic(syscall.Exec(program, os.Args, append(os.Environ(), fmt.Sprint("LISTEN_PID=", os.Getpid()))))
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is the folder that `nfcsec init --ttp` writes.
type site struct {
	t   *testing.T
	dir string
}

func newSite(t *testing.T) site {
	t.Parallel()
	s := site{t, rig.Dir(t)}
	s.nfcsec("init", "--ttp")
	return s
}

func (s site) path(name string) string { return filepath.Join(s.dir, name) }

func (s site) nfcsec(args ...string) {
	s.t.Helper()
	cmd := rig.Command(s.t, "nfcsec", args...)
	cmd.Dir = s.dir
	rig.Output(s.t, cmd)
}

// device has no CRL, so that only the TTP can know of a revocation.
func (s site) device(name string) string {
	return doorway.Credentials(s.path(name+".crt"), s.path(name+".key"), s.path("ca/ca.crt"))
}

// flags returns those of a working TTP, which more may override.
func (s site) flags(more ...string) []string {
	return append([]string{
		"--certificate", s.path("ttp.crt"), "--key", s.path("ttp.key"), "--ca", s.path("ca/ca.crt"), "--crl", s.path("ca/ca.crl"),
	}, more...)
}

func (s site) doorway(policy string, addresses ...string) *doorway.Doorway {
	s.t.Helper()
	return doorway.Start(s.t,
		s.device("door-1")+doorway.UseTTP(policy, s.path("ttp.crt"), addresses...),
		s.device("badge-1")+doorway.UseTTP(policy, s.path("ttp.crt")))
}
