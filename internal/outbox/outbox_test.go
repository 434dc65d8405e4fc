package outbox

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// An output takes a record for each element of turns, and fails with it.
type output struct {
	Queue
	turns   chan error
	written []string
}

func newOutput() *output {
	o := &output{turns: make(chan error, 100)}
	o.tell = func(lost uint64) error { return o.write(fmt.Sprint(lost, " lost")) }
	return o
}

func (o *output) write(text string) error {
	err := <-o.turns
	if err == nil {
		o.written = append(o.written, text)
	}
	return err
}

// put queues records of which three fit.
func (o *output) put(texts ...string) {
	for _, text := range texts {
		o.Put(maxQueued/3-overhead, func() error { return o.write(text) })
	}
	synctest.Wait()
}

func (o *output) want(t *testing.T, lost uint64, fault string, written ...string) {
	t.Helper()
	synctest.Wait()
	if gotLost, err := o.Health(); gotLost != lost || !strings.Contains(fmt.Sprint(err), fault) || !slices.Equal(o.written, written) {
		t.Errorf("got %q, %d lost and %v; want %q, %d and %s", o.written, gotLost, err, written, lost, fault)
	}
}

func TestAStalledOutputLosesTheNewestRecordsAndIsToldWhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, start := newOutput(), time.Now()
		o.put("a", "b", "c", "d", "e")
		o.want(t, 2, "<nil>")
		o.Flush(time.Minute)
		if waited := time.Since(start); waited != time.Minute {
			t.Errorf("all that took %v", waited)
		}
		o.want(t, 2, "nothing for 1m0s")

		o.turns <- nil
		o.want(t, 2, "<nil>", "a")
		o.put("f", "g")
		close(o.turns)
		o.Flush(time.Minute)
		o.want(t, 3, "<nil>", "a", "b", "c", "2 lost", "f", "1 lost")
	})
}

func TestAnOutputThatFailsIsToldOnceItWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOutput()
		for range 3 { // a; the notice; b
			o.turns <- syscall.ENOSPC
		}
		o.put("a", "b")
		o.want(t, 2, "no space")
		close(o.turns)
		o.put("c", "d")
		o.want(t, 2, "<nil>", "2 lost", "c", "d")
	})
}

type smallDisk struct {
	data []byte
	room int
}

func (d *smallDisk) Write(p []byte) (int, error) {
	n := min(len(p), d.room-len(d.data))
	if d.data = append(d.data, p[:n]...); n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestALineThatWasCutShortIsEnded(t *testing.T) {
	disk := &smallDisk{room: 6}
	w := &lineWriter{out: disk}
	for i, line := range []string{"one\n", "two\n", "three\n"} {
		if _, err := w.Write([]byte(line)); errors.Is(err, syscall.ENOSPC) != (i > 0) {
			t.Errorf("%q: %v", line, err)
		}
	}
	disk.room = 100
	fmt.Fprint(w, "four\n")
	fmt.Fprint(w, "five\n")
	if want := "one\ntw\nfour\nfive\n"; string(disk.data) != want {
		t.Errorf("got %q, want %q", disk.data, want)
	}
}
