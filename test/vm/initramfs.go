package vm

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/test/vm/guest"
)

// An Initramfs is the guest's root file system. The zero value is empty.
// Folders are made as files need them.
type Initramfs struct {
	archive bytes.Buffer
	present map[string]bool
}

// AddFile adds a file with the given permission bits.
func (r *Initramfs) AddFile(name string, perm uint32, data []byte) {
	r.add(name, unix.S_IFREG|perm, data)
}

// AddLink adds a symbolic link.
func (r *Initramfs) AddLink(name, target string) {
	r.add(name, unix.S_IFLNK|0o777, []byte(target))
}

// AddProgram builds a static program for the guest. The arguments are the go
// command's, such as "build", PACKAGE or "test", "-c", PACKAGE.
func (r *Initramfs) AddProgram(ctx context.Context, name string, goArgs ...string) error {
	dir, err := os.MkdirTemp("", "vm")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	file := filepath.Join(dir, "program")
	args := slices.Insert(slices.Clone(goArgs), 1, "-o", file, "-buildvcs=false", "-ldflags=-s -w")
	if _, err := output(ctx, "", []string{"CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64"}, "go", args...); err != nil {
		return err
	}
	code, err := os.ReadFile(file)
	if err == nil {
		r.AddFile(name, 0o755, code)
	}
	return err
}

// AddHostProgram copies a program or a library of this machine, and the libraries that it needs.
func (r *Initramfs) AddHostProgram(ctx context.Context, name, file string) error {
	needed, err := output(ctx, "", nil, "ldd", file)
	if err != nil {
		return err
	}
	files := map[string]string{name: file}
	for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(string(needed), -1) {
		files[match[1]] = match[1]
	}
	for name, file := range files {
		code, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		if !r.present[name] {
			r.AddFile(name, 0o755, code)
		}
	}
	return nil
}

// AddModules adds modules and all that they depend on, for [guest.Load].
func (r *Initramfs) AddModules(ctx context.Context, k *Kernel, names ...string) error {
	for _, name := range names {
		name = moduleName(name)
		file := path.Join(guest.ModuleDir, name)
		if r.present[file+".ko"] {
			continue
		}
		code, depends, err := k.module(ctx, name)
		if err != nil {
			return err
		}
		r.AddFile(file+".ko", 0o644, code)
		r.AddFile(file+".depends", 0o644, []byte(strings.Join(depends, " ")))
		if err := r.AddModules(ctx, k, depends...); err != nil {
			return err
		}
	}
	return nil
}

func (r *Initramfs) add(name string, mode uint32, data []byte) {
	name = path.Join("/", name)
	if r.present == nil {
		r.present = map[string]bool{"/": true}
	}
	if dir := path.Dir(name); !r.present[dir] {
		r.add(dir, unix.S_IFDIR|0o755, nil)
	}
	r.present[name] = true
	writeEntry(&r.archive, name[1:], mode, data)
}

// bytes returns the archive, in cpio's "newc" format.
func (r *Initramfs) bytes() []byte {
	whole := bytes.NewBuffer(bytes.Clone(r.archive.Bytes()))
	writeEntry(whole, "TRAILER!!!", 0, nil)
	return whole.Bytes()
}

func writeEntry(w *bytes.Buffer, name string, mode uint32, data []byte) {
	// Inode, mode, owner, group, links, time, size, four device numbers, the name's size, checksum.
	w.WriteString("070701")
	for _, field := range []int{w.Len(), int(mode), 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0} {
		fmt.Fprintf(w, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), data} {
		w.Write(part)
		w.Write(make([]byte, -w.Len()&3))
	}
}
