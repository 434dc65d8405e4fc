package members

import (
	"bytes"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"time"

	"example.com/nfcsec/internal/textfile"
)

const (
	// settleTime is the coarsest step of a file system's clock, FAT's. Within it, a
	// second change can leave a file's times as they were.
	settleTime = 2 * time.Second
	// maxLogged keeps a file in which every row is at fault from flooding the log.
	maxLogged = 20
)

// A Source follows a members file through its changes. It is safe for concurrent use.
type Source struct {
	Path string
	Log  *slog.Logger

	mu      sync.Mutex
	good    *File
	data    []byte    // what was read last, good or not
	stamp   stamp     // of data
	since   time.Time // when stamp was first seen
	settled bool      // data was read so long after that, that any change will alter stamp
	failure string    // why the file cannot be opened, as last logged
}

// A stamp has the time of the last change, which unlike the time of modification no copy can set back.
type stamp struct {
	device, inode uint64
	size          int64
	changed       syscall.Timespec
}

func stampOf(info fs.FileInfo) stamp {
	stat := info.Sys().(*syscall.Stat_t)
	return stamp{stat.Dev, stat.Ino, stat.Size, stat.Ctim}
}

// Current returns the file as it is now or, if that cannot be read, the last good one, which may be nil.
func (s *Source) Current() *File {
	s.mu.Lock()
	defer s.mu.Unlock()
	if info, err := os.Stat(s.Path); err == nil && s.settled && stampOf(info) == s.stamp {
		return s.good
	}

	now := time.Now()
	data, info, err := textfile.ReadBytes(s.Path, maxSize)
	if err != nil {
		if err.Error() != s.failure {
			s.unreadable(err)
		}
		s.failure, s.data, s.settled = err.Error(), nil, false
		return s.good
	}
	if stamp := stampOf(info); stamp != s.stamp {
		s.stamp, s.since = stamp, now
	}
	s.failure, s.settled = "", now.Sub(s.since) > settleTime
	if s.data != nil && bytes.Equal(data, s.data) {
		return s.good
	}
	s.data = data

	f, err := parse(data)
	if err != nil {
		s.unreadable(fmt.Errorf("%s: %w", s.Path, err))
		return s.good
	}
	s.good = f
	s.Log.Info("read the members file", "file", s.Path, "badges", len(f.rows), "faults", len(f.Faults), "warnings", len(f.Warnings))
	for _, p := range f.Faults[:min(len(f.Faults), maxLogged)] {
		s.Log.Warn("a row cannot be read, and shuts its badge out", "file", s.Path, "line", p.Line, "badge", p.Badge, "detail", p.Message)
	}
	for _, p := range f.Warnings[:min(len(f.Warnings), maxLogged)] {
		s.Log.Warn("check the members file", "file", s.Path, "line", p.Line, "detail", p.Message)
	}
	return f
}

func (s *Source) unreadable(err error) {
	if s.good == nil {
		s.Log.Error("the members file cannot be read, so nobody gets in", "error", err)
	} else {
		s.Log.Warn("the members file cannot be read, so the last good one stays in use", "error", err)
	}
}
