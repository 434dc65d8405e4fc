package daemon

import (
	"context"
	"log/slog"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// audit writes an event to the log, with a field for each fact. Events hold no
// key and no message, and a peer's text goes only into fields' values.
func audit(log *slog.Logger, e stack.Event) {
	level, message := slog.LevelInfo, ""
	fields := []slog.Attr{slog.String("reader", e.Reader)}
	add := func(key, value string) {
		if value != "" {
			fields = append(fields, slog.String(key, value))
		}
	}
	addPeer := func(suite sec.Suite, peer sec.Peer) {
		if suite != 0 {
			add("suite", suite.String())
		}
		add("peer", peer.Name)
		if peer.Certificate != nil {
			add("serial", printable.Serial(peer.Certificate.SerialNumber))
		}
		fields = append(fields, slog.Bool("authenticated", peer.Authenticated))
	}
	add("service", e.Service)

	switch e.Kind {
	case stack.ReaderUp:
		message = "reader up"
	case stack.ReaderDown:
		level, message = slog.LevelError, "reader down"
		add("cause", e.Err.Error())
		add("remedy", eventOf(e).Remedy)
	case stack.PeerArrived:
		level, message = slog.LevelDebug, "peer arrived"
	case stack.PeerLeft:
		level, message = slog.LevelDebug, "peer left"
	case stack.PeerUnsuitable:
		level, message = slog.LevelWarn, "peer unsuitable"
		add("reason", string(e.Unsuitable))
		add("detail", messageOf(e.Err))
	case stack.Refused:
		level, message = slog.LevelWarn, "refused"
		addPeer(e.Refusal.Suite, e.Refusal.Peer)
		add("reason", string(e.Refusal.Reason))
		add("detail", messageOf(e.Refusal.Err))
	case stack.Opened, stack.SecretShared:
		message = "admitted"
		addPeer(e.Info.Suite, e.Info.Peer)
		add("for", map[bool]string{true: "channel", false: "secret"}[e.Kind == stack.Opened])
		fields = append(fields, slog.Uint64("channel", e.Info.ID), slog.Duration("took", e.Info.TapTime))
	case stack.Ended:
		message = "channel ended"
		add("peer", e.Info.Peer.Name)
		add("reason", string(e.End.Reason))
		add("detail", messageOf(e.End.Err))
		fields = append(fields, slog.Uint64("channel", e.Info.ID), slog.Int("unacknowledged", e.End.Unacknowledged))
	}
	add("user", e.App)
	log.LogAttrs(context.Background(), level, message, fields...)
}
