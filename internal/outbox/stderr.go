package outbox

import (
	"bytes"
	"io"
	"os"
	"os/signal"
	"syscall"
)

// Log is the queue before the process's log. There is one, as there is one standard error.
var Log Queue

// OpenLog makes the process a server, which no reader of its log can hold up
// or kill. Where records are missing, tell is called in their turn, and must
// write past the queue. Flush [Log] before the process exits.
func OpenLog(tell func(lost uint64) error) {
	// Caught and not ignored, since commands that the process runs would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	Log.mu.Lock()
	defer Log.mu.Unlock()
	Log.tell = tell
}

var (
	// Stderr is standard error: through [Log] once that is open, with each Write as one record.
	Stderr io.Writer = queuedStderr{}
	// Unqueued is standard error for the functions that [Log] calls.
	Unqueued io.Writer = &lineWriter{out: os.Stderr}
)

type queuedStderr struct{}

func (queuedStderr) Write(p []byte) (int, error) {
	Log.mu.Lock()
	open := Log.tell != nil
	Log.mu.Unlock()
	if !open {
		return os.Stderr.Write(p)
	}
	line := bytes.Clone(p)
	Log.Put(len(line), func() error {
		_, err := Unqueued.Write(line)
		return err
	})
	return len(p), nil
}

// A lineWriter ends a line that a full disk has cut short, so that the next does not become its tail.
type lineWriter struct {
	out io.Writer
	cut bool
}

func (w *lineWriter) Write(p []byte) (int, error) {
	if w.cut {
		if _, err := io.WriteString(w.out, "\n"); err != nil {
			return 0, err
		}
	}
	n, err := w.out.Write(p)
	w.cut = 0 < n && n < len(p)
	return n, err
}
