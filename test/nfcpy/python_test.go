//go:build interop

// Package nfcpy tests against real nfcpy on the simulated field.
package nfcpy

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/test/rig"
)

// scriptLimit is how long a script may run before it is killed.
const scriptLimit = 2 * time.Minute

// A script is a running Python program. It ends with its test at the latest, and
// its standard error is logged if that has failed.
type script struct {
	Stdin  io.WriteCloser
	t      *testing.T
	stdout *bufio.Scanner
	wait   func() error
}

// startPython runs a script of this folder with the interpreter that has nfcpy.
func startPython(t *testing.T, name string, args ...string) *script {
	t.Helper()
	python := os.Getenv("NFCSEC_PYTHON")
	if python == "" {
		t.Fatal("NFCSEC_PYTHON must name a Python that has nfcpy: run make test-interop-nfcpy")
	}
	ctx, kill := context.WithTimeout(t.Context(), scriptLimit)
	t.Cleanup(kill)
	cmd := exec.CommandContext(ctx, python, append([]string{"-B", "-u", name}, args...)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	s := &script{Stdin: stdin, t: t, stdout: bufio.NewScanner(stdout), wait: sync.OnceValue(cmd.Wait)}
	s.stdout.Buffer(nil, 1<<20)
	t.Cleanup(func() {
		if err := s.wait(); t.Failed() {
			t.Logf("%s ended with %v; its standard error:\n%s", name, err, &stderr)
		}
	})
	return s
}

// Line returns the script's next line of output, and fails the test if there is none.
func (s *script) Line() string {
	s.t.Helper()
	if !s.stdout.Scan() {
		s.t.Fatalf("the script printed no more: %v", s.wait())
	}
	return s.stdout.Text()
}

// Wait closes the script's input, and fails the test unless it then exits with 0.
func (s *script) Wait() {
	s.t.Helper()
	s.Stdin.Close()
	for s.stdout.Scan() {
		s.t.Logf("the script printed: %s", s.stdout.Text())
	}
	if err := s.wait(); err != nil {
		s.t.Fatalf("the script failed: %v", err)
	}
}

// freePort returns a UDP port that was free on 127.0.0.1 just now.
func freePort(t *testing.T) string {
	t.Helper()
	return strings.TrimPrefix(rig.FreeUDP(t), "127.0.0.1:")
}
