package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// builds maps build flags to a func() (dir string, err error) that builds once.
var builds sync.Map

// Build returns a folder that holds nfcsec, nfcsecd and nfcsec-ttp, built with tags, and with
// the race detector if the test was. Where there is no Go toolchain, $NFCSEC_BIN names the folder.
func Build(t testing.TB, tags ...string) string {
	t.Helper()
	if dir := os.Getenv("NFCSEC_BIN"); dir != "" {
		return dir
	}
	root := Root(t)
	once, _ := builds.LoadOrStore(strings.Join(tags, ","),
		sync.OnceValues(func() (string, error) { return build(root, tags) }))
	dir, err := once.(func() (string, error))()
	check(t, err)
	return dir
}

// Command returns a command for one of the project's programs, built with no tags.
func Command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.Command(filepath.Join(Build(t), program), args...)
}

// Root returns the top folder of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	check(t, err)
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("not in a checkout: set NFCSEC_BIN to the folder of the programs")
	return ""
}

// build keeps its output under bin/, where go build finds it up to date the next time.
func build(root string, tags []string) (string, error) {
	name := append([]string{"test"}, tags...)
	args := []string{"build", "-buildvcs=false", "-tags", strings.Join(tags, ",")}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		name, args = append(name, "race"), append(args, "-race")
	}
	dir := filepath.Join(root, "bin", strings.Join(name, "-"))
	if err := errors.Join(os.MkdirAll(dir, 0o755), touchSources(root)); err != nil {
		return "", err
	}

	// The tests of several packages run at once.
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}

	cmd := exec.Command("go", append(args, "-o", dir+"/", "./cmd/...")...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return dir, nil
}

// touchSources lists the source folders, which makes go test drop a cached
// result when the programs change, although the test does not import them.
func touchSources(root string) error {
	return filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "node_modules"}, entry.Name()) {
			return fs.SkipDir
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}
