package trace

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	// maxFile bounds a trace, with all its sections.
	maxFile = 64 << 20
	// maxQueue bounds what waits for the disk.
	maxQueue = 1 << 20
	// reserve is kept free for the blocks that end a section.
	reserve = 512
	// flushDelay gathers a tap's frames into few writes.
	flushDelay = 50 * time.Millisecond
	// closeTimeout bounds the wait for a disk that hangs.
	closeTimeout = 2 * time.Second
)

var errFull = fmt.Errorf("the trace has reached its limit of %d MiB; move it away and reload to record more", maxFile>>20)

// A Writer records frames. Its methods may be called concurrently.
type Writer struct {
	filled  chan struct{} // the queue is no longer empty
	urgent  chan struct{} // it is half full, or Close was called
	done    chan struct{}
	stopped chan error

	mu      sync.Mutex
	queue   []byte
	room    int64  // in the file
	gap     uint64 // frames dropped since the last that was queued
	dropped uint64
	closed  bool
	err     error // why nothing more is recorded
}

// Create starts a trace of the named reader in a file that only its owner can
// read. An earlier trace in that file is kept, and this one follows it. Any
// other content is left alone, and is an error.
func Create(path, readerName string) (*Writer, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_APPEND|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0o600)
	if errors.Is(err, syscall.ELOOP) {
		return nil, fmt.Errorf("the trace %s is a symbolic link; name the file itself", path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot write the trace: %w", err)
	}
	size, err := claim(f)
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("cannot trace to %s: %w", path, err)
	}
	return newWriter(f, maxFile-size, readerName)
}

// claim readies f for a new section, and returns its size.
func claim(f *os.File) (int64, error) {
	if info, err := f.Stat(); err != nil {
		return 0, err
	} else if !info.Mode().IsRegular() {
		return 0, errors.New("it is not a regular file")
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return 0, errors.New("another reader is tracing to it; give each its own file")
	}
	r := NewReader(f)
	var err error
	for err == nil {
		_, err = r.Next()
	}
	switch {
	case errors.Is(err, ErrCut) && r.ours:
		// A power cut left half a block, which would hide all that follows it.
		if err := f.Truncate(r.offset); err != nil {
			return 0, err
		}
	case !errors.Is(err, io.EOF):
		return 0, fmt.Errorf("%w; move it away, or choose another name", err)
	}
	if r.offset > maxFile-4<<10 {
		return 0, errFull
	}
	return r.offset, f.Chmod(0o600)
}

func newWriter(out io.WriteCloser, room int64, readerName string) (*Writer, error) {
	head := appendSection(nil, readerName)
	if _, err := out.Write(head); err != nil {
		out.Close()
		return nil, fmt.Errorf("cannot write the trace: %w", err)
	}
	w := &Writer{
		filled: make(chan struct{}, 1), urgent: make(chan struct{}, 1), done: make(chan struct{}),
		stopped: make(chan error, 1), room: room - int64(len(head)) - reserve,
	}
	go w.run(out)
	return w, nil
}

// Observe is a [drivers.Observer]. It never waits for the disk: a frame that
// finds no room is dropped, and the trace says where and how many.
func (w *Writer) Observe(f drivers.Frame) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return
	}
	before := len(w.queue)
	if w.err == nil && len(f.Data) <= maxFrame && before+len(f.Data) < maxQueue {
		w.queue = appendPacket(w.queue, time.Now(), f, w.gap)
		if w.room -= int64(len(w.queue) - before); w.room >= 0 {
			w.gap = 0
		} else {
			// Said now, since a daemon that is killed never gets to say it.
			w.stop(errFull)
			w.gap++
			w.dropped++
			w.queue = appendStatistics(w.queue[:before], time.Now(), w.dropped, "the file is full: recording stopped here")
		}
		if before == 0 {
			signal(w.filled)
		} else if len(w.queue) > maxQueue/2 {
			signal(w.urgent)
		}
		return
	}
	w.gap++
	w.dropped++
}

func (w *Writer) stop(err error) {
	if w.err == nil {
		w.err = err
		w.stopped <- err
	}
}

// Stopped delivers one error if recording stops early, because the file has
// reached its limit or a write has failed. It is closed once Close has finished.
func (w *Writer) Stopped() <-chan error { return w.stopped }

func (w *Writer) run(out io.WriteCloser) {
	defer close(w.done)
	defer close(w.stopped)
	var batch []byte
	var err error
	for last := false; !last; {
		<-w.filled
		select {
		case <-w.urgent:
		case <-time.After(flushDelay):
		}
		w.mu.Lock()
		batch, w.queue, last = w.queue, batch[:0], w.closed
		w.mu.Unlock()
		if err == nil {
			_, err = out.Write(batch)
		}
		if last {
			err = errors.Join(err, out.Close())
		}
		if err != nil {
			w.mu.Lock()
			w.stop(fmt.Errorf("cannot write the trace: %w", err))
			w.mu.Unlock()
		}
	}
}

// Close writes what is queued and the count of dropped frames, and returns the
// error that stopped the recording, if one did. It may be called more than once.
func (w *Writer) Close() error {
	w.mu.Lock()
	if !w.closed {
		w.closed = true
		w.queue = appendStatistics(w.queue, time.Now(), w.dropped, "")
		signal(w.filled)
		signal(w.urgent)
	}
	w.mu.Unlock()
	select {
	case <-w.done:
		return w.err
	case <-time.After(closeTimeout):
		return errors.New("cannot finish the trace: the disk does not answer")
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
