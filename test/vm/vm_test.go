//go:build kernel

package vm_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/test/vm"
	"example.com/nfcsec/test/vm/guest"
)

func TestMain(m *testing.M) {
	if !guest.Inside() {
		os.Exit(m.Run())
	}
	text, err := os.ReadFile("/share/greeting")
	readOnly := os.WriteFile("/share/greeting", nil, 0o644) != nil
	report := fmt.Appendf(nil, "%s from process %d, read-only: %v", text, os.Getpid(), readOnly)
	if err := errors.Join(err, os.WriteFile(guest.OutputDevice, report, 0)); err != nil {
		log.Fatal(err)
	}
	log.Fatal(guest.Exit(3))
}

func TestShareInitAndExitStatus(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	dir := t.TempDir()
	var root vm.Initramfs
	kernel, err := vm.FetchKernel(ctx)
	if err := errors.Join(err,
		os.WriteFile(filepath.Join(dir, "greeting"), []byte("hello"), 0o644),
		root.AddProgram(ctx, "/bin/self", "test", "-c", "-vet=off", "-tags", "kernel", "."),
	); err != nil {
		t.Fatal(err)
	}
	root.AddLink("/sbin/init", "/bin/self")

	var output strings.Builder
	plan := guest.Plan{Shares: []guest.Share{{Host: dir, Guest: "/share"}}, Command: []string{"/sbin/init"}, Exec: true}
	status, console, err := vm.Machine{Kernel: kernel, Root: &root, Plan: plan, Output: &output}.Run(ctx)
	if want := "hello from process 1, read-only: true"; status != 3 || err != nil || output.String() != want {
		t.Fatalf("got %q, status %d, %v; want %q and status 3\n%s", &output, status, err, want, console)
	}
}
