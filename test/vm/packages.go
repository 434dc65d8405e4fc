package vm

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// FetchPackages returns a folder of the cache that holds the files of some of Debian's
// amd64 packages, downloading them first if need be. It needs no privilege, and
// installs nothing, so no daemon of theirs is started.
func FetchPackages(ctx context.Context, packages ...string) (dir string, err error) {
	return fetch(ctx, strings.Join(packages, "+"), func(aptFunc) ([]string, error) { return packages, nil })
}

// An aptFunc runs one of apt's programs.
type aptFunc func(program string, args ...string) ([]byte, error)

func fetch(ctx context.Context, name string, choose func(aptFunc) ([]string, error)) (string, error) {
	cache, err := cacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, name)
	lock, err := os.Create(dir + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	if _, err := os.Stat(dir); err != nil {
		fmt.Fprintln(os.Stderr, "vm: fetching Debian's packages into", dir)
		if err := download(ctx, dir, choose); err != nil {
			return "", fmt.Errorf("fetching %s: %w", name, err)
		}
	}
	return dir, nil
}

// cacheDir is the folder that scripts/need uses.
func cacheDir() (string, error) {
	dir := os.Getenv("NFCSEC_CACHE")
	if dir == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			return "", err
		}
		dir = filepath.Join(base, "nfcsec")
	}
	dir, err := filepath.Abs(dir)
	return dir, errors.Join(err, os.MkdirAll(dir, 0o755))
}

// download keeps package lists of its own: the system's may be missing or old, and are root's.
func download(ctx context.Context, dir string, choose func(aptFunc) ([]string, error)) error {
	work := dir + ".partial"
	defer os.RemoveAll(work)
	if err := errors.Join(os.RemoveAll(work), os.MkdirAll(filepath.Join(work, "lists/partial"), 0o755)); err != nil {
		return err
	}
	apt := func(program string, args ...string) ([]byte, error) {
		options := []string{
			"-o", "Dir::State::Lists=" + filepath.Join(work, "lists"), "-o", "Dir::Cache=" + work,
			"-o", "APT::Architecture=amd64", "-o", "APT::Architectures=amd64",
		}
		return output(ctx, work, []string{"LC_ALL=C"}, program, append(options, args...)...)
	}
	if _, err := apt("apt-get", "-qq", "update"); err != nil {
		return err
	}
	packages, err := choose(apt)
	if err != nil {
		return err
	}
	if _, err := apt("apt-get", append([]string{"-qq", "download"}, packages...)...); err != nil {
		return err
	}
	debs, _ := filepath.Glob(filepath.Join(work, "*.deb"))
	if len(debs) != len(packages) {
		return fmt.Errorf("apt-get left %d packages, not %d", len(debs), len(packages))
	}
	for _, deb := range debs {
		if _, err := output(ctx, work, nil, "dpkg-deb", "-x", deb, "root"); err != nil {
			return err
		}
	}
	return os.Rename(filepath.Join(work, "root"), dir)
}
