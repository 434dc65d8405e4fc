package vm

import (
	"bytes"
	"context"
	"debug/elf"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// A Kernel is Debian's amd64 kernel package, unpacked in the cache.
type Kernel struct {
	image   string
	modules map[string]string // the file of each module, by name
}

// FetchKernel returns the package that linux-image-amd64 depends on, by way of the cache.
// To move on to a newer kernel, remove the folder linux-amd64 from that.
func FetchKernel(ctx context.Context) (*Kernel, error) {
	dir, err := fetch(ctx, "linux-amd64", func(apt aptFunc) ([]string, error) {
		depends, err := apt("apt-cache", "depends", "linux-image-amd64")
		if err != nil {
			return nil, err
		}
		name := regexp.MustCompile(`Depends: (linux-image-\d\S+)`).FindSubmatch(depends)
		if name == nil {
			return nil, fmt.Errorf("linux-image-amd64 depends on no kernel: %s", depends)
		}
		return []string{string(name[1])}, nil
	})
	if err != nil {
		return nil, err
	}
	return readKernel(dir)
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
