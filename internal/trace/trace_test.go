package trace

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

var symm = drivers.Frame{Layer: drivers.LayerLLCP, Role: drivers.Initiator, Sent: true, Data: []byte{0, 0}}

// readAll returns the records, each with its own copy of the frame, and the error that ended them.
func readAll(file []byte) (all []Record, err error) {
	for r := NewReader(bytes.NewReader(file)); ; {
		rec, err := r.Next()
		if err != nil {
			return all, err
		}
		if rec.Frame != nil {
			f := *rec.Frame
			f.Data = bytes.Clone(f.Data)
			rec.Frame = &f
		}
		all = append(all, rec)
	}
}

func record(t *testing.T, path, reader string, frames ...drivers.Frame) []byte {
	t.Helper()
	w, err := Create(path, reader)
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range frames {
		w.Observe(f)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestEveryKindOfFrameComesBack(t *testing.T) {
	var frames []drivers.Frame
	for i := range 64 {
		frames = append(frames, drivers.Frame{
			Layer: drivers.Layer(i & 1), Role: drivers.Mode(1 + i>>1&1), Sent: i&4 != 0, Recovery: i&8 != 0,
			Rate: rates[i>>4], Data: bytes.Repeat([]byte{byte(i)}, i),
		})
	}
	path := filepath.Join(t.TempDir(), "t.pcapng")
	got, err := readAll(record(t, path, "front", frames...))
	if !errors.Is(err, io.EOF) || len(got) != len(frames) {
		t.Fatalf("read %d records, then %v", len(got), err)
	}
	for i, rec := range got {
		if !reflect.DeepEqual(*rec.Frame, frames[i]) || rec.Reader != "front" {
			t.Errorf("read %+v from %q, want %+v", *rec.Frame, rec.Reader, frames[i])
		}
	}
	if info, _ := os.Stat(path); info.Mode() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestAnEarlierTraceIsKept(t *testing.T) {
	for _, cut := range []int{0, 1, 30} {
		path := filepath.Join(t.TempDir(), "t.pcapng")
		first := record(t, path, "first", symm)
		if err := errors.Join(os.Truncate(path, int64(len(first)-cut)), os.Chmod(path, 0o644)); err != nil {
			t.Fatal(err)
		}
		got, err := readAll(record(t, path, "second", symm))
		if !errors.Is(err, io.EOF) || len(got) != 2 || got[0].Reader != "first" || got[1].Reader != "second" || got[0].Source == got[1].Source {
			t.Errorf("cut by %d: read %+v, then %v", cut, got, err)
		}
		if info, _ := os.Stat(path); info.Mode() != 0o600 {
			t.Errorf("the mode is %v", info.Mode())
		}
	}
}

func TestCreateLeavesOtherFilesAlone(t *testing.T) {
	dir := t.TempDir()
	refused := func(name, want string) {
		t.Helper()
		if _, err := Create(filepath.Join(dir, name), "r"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
	good := record(t, filepath.Join(dir, "good"), "r", symm)
	ethernet := appendSection(nil, "eth0")
	ethernet[le.Uint32(ethernet[4:])+8] = 1
	for name, c := range map[string]struct{ content, want string }{
		"text":     {"socket = \"/run/nfcsec.sock\"\n", "not a trace"},
		"short":    {"x", "not a trace"},
		"ethernet": {string(ethernet), "not a trace"},
		"damaged":  {string(good) + strings.Repeat("\x00", 40), "damaged"},
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(c.content), 0o644); err != nil {
			t.Fatal(err)
		}
		refused(name, c.want)
		if after, _ := os.ReadFile(filepath.Join(dir, name)); string(after) != c.content {
			t.Errorf("%s was changed", name)
		}
	}
	if err := errors.Join(os.Symlink("good", filepath.Join(dir, "link")), syscall.Mkfifo(filepath.Join(dir, "fifo"), 0o600)); err != nil {
		t.Fatal(err)
	}
	refused("link", "symbolic link")
	refused("fifo", "not a regular file")
	refused("absent/t", "no such file")

	w, err := Create(filepath.Join(dir, "good"), "r")
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	refused("good", "another reader")
}

// A disk is a file in memory whose writes can be held up or made to fail.
type disk struct {
	bytes.Buffer
	stall chan struct{}
	err   error
}

func (d *disk) Close() error { return nil }

func (d *disk) Write(p []byte) (int, error) {
	if d.stall != nil {
		<-d.stall
	}
	if d.err != nil {
		return 0, d.err
	}
	return d.Buffer.Write(p)
}

func count(records []Record) (frames, dropped int) {
	for _, rec := range records {
		if rec.Frame != nil {
			frames++
		}
		dropped += int(rec.Dropped)
	}
	return frames, dropped
}

func TestASlowDiskDropsFramesAndSaysWhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		w, _ := newWriter(d, maxFile, "r")
		d.stall = make(chan struct{})
		const n = 100_000
		start := time.Now()
		for range n {
			w.Observe(symm)
		}
		if time.Since(start) != 0 || len(w.queue) > maxQueue+reserve {
			t.Errorf("Observe waited %v and queued %d octets", time.Since(start), len(w.queue))
		}
		close(d.stall)
		time.Sleep(time.Second)
		w.Observe(symm)
		if err := w.Close(); err != nil {
			t.Fatal(err)
		}
		got, _ := readAll(d.Bytes())
		frames, dropped := count(got)
		if last := got[len(got)-1]; last.Frame == nil || last.Dropped == 0 || frames+dropped != n+1 {
			t.Errorf("%d frames and %d dropped of %d; the last record is %+v", frames, dropped, n+1, last)
		}
	})
}

func TestTheFileIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		w, _ := newWriter(d, 4096, "r")
		for range 1000 {
			w.Observe(symm)
		}
		if stopped, closed := <-w.Stopped(), w.Close(); !errors.Is(stopped, errFull) || !errors.Is(closed, errFull) {
			t.Errorf("Stopped gave %v, Close %v", stopped, closed)
		}
		got, err := readAll(d.Bytes())
		if frames, dropped := count(got); d.Len() > 4096 || frames < 80 || frames+dropped != 1000 || !errors.Is(err, io.EOF) {
			t.Errorf("%d octets hold %d frames and %d dropped, then %v", d.Len(), frames, dropped, err)
		}
	})
}

func TestABrokenDiskIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		w, _ := newWriter(d, maxFile, "r")
		d.err = syscall.ENOSPC
		w.Observe(symm)
		if stopped, closed := <-w.Stopped(), w.Close(); !errors.Is(stopped, syscall.ENOSPC) || !errors.Is(closed, syscall.ENOSPC) {
			t.Errorf("Stopped gave %v, Close %v", stopped, closed)
		}

		d = new(disk)
		w, _ = newWriter(d, maxFile, "r")
		d.stall = make(chan struct{})
		defer close(d.stall)
		if err := w.Close(); err == nil {
			t.Error("Close succeeded on a disk that hangs")
		}
	})
}

func TestFramesReachTheDiskWithoutClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		w, _ := newWriter(d, maxFile, "r")
		defer w.Close()
		w.Observe(symm)
		time.Sleep(flushDelay)
		synctest.Wait()
		if got, _ := readAll(d.Bytes()); len(got) != 1 || time.Since(got[0].Time) != flushDelay {
			t.Errorf("read %+v", got)
		}
	})
}

func TestACutFileIsReadAsFarAsItGoes(t *testing.T) {
	head := appendSection(nil, "r")
	packet := appendPacket(nil, time.Now(), symm, 0)
	file := append(bytes.Clone(head), bytes.Repeat(packet, 3)...)
	for n := len(head); n <= len(file); n++ {
		want := ErrCut
		if (n-len(head))%len(packet) == 0 {
			want = io.EOF
		}
		if got, err := readAll(file[:n]); len(got) != (n-len(head))/len(packet) || !errors.Is(err, want) {
			t.Errorf("%d octets: %d records, then %v", n, len(got), err)
		}
	}
}

// bigEndian is what a big-endian machine's editcap could write: microseconds, and no options.
var bigEndian, _ = hex.DecodeString("0a0d0d0a0000001c1a2b3c4d00010000ffffffffffffffff0000001c" +
	"000000010000001400930000000000000000" + "0014" +
	"00000006000000280000000000000000001e848100000006000000060101020000000000" + "00000028")

func TestOtherByteOrderAndClock(t *testing.T) {
	got, err := readAll(bigEndian)
	if len(got) != 1 || !errors.Is(err, io.EOF) || !got[0].Time.Equal(time.Unix(2, 1000)) || !reflect.DeepEqual(*got[0].Frame, symm) {
		t.Errorf("read %+v, then %v", got, err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(bigEndian)
	f.Add(appendStatistics(appendPacket(appendSection(nil, "r"), time.Unix(1, 0), symm, 3), time.Unix(2, 0), 5, "full"))
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _ := readAll(file)
		octets := 0
		for _, rec := range records {
			if rec.Frame != nil {
				octets += headerLen + len(rec.Frame.Data)
			}
		}
		if octets > len(file) {
			t.Errorf("%d octets of frames came out of %d", octets, len(file))
		}
	})
}

func BenchmarkObserve(b *testing.B) {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		b.Fatal(err)
	}
	w, _ := newWriter(null, 1<<62, "r")
	defer w.Close()
	f := drivers.Frame{Role: drivers.Initiator, Data: make([]byte, 254)}
	b.ReportAllocs()
	for b.Loop() {
		w.Observe(f)
	}
}
