package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/trace"
)

func TestATraceOnADiskThatHangsStartsLateOrNotAtAll(t *testing.T) {
	for _, wanted := range []bool{true, false} {
		path := filepath.Join(t.TempDir(), "front.pcapng")
		synctest.Test(t, func(t *testing.T) {
			var tracer tracer
			log, awake, start := slog.New(slog.DiscardHandler), make(chan struct{}), time.Now()
			tracer.start(path, func() (*trace.Writer, error) {
				<-awake
				return trace.Create(path, "front")
			}, log)
			tracer.start(path, func() (*trace.Writer, error) { panic("a second opening") }, log)
			if waited := time.Since(start); waited != traceTime {
				t.Errorf("waited for %v", waited)
			}
			if !wanted {
				tracer.stopUnless("", log)
			}
			close(awake)
			synctest.Wait()
			if recording := tracer.writer.Load() != nil; recording != wanted {
				t.Errorf("recording is %v, want %v", recording, wanted)
			}
			tracer.stopUnless("", log)
		})
	}
}

func TestATraceThatCannotBeWrittenKeepsNoDoorShut(t *testing.T) {
	p, path := runPair(t, "badge-1", ""), filepath.Join(t.TempDir(), "front.pcapng")
	must(t, syscall.Mkfifo(path, 0o600))
	text := p.doorReader + fmt.Sprintf("trace = %q\n", path) + p.Service("door", "sender", "cert", "door-1")
	must(t, p.door.reload(text))
	door, _ := p.open()
	door.say(`{"event":"end"}`)
	wantText(t, p.door.logText(), "cannot trace", "not a regular file")

	must(t, errors.Join(os.Remove(path), p.door.reload(text)))
	p.open()
	must(t, p.door.Close())
	if info, err := os.Stat(path); err != nil || info.Size() < 1000 {
		t.Errorf("after a reload, the trace is %v, %v", info, err)
	}
}
