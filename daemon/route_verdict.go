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
	"unique"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/stack"
)

const (
	// verdictTime is how long after its end a channel still takes a verdict.
	verdictTime = time.Minute
	// maxEnded bounds the ended channels that do: a minute's, at 136 taps a second. Past it, the oldest is dropped early.
	maxEnded = 8192
)

// A docket holds the channels that take a verdict. Its zero value is empty.
type docket struct {
	mu      sync.Mutex
	entries map[uint64]*docketEntry
	ended   []*docketEntry // the oldest first
}

// A docketEntry is small, since each tap leaves one for a minute.
type docketEntry struct {
	id        uint64
	binding   [32]byte
	tapMillis float64
	parties   unique.Handle[parties]
	decided   bool
	expires   time.Time // set when the channel ends
}

// parties is what one badge's taps at one door have in common, and is kept once.
type parties struct {
	channel api.Channel // with none of the docketEntry's fields
	serial  string
	uid     uint32
	app     string
}

func entryOf(info stack.Info, w *waiter) *docketEntry {
	p := parties{channel: *channelOf(info), uid: w.who.uid, app: w.request.App}
	if cert := info.Peer.Certificate; cert != nil {
		p.serial = printable.Serial(cert.SerialNumber)
	}
	e := &docketEntry{id: info.ID, binding: info.Binding, tapMillis: p.channel.TapMillis}
	p.channel.ID, p.channel.Binding, p.channel.TapMillis = 0, "", 0
	e.parties = unique.Make(p)
	return e
}

func (e *docketEntry) channel() *api.Channel {
	c := e.parties.Value().channel
	c.ID, c.Binding, c.TapMillis = e.id, hex.EncodeToString(e.binding[:]), e.tapMillis
	return &c
}

// enter notes that w's app has been given a channel. Call ended when that has ended.
func (k *docket) enter(info stack.Info, w *waiter) (ended func()) {
	e := entryOf(info, w)
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.entries == nil {
		k.entries = map[uint64]*docketEntry{}
	}
	k.entries[e.id] = e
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
		delete(k.entries, k.ended[0].id)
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
	case e != nil && e.parties.Value().uid != who.uid:
		return docketEntry{}, problemf(http.StatusForbidden, api.CodePermissionDenied,
			"channel %d was another user's: only the user whose app had it may give its verdict", id)
	case e == nil || binding != "" && binding != e.channel().Binding:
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

	channel := entry.channel()
	event := api.Event{
		Event: api.EventVerdict, Time: time.Now(), Reader: channel.Reader, Service: channel.Service,
		Granted: body.Granted, Reason: body.Reason, Member: body.Member, Channel: channel,
	}
	outcome := map[bool]string{true: "granted", false: "denied"}[*body.Granted]
	d.metrics.verdicts.WithLabelValues(event.Reader, event.Service, outcome).Inc()
	auditVerdict(d.log, event, entry.parties.Value())
	d.hub.publishAs(stack.Event{Kind: api.EventVerdict, Service: event.Service}, d.config(), func(stack.Event) api.Event { return event })
	writeJSON(w, http.StatusOK, event)
	return nil
}

func auditVerdict(log *slog.Logger, e api.Event, p parties) {
	var fields []slog.Attr
	add := func(key, value string) {
		if value != "" {
			fields = append(fields, slog.String(key, value))
		}
	}
	peer := e.Channel.Peer
	add("reader", e.Reader)
	add("service", e.Service)
	add("peer", peer.Name)
	add("member", e.Member)
	fields = append(fields, slog.Bool("granted", *e.Granted))
	add("reason", e.Reason)
	add("serial", p.serial)
	fields = append(fields, slog.Bool("authenticated", peer.Authenticated), slog.Uint64("channel", e.Channel.ID))
	add("user", p.app)
	log.LogAttrs(context.Background(), slog.LevelInfo, "verdict", fields...)
}
