package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// audit holds a finished run to what must be true on any field.
func (w *world) audit() {
	exchanges := w.auditAir()
	for _, e := range w.ends {
		if w.harsh() { // where a card may fall silent so often, before any link, that this is reported
			e.events = slices.DeleteFunc(e.events, func(event stack.Event) bool {
				return event.Unsuitable == stack.NotDEP && strings.Contains(event.Err.Error(), "falls silent")
			})
		}
		if story := storyOf(e.events); !wellTold.MatchString(story) {
			w.complain("the %v's events are out of order: %s", e.role, story)
		}
		e.auditBlame()
		for _, s := range e.sessions {
			theirs := e.peer().find(func(other *session) bool { return other.info.Binding == s.info.Binding })
			e.auditDelivery(s, theirs)
			e.auditEnd(s, theirs)
			// This also shows that the eavesdropper missed nothing.
			if x := exchanges[s.info.Binding]; theirs != nil && (x == nil || x.messages[e.role] < len(theirs.received)) {
				w.complain("what the %v received in session %d was not on the air", e.peer().role, theirs.info.ID)
			}
		}
	}
}

// wellTold is the order of a reader's events: each arrival has one departure and at
// most one outcome, and each channel one end.
var wellTold = regexp.MustCompile(`^reader-up (peer-arrived (peer-unsuitable )*(open end |secret |refused )?peer-left )*$`)

func storyOf(events []stack.Event) string {
	var story strings.Builder
	for _, e := range events {
		story.WriteString(string(e.Kind) + " ")
	}
	return story.String()
}

// auditDelivery compares what an app sent with what the other got. theirs is nil
// if the link ended between the two ends' last steps of the handshake.
func (e *end) auditDelivery(s, theirs *session) {
	var arrived [][]byte
	if theirs != nil {
		arrived = theirs.received
	}
	complain := e.complainOf(s)
	switch {
	case theirs == nil && (e.role == sec.Sender || len(s.received) > 0):
		complain("the peer has no such session")
	case theirs != nil && (!bytes.Equal(s.secret, theirs.secret) || e.world.secret == (s.secret == nil)):
		complain("the secrets are %x and %x", s.secret, theirs.secret)
	case len(arrived) > len(s.sent) || !slices.EqualFunc(arrived, s.sent[:len(arrived)], bytes.Equal):
		complain("the %d messages that arrived are not the first of the %d sent", len(arrived), len(s.sent))
	case s.end.Acknowledged+s.end.Unacknowledged != len(s.sent):
		complain("%d messages were sent, and the end is %+v", len(s.sent), s.end)
	case s.end.Acknowledged > len(arrived):
		complain("%d messages count as acknowledged, and %d arrived", s.end.Acknowledged, len(arrived))
	case s.end.Reason == stack.Closed && s.end.Unacknowledged > 0,
		s.end.Reason == stack.PeerClosed && theirs != nil && theirs.end.Reason == stack.Closed && s.end.Acknowledged != len(arrived):
		complain("a graceful end left messages in doubt: %d arrived, and the end is %+v", len(arrived), s.end)
	}
}

func (e *end) auditEnd(s, theirs *session) {
	w, complain := e.world, e.complainOf(s)
	switch {
	case s.over.IsZero():
		complain("the app did not get it")
	case !s.again && w.refuser != 0:
		complain("the %v admits nobody", w.refuser)
	case !s.again && s.over.Sub(w.removed) > linkTimeout:
		complain("it ended %v after the removal", s.over.Sub(w.removed))
	case !s.again || s != e.nextTap():
	case theirs == nil, !w.secret && (len(s.received) != 1 || s.end.Unacknowledged > 0 || !graceful(s.end)):
		complain("the next tap failed: %d messages arrived, and the end is %+v", len(s.received), s.end)
	}
}

func graceful(end stack.End) bool {
	return end.Reason == stack.Closed || end.Reason == stack.PeerClosed
}

// auditBlame checks that an honest peer is not blamed for the field. One that is
// slow enough may time out, and the ERROR that it then gets ends its side.
func (e *end) auditBlame() {
	w := e.world
	told := slices.ContainsFunc(e.peer().events, func(event stack.Event) bool { return event.Kind == stack.Refused })
	for _, event := range e.events {
		var reason string
		switch event.Kind {
		case stack.Refused:
			reason = string(event.Refusal.Reason)
		case stack.Ended:
			reason = string(event.End.Reason)
		case stack.PeerUnsuitable:
			reason = string(event.Unsuitable)
		}
		fair := map[string]bool{
			"": true, "closed": true, "peer-closed": true, "link-lost": true, "timeout": w.harsh(), "shutdown": w.repeater != 0,
			"not-allowed": w.refuser == e.role, "rejected-by-peer": told, "protocol-error": told && event.Kind == stack.Ended,
		}
		if !fair[reason] {
			w.complain("the %v blames its peer: %s", e.role, describe(event))
		}
	}
}

func (e *end) complainOf(s *session) func(format string, args ...any) {
	return func(format string, args ...any) {
		e.world.complain("session %d of the %v: %s", s.info.ID, e.role, fmt.Sprintf(format, args...))
	}
}

func describe(e stack.Event) string {
	switch {
	case e.Refusal != nil:
		return fmt.Sprintf("%s: %v", e.Kind, e.Refusal)
	case e.End != nil:
		return fmt.Sprintf("%s: %+v", e.Kind, *e.End)
	case e.Err != nil:
		return fmt.Sprintf("%s: %v", e.Kind, e.Err)
	}
	return string(e.Kind)
}

// timeline returns the run's frames and events, a line each.
func (w *world) timeline() string {
	type line struct {
		at   time.Duration
		text string
	}
	lines := []line{{w.removed.Sub(w.start), "the peer is removed"}}
	for i, f := range w.air {
		lines = append(lines, line{f.at, fmt.Sprintf("%4d %-9v %-6v %3d octets  % .12x", i, f.from, f.fate, len(f.data), f.data)})
	}
	for _, e := range w.ends {
		for _, event := range e.events {
			lines = append(lines, line{event.Time.Sub(w.start), fmt.Sprintf("%v: %s", e.role, describe(event))})
		}
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, l := range lines {
		fmt.Fprintf(&text, "%10.6f %s\n", l.at.Seconds(), l.text)
	}
	return text.String()
}
