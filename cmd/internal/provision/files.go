package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// The modes of new files, whatever the umask: a daemon must be able to read a CRL.
const (
	secretMode = 0o600
	publicMode = 0o644
)

// absent fails if any of the paths is taken, even by a dangling link.
func absent(paths ...string) error {
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			return taken(path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func taken(path string) error {
	return fmt.Errorf("%s: %w, and is left as it is: move it away, or choose another name or folder", path, fs.ErrExist)
}

// create writes a new file, which appears whole or not at all, and never over another.
func create(path string, data []byte, mode fs.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return write(path, data, func(f *os.File) error { return f.Chmod(mode) }, moveNew)
}

// withNewFile creates a file, unless path is empty, and then runs next. If that
// fails it takes the file away again, so that the command can be repeated.
func withNewFile(path string, data []byte, mode fs.FileMode, next func() error) error {
	if path == "" {
		return next()
	}
	if err := create(path, data, mode); err != nil {
		return err
	}
	err := next()
	if err != nil {
		os.Remove(path)
	}
	return err
}

// replace writes a file atomically. One that exists keeps its owner, mode and
// ACL, so that the daemon that reads it still can, and a link to it stays a link.
func replace(path string, data []byte, mode fs.FileMode) error {
	target, err := filepath.EvalSymlinks(path)
	if errors.Is(err, fs.ErrNotExist) {
		return create(path, data, mode)
	} else if err != nil {
		return err
	}
	if err := checkLink(path, target); err != nil {
		return err
	}
	return write(target, data, func(f *os.File) error { return inherit(f, target) }, os.Rename)
}

// checkLink refuses a link by which its owner would have us overwrite someone else's file.
func checkLink(path, target string) error {
	for range 40 { // as many links as the kernel follows
		var link, file unix.Stat_t
		if err := errors.Join(unix.Lstat(path, &link), unix.Stat(target, &file)); err != nil || link.Mode&unix.S_IFMT != unix.S_IFLNK {
			return err
		}
		if link.Uid != 0 && link.Uid != file.Uid && int(link.Uid) != os.Geteuid() {
			return fmt.Errorf("%s is user %d's link to a file of another user, %s: remove the link", path, link.Uid, target)
		}
		next, err := os.Readlink(path)
		if err != nil {
			return err
		}
		if !filepath.IsAbs(next) {
			next = filepath.Dir(path) + "/" + next // Join would resolve ".." without regard to links
		}
		path = next
	}
	return fmt.Errorf("%s: %w", path, unix.ELOOP)
}

func write(path string, data []byte, prepare func(*os.File) error, move func(from, to string) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".nfcsec-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = errors.Join(err, prepare(f), f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	if err := move(f.Name(), path); err != nil {
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
}

func inherit(f *os.File, from string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	owner := info.Sys().(*syscall.Stat_t)
	if err := f.Chown(int(owner.Uid), int(owner.Gid)); err != nil {
		return fmt.Errorf("its owner (%d:%d) could not be kept: run this as that user or as root", owner.Uid, owner.Gid)
	}
	if err := f.Chmod(info.Mode().Perm()); err != nil {
		return err
	}
	const aclName = "system.posix_acl_access"
	acl := make([]byte, 64<<10) // the most that an attribute holds
	if n, err := unix.Getxattr(from, aclName, acl); err == nil {
		return unix.Fsetxattr(int(f.Fd()), aclName, acl[:n], 0)
	}
	return nil
}

// moveNew renames, unless the new name is taken.
func moveNew(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) { // NFS, for one, lacks the flag
		if err = unix.Link(from, to); err == nil {
			err = os.Remove(from)
		}
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return taken(to)
	case err != nil:
		return fmt.Errorf("cannot write %s: %w", to, err)
	}
	return nil
}

// syncDir makes a rename outlast a power cut, on the file systems that can.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}

// build has fill write into a folder of its own, and then moves what it wrote
// into dir: all of it or, if a name is taken, none.
func build(dir string, fill func(draft string) error) (err error) {
	if absent(dir) == nil {
		defer os.Remove(dir) // which fails unless it stayed empty
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(dir, ".nfcsec-*")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", dir, errors.Unwrap(err))
	}
	defer os.RemoveAll(draft)
	if err := fill(draft); err != nil {
		return err
	}
	entries, err := os.ReadDir(draft)
	if err != nil {
		return err
	}
	for i, entry := range entries {
		if err := moveNew(filepath.Join(draft, entry.Name()), filepath.Join(dir, entry.Name())); err != nil {
			for _, moved := range entries[:i] {
				_ = os.Rename(filepath.Join(dir, moved.Name()), filepath.Join(draft, moved.Name()))
			}
			return err
		}
	}
	syncDir(dir)
	return nil
}
