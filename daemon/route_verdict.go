package daemon

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"log/slog"
	"net/http"
	"strconv"
	"sync"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/stack"
)

const (
	// verdictTime is how long after its end a channel still takes a verdict.
	verdictTime = time.Minute
	// maxEnded bounds the ended channels that do. Past it, the oldest is dropped early.
	maxEnded = 1024
)

// A docket holds the channels that take a verdict. Its zero value is empty.
type docket struct {
	mu      sync.Mutex
	entries map[uint64]*docketEntry
	ended   []*docketEntry // the oldest first
}

type docketEntry struct {
	info    stack.Info
	uid     uint32
	app     string
	decided bool
	expires time.Time // set when the channel ends
}

// enter notes that w's app has been given a channel. Call ended when that has ended.
func (k *docket) enter(info stack.Info, w *waiter) (ended func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.entries == nil {
		k.entries = map[uint64]*docketEntry{}
	}
	e := &docketEntry{info: info, uid: w.who.uid, app: w.request.App}
	k.entries[info.ID] = e
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		e.expires, k.ended = time.Now().Add(verdictTime), append(k.ended, e)
		k.prune()
	}
}

// prune needs k.mu.
func (k *docket) prune() {
	for len(k.ended) > maxEnded || len(k.ended) > 0 && !time.Now().Before(k.ended[0].expires) {
		delete(k.entries, k.ended[0].info.ID)
		k.ended[0], k.ended = nil, k.ended[1:]
	}
}

// decide uses up a channel's one verdict. Not even root may give another user's,
// since the record names the user who decided.
func (k *docket) decide(id uint64, binding string, who *caller) (docketEntry, *problem) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.prune()
	e := k.entries[id]
	switch {
	case e != nil && e.uid != who.uid:
		return docketEntry{}, problemf(http.StatusForbidden, api.CodePermissionDenied,
			"channel %d was another user's: only the user whose app had it may give its verdict", id)
	case e == nil || binding != "" && binding != hex.EncodeToString(e.info.Binding[:]):
		return docketEntry{}, problemf(http.StatusNotFound, api.CodeNoSuchChannel,
			"there is no such channel: a verdict must come within a minute of its channel's end, and before the daemon restarts")
	case e.decided:
		return docketEntry{}, problemf(http.StatusConflict, api.CodeAlreadyDecided, "channel %d already has its verdict, which cannot be changed", id)
	}
	e.decided = true
	return *e, nil
}

// serveVerdict records what an app decided about a peer, and answers with the event.
func (d *Daemon) serveVerdict(w http.ResponseWriter, r *http.Request, who *caller) *problem {
	const example = `send one such as {"granted": false, "reason": "outside hours"}`
	var body api.VerdictRequest
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&body); {
	case err != nil:
		return problemf(http.StatusBadRequest, api.CodeBadRequest, "the body is not a verdict (%v): %s", err, example)
	case body.Granted == nil || decoder.More():
		return problemf(http.StatusBadRequest, api.CodeBadRequest, "the body must be one object that has granted: %s", example)
	case max(len(body.Reason), len(body.Member)) > api.MaxVerdictText:
		return problemf(http.StatusBadRequest, api.CodeBadRequest, "reason and member may each have %d octets: shorten them", api.MaxVerdictText)
	}
	id, _ := strconv.ParseUint(r.PathValue("id"), 10, 64) // no channel is 0
	entry, p := d.docket.decide(id, body.Binding, who)
	if p != nil {
		return p
	}

	info := entry.info
	event := api.Event{
		Event: api.EventVerdict, Time: time.Now(), Reader: info.Reader, Service: info.Service,
		Granted: body.Granted, Reason: body.Reason, Member: body.Member, Channel: channelOf(info),
	}
	outcome := map[bool]string{true: "granted", false: "denied"}[*body.Granted]
	d.metrics.verdicts.WithLabelValues(info.Reader, info.Service, outcome).Inc()
	auditVerdict(d.log, event, entry)
	d.hub.publishAs(stack.Event{Kind: api.EventVerdict, Service: info.Service, Info: &info}, d.config(), func(stack.Event) api.Event { return event })
	writeJSON(w, http.StatusOK, event)
	return nil
}

func auditVerdict(log *slog.Logger, e api.Event, entry docketEntry) {
	var fields []slog.Attr
	add := func(key, value string) {
		if value != "" {
			fields = append(fields, slog.String(key, value))
		}
	}
	peer := entry.info.Peer
	add("reader", e.Reader)
	add("service", e.Service)
	add("peer", peer.Name)
	add("member", e.Member)
	fields = append(fields, slog.Bool("granted", *e.Granted))
	add("reason", e.Reason)
	if peer.Certificate != nil {
		add("serial", printable.Serial(peer.Certificate.SerialNumber))
	}
	fields = append(fields, slog.Bool("authenticated", peer.Authenticated), slog.Uint64("channel", entry.info.ID))
	add("user", entry.app)
	log.LogAttrs(context.Background(), slog.LevelInfo, "verdict", fields...)
}
