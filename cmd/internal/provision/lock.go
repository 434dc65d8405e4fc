package provision

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	lockWait  = time.Minute
	lockRetry = 10 * time.Millisecond
)

// lock keeps other commands from editing path until unlock is called. The lock
// is a private file beside it: on anything that others can open, any local user
// could hold it, and so put off a revocation.
func lock(ctx context.Context, path string) (unlock func(), err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	name := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".lock")
	ctx, cancel := context.WithTimeoutCause(ctx, lockWait, fmt.Errorf("another command has held %s for a minute: let it end or, if none is running, remove that file", name))
	defer cancel()
	for {
		f, err := tryLock(name)
		if err != nil {
			return nil, fmt.Errorf("cannot edit %s: %w", path, err)
		}
		if f != nil {
			return func() {
				os.Remove(name)
				f.Close()
			}, nil
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(lockRetry):
		}
	}
}

// tryLock returns no file and no error if the lock is held.
func tryLock(name string) (*os.File, error) {
	f, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, secretMode)
	if errors.Is(err, fs.ErrPermission) && unix.Access(filepath.Dir(name), unix.W_OK|unix.X_OK) == nil {
		return nil, nil // another user's command has it
	} else if err != nil {
		return nil, errors.Unwrap(err)
	}
	if err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
		// The last holder may have removed the file since it was opened here.
		held, _ := f.Stat()
		if named, err := os.Lstat(name); err == nil && os.SameFile(held, named) {
			handToOwner(f, held)
			return f, nil
		}
	}
	f.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = nil
	}
	return nil, err
}

// handToOwner gives root's lock to the folder's owner, whose commands could
// otherwise never take over one that a crash left behind.
func handToOwner(f *os.File, held fs.FileInfo) {
	folder, err := os.Stat(filepath.Dir(f.Name()))
	// A hard link, or anything with content, is some other file.
	if err == nil && os.Geteuid() == 0 && held.Size() == 0 && held.Sys().(*syscall.Stat_t).Nlink == 1 {
		_ = f.Chown(int(folder.Sys().(*syscall.Stat_t).Uid), -1) // the lock works without
	}
}
