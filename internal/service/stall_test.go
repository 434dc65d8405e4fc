package service

import (
	"context"
	"log/slog"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coreos/go-systemd/v22/journal"

	"example.com/nfcsec/internal/outbox"
)

func TestAStalledJournalHoldsNothingUpAndLateRecordsKeepTheirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var queue outbox.Queue
		var got []map[string]string
		awake, start := make(chan struct{}), time.Now()
		log := slog.New(&journalHandler{level: slog.LevelInfo, queue: &queue, send: func(_ string, _ journal.Priority, fields map[string]string) error {
			<-awake
			got = append(got, fields)
			return nil
		}})
		const records = 20_000
		for i := range records {
			log.Info("admitted", "channel", i)
		}
		time.Sleep(time.Minute)
		close(awake)
		queue.Flush(time.Minute)
		log.Info("admitted")
		queue.Flush(time.Minute)

		if lost, fault := queue.Health(); lost == 0 || int(lost)+len(got) != records+1 || fault != nil {
			t.Fatalf("%d records arrived and %d are lost; %v", len(got), lost, fault)
		}
		if late, prompt := got[1], got[len(got)-1]; late["NFCSEC_CHANNEL"] != "1" || late["NFCSEC_TIME"] != start.Format(time.RFC3339Nano) || prompt["NFCSEC_TIME"] != "" {
			t.Errorf("a late record is %v, and a prompt one %v", late, prompt)
		}
	})
}

func TestAReloadThatHangsDoesNotKeepAServerFromStopping(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	hangups := make(Hangups, 1)
	hangups <- os.Interrupt
	var log logBuffer
	hangups.Run(ctx, slog.New(slog.NewTextHandler(&log, nil)), func() error {
		stop()
		<-t.Context().Done()
		return nil
	})
	log.expect(t, "reloaded", 0)
}
