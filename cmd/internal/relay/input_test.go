package relay

import (
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestACommandsInputEndsBetweenTwoMessages(t *testing.T) {
	for _, size := range []int{1, 4096, 4097, 10_000, 30_000, 32_768} {
		for limit, want := range map[time.Duration]error{50 * time.Millisecond: os.ErrDeadlineExceeded, time.Hour: os.ErrClosed} {
			r, w, err := os.Pipe()
			if err != nil {
				t.Fatal(err)
			}
			in := &input{pipe: w, kill: func() { t.Error("the command was killed") }}
			if limit == time.Hour {
				go func() { // once the pipe is full
					for unread, last := 0, -1; unread == 0 || unread != last; time.Sleep(10 * time.Millisecond) {
						last = unread
						unread, _ = unix.IoctlGetInt(int(r.Fd()), unix.TIOCINQ)
					}
					in.Close()
				}()
			}
			for err == nil {
				err = in.write(make([]byte, size), limit)
			}
			if next := in.write([]byte("after a gap"), limit); !errors.Is(err, want) || !errors.Is(next, os.ErrClosed) {
				t.Errorf("got %v and then %v, want %v first", err, next, want)
			}
			in.Close()
			if got, _ := io.ReadAll(r); len(got) == 0 || len(got)%size != 0 {
				t.Errorf("of messages of %d octets, the command got %d", size, len(got))
			}
			r.Close()
		}
	}
}
