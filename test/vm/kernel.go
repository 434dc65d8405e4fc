package vm

import (
	"bytes"
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// A Kernel is Debian's amd64 kernel package, unpacked in the cache.
type Kernel struct {
	image   string
	modules map[string]string // the file of each module, by name
}

// FetchKernel returns the cached kernel, downloading it first if need be. It
// needs no privilege and installs nothing. To move on to a newer kernel, remove
// the folder linux-amd64 from the cache.
func FetchKernel(ctx context.Context) (*Kernel, error) {
	cache, err := cacheDir()
	if err != nil {
		return nil, err
	}
	lock, err := os.Create(filepath.Join(cache, "linux-amd64.lock"))
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return nil, err
	}
	dir := filepath.Join(cache, "linux-amd64")
	if _, err := os.Stat(dir); err != nil {
		fmt.Fprintln(os.Stderr, "vm: fetching Debian's kernel into", dir)
		if err := download(ctx, dir); err != nil {
			return nil, fmt.Errorf("fetching Debian's kernel: %w", err)
		}
	}
	return readKernel(dir)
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

// download unpacks the package that linux-image-amd64 depends on. It keeps
// package lists of its own: the system's may be missing or old, and are root's.
func download(ctx context.Context, dir string) error {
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
	depends, err := apt("apt-cache", "depends", "linux-image-amd64")
	if err != nil {
		return err
	}
	name := regexp.MustCompile(`Depends: (linux-image-\d\S+)`).FindSubmatch(depends)
	if name == nil {
		return fmt.Errorf("linux-image-amd64 depends on no kernel: %s", depends)
	}
	if _, err := apt("apt-get", "-qq", "download", string(name[1])); err != nil {
		return err
	}
	debs, _ := filepath.Glob(filepath.Join(work, "*.deb"))
	if len(debs) != 1 {
		return fmt.Errorf("apt-get left %d packages, not one", len(debs))
	}
	if _, err := output(ctx, work, nil, "dpkg-deb", "-x", debs[0], "root"); err != nil {
		return err
	}
	return os.Rename(filepath.Join(work, "root"), dir)
}

func readKernel(dir string) (*Kernel, error) {
	k := &Kernel{modules: make(map[string]string)}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		if name, _, ok := strings.Cut(entry.Name(), ".ko"); ok {
			k.modules[moduleName(name)] = path
		} else if strings.HasPrefix(entry.Name(), "vmlinuz") {
			k.image = path
		}
		return nil
	})
	if err == nil && k.image == "" {
		err = fmt.Errorf("%s holds no kernel: remove it, and it is fetched again", dir)
	}
	return k, err
}

func moduleName(s string) string { return strings.ReplaceAll(s, "-", "_") }

// module returns a module's code and the modules that it depends on.
func (k *Kernel) module(ctx context.Context, name string) (code []byte, depends []string, err error) {
	switch path := k.modules[name]; {
	case path == "":
		return nil, nil, fmt.Errorf("%s has no module %s", filepath.Base(k.image), name)
	case strings.HasSuffix(path, ".xz"):
		code, err = output(ctx, "", nil, "xz", "-dc", path)
	default:
		code, err = os.ReadFile(path)
	}
	if err != nil {
		return nil, nil, err
	}
	file, err := elf.NewFile(bytes.NewReader(code))
	if err != nil || file.Section(".modinfo") == nil {
		return nil, nil, fmt.Errorf("%s is no kernel module", k.modules[name])
	}
	info, err := file.Section(".modinfo").Data()
	for field := range strings.SplitSeq(string(info), "\x00") {
		if list, ok := strings.CutPrefix(field, "depends="); ok && list != "" {
			depends = strings.Split(moduleName(list), ",")
		}
	}
	return code, depends, err
}

// output runs a program and returns its standard output.
func output(ctx context.Context, dir string, env []string, program string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, stderr.Bytes())
	}
	return out, nil
}
