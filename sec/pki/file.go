package pki

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// filePoll is how often a file is looked at between taps, so that a tap seldom
// pays for parsing and a broken file is reported before anyone is at the door.
const filePoll = 2 * time.Second

// A stamp changes when a file does. The zero value matches no file.
type stamp struct {
	inode   uint64
	size    int64
	changed unix.Timespec // unlike the modification time, no tool can set it back
}

func stampOf(path string, limit int64) (stamp, error) {
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return stamp{}, err
	}
	switch {
	case st.Mode&unix.S_IFMT != unix.S_IFREG:
		return stamp{}, errors.New("it is not a regular file")
	case st.Size > limit:
		return stamp{}, fmt.Errorf("it is larger than %d MiB", limit>>20)
	}
	return stamp{inode: st.Ino, size: st.Size, changed: st.Ctim}, nil
}

// settled reports whether a further write would show. File times are coarse, so
// two writes in quick succession can leave one stamp.
func (s stamp) settled() bool {
	grain := 20 * time.Millisecond
	if s.changed.Nsec == 0 {
		grain = 2 * time.Second
	}
	return time.Since(time.Unix(s.changed.Unix())) > grain
}

// readFile returns a stamp only if it can be relied on.
func readFile(path string, limit int64) ([]byte, stamp, error) {
	st, err := stampOf(path, limit)
	if err != nil {
		return nil, stamp{}, err
	}
	if !st.settled() {
		st = stamp{}
	}
	f, err := os.Open(path)
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return nil, stamp{}, pathErr.Err // the caller names the file
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit))
	if err != nil {
		return nil, stamp{}, err
	}
	return data, st, nil
}

// reread takes in a file that has changed. Otherwise it costs one system call.
func (s *source) reread() {
	if s.remote {
		return
	}
	current, err := stampOf(s.location, maxCRL)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && current == s.stamp {
		return
	}
	var data []byte
	data, s.stamp, err = readFile(s.location, maxCRL)
	s.update(data, err)
}

func (s *source) watchFile() {
	ticker := time.NewTicker(filePoll)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.reread()
		case <-s.v.life.Done():
			return
		}
	}
}
