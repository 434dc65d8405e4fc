package members

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestASourceFollowsItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		s := &Source{Path: filepath.Join(t.TempDir(), "members.csv"), Log: slog.New(slog.NewTextHandler(&log, nil))}
		// Each version has the same time of modification, as after cp -p.
		write := func(text string) {
			t.Helper()
			if os.WriteFile(s.Path, []byte(text), 0o600) != nil || os.Chtimes(s.Path, time.Time{}, time.Unix(1e9, 0)) != nil {
				t.Fatal("cannot write", s.Path)
			}
		}
		want := func(reason, logged string) {
			t.Helper()
			log.Reset()
			s.Current()
			got := s.Current().Decide("b", "front", time.Now())
			if got.Reason != reason || strings.Count(log.String(), logged) != 1 {
				t.Errorf("got %+v, want %q, and %q once in:\n%s", got, reason, logged, &log)
			}
		}
		want(NoFile, "nobody gets in")
		write("")
		want(NoFile, "nobody gets in")
		write("badge,status\nb,active\n")
		want("allowed", "badges=1")
		// Within one step of the file system's clock, a second change leaves the same stamp.
		write("badge,status\nb,stolen\n")
		if info, err := os.Stat(s.Path); err == nil {
			s.stamp = stampOf(info)
		}
		want("the status is stolen", "badges=1")
		time.Sleep(2 * settleTime)
		s.Current()
		write("badge\nb\n")
		want("allowed", "badges=1")
		write("badge,stauts\nb,lost\n")
		want("allowed", "the last good one stays in use")
		write(strings.Repeat("x", maxSize+1))
		want("allowed", "larger than the limit")
		_ = os.Remove(s.Path)
		want("allowed", "the last good one stays in use")
		write("badge,days\nb,Mnday\n")
		want(Faulty, "line=2 badge=b")
	})
}
