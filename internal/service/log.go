package service

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/journal"

	"example.com/nfcsec/internal/outbox"
	"example.com/nfcsec/internal/printable"
)

const (
	// fieldPrefix keeps our fields apart from those that mean something to journald.
	fieldPrefix  = "NFCSEC_"
	maxFieldName = 64   // journald drops a longer one
	maxValue     = 4096 // characters
	// fieldOverhead is what a queued field takes beside its text.
	fieldOverhead = 32
	// The journal dates a record as it arrives, so one that waited for lateAfter says when it was made.
	lateAfter = time.Second
)

// ParseLevel reads debug, info, warn or error.
func ParseLevel(s string) (slog.Level, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(s)) != nil {
		return 0, fmt.Errorf("the log level %q is not debug, info, warn or error", s)
	}
	return level, nil
}

// NewLogger returns a logger for a server. If standard error is the journal, each
// attribute also becomes a field there: "peer" is NFCSEC_PEER. Otherwise it writes
// lines of key=value to standard error. Either way no text can break out of its value.
//
// Logging never waits: records go through [outbox.Log], which cli.Main flushes.
func NewLogger(level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	var direct, queued slog.Handler = slog.NewTextHandler(outbox.Unqueued, options), slog.NewTextHandler(outbox.Stderr, options)
	if ours, _ := journal.StderrIsJournalStream(); ours { // a malformed variable is not ours
		direct = &journalHandler{level: level, send: journal.Send, fallback: outbox.Unqueued}
		queued = &journalHandler{level: level, send: journal.Send, fallback: outbox.Unqueued, queue: &outbox.Log}
	}
	outbox.OpenLog(func(lost uint64) error {
		notice := slog.NewRecord(time.Now(), slog.LevelError, "log records were lost", 0)
		notice.AddAttrs(slog.Uint64("records", lost))
		return direct.Handle(context.Background(), notice)
	})
	return slog.New(queued)
}

type field struct{ key, value string }

type journalHandler struct {
	level    slog.Leveler
	send     func(message string, priority journal.Priority, fields map[string]string) error
	fallback io.Writer
	queue    *outbox.Queue // if nil, Handle waits for the journal
	group    string        // of further attributes, with its dot
	fields   []field
}

func (h *journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h *journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	derived := *h
	derived.fields = flatten(slices.Clone(h.fields), h.group, attrs...)
	return &derived
}

func (h *journalHandler) WithGroup(name string) slog.Handler {
	derived := *h
	derived.group += name + "."
	return &derived
}

func (h *journalHandler) Handle(_ context.Context, r slog.Record) error {
	fields := slices.Clone(h.fields)
	r.Attrs(func(a slog.Attr) bool {
		fields = flatten(fields, h.group, a)
		return true
	})
	if h.queue == nil {
		return h.write(r, fields)
	}
	r = slog.NewRecord(r.Time, r.Level, r.Message, 0) // lets go of the attributes
	size := len(r.Message)
	for _, f := range fields {
		size += len(f.key) + len(f.value) + fieldOverhead
	}
	h.queue.Put(size, func() error {
		if time.Since(r.Time) >= lateAfter {
			fields = append(fields, field{"time", r.Time.Format(time.RFC3339Nano)})
		}
		return h.write(r, fields)
	})
	return nil
}

func (h *journalHandler) write(r slog.Record, fields []field) error {
	// The message repeats the fields, since plain journalctl shows nothing else.
	var message strings.Builder
	message.WriteString(printable.Text(r.Message))
	native := map[string]string{"SYSLOG_IDENTIFIER": filepath.Base(os.Args[0])}
	for _, f := range fields {
		value := printable.Text(f.value)
		native[fieldName(f.key)] = value
		if value == "" || strings.ContainsFunc(value, func(r rune) bool { return r > '~' || strings.ContainsRune(` "=\`, r) }) {
			value = strconv.Quote(f.value)
		}
		message.WriteString(" " + printable.Text(f.key) + "=" + value)
	}
	if h.send(message.String(), priority(r.Level), native) == nil {
		return nil
	}
	// A sandbox may hide the journal's socket, and an audit record must not be lost.
	_, err := fmt.Fprintf(h.fallback, "<%d>%s\n", priority(r.Level), message.String())
	return err
}

func flatten(fields []field, group string, attrs ...slog.Attr) []field {
	for _, a := range attrs {
		switch value := a.Value.Resolve(); {
		case a.Equal(slog.Attr{}):
		case value.Kind() == slog.KindGroup && a.Key == "":
			fields = flatten(fields, group, value.Group()...)
		case value.Kind() == slog.KindGroup:
			fields = flatten(fields, group+a.Key+".", value.Group()...)
		case value.Kind() == slog.KindTime:
			fields = append(fields, field{group + a.Key, value.Time().Format(time.RFC3339)})
		default:
			fields = append(fields, field{group + a.Key, fmt.Sprintf("%.*s", maxValue, value.String())})
		}
	}
	return fields
}

func fieldName(key string) string {
	name := fieldPrefix + strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, strings.ToUpper(key))
	return name[:min(len(name), maxFieldName)]
}

func priority(level slog.Level) journal.Priority {
	switch {
	case level >= slog.LevelError:
		return journal.PriErr
	case level >= slog.LevelWarn:
		return journal.PriWarning
	case level >= slog.LevelInfo:
		return journal.PriInfo
	}
	return journal.PriDebug
}
