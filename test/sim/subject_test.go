package sim

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// A subject is one whole stack, in a field with a foreign peer.
type subject struct {
	*stack.Stack
	t *testing.T
	layout
	role  sec.Role
	site  site
	field *field.Field
	peer  *peer

	mu     sync.Mutex
	events []stack.Event
}

// examine runs test in a bubble, with the peer's link up and no app waiting. Whatever
// the test has had the peer do, an honest one must then be served, and nothing be left over.
func examine(t *testing.T, site site, l layout, role sec.Role, test func(*subject)) {
	synctest.Test(t, func(t *testing.T) {
		s := &subject{t: t, layout: l, role: role, site: site, field: field.New(field.Options{AirTime: true, Silent: true})}
		var err error
		s.Stack, err = stack.New(site.config(l, role, s.field.Radio()), func(e stack.Event) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.events = append(s.events, e)
		})
		must(t, err)
		defer func() {
			if s.peer != nil {
				s.peer.leave()
			}
			s.Close()
			if story := storyOf(s.events); !wellTold.MatchString(story) {
				t.Errorf("the events are out of order: %s", story)
			}
			for _, e := range s.events {
				if t.Failed() {
					t.Log(e.Time.Format("04:05.000"), describe(e))
				}
			}
		}()
		s.nextPeer()
		test(s)

		s.nextPeer()
		channel, keys := s.open()
		s.takeTurn(keys)
		s.peer.send(s.seal(keys, "honest")...)
		if message, err := channel.Receive(s.within(patience)); string(message) != "honest" {
			t.Errorf("the next peer's message came as %q, %v", message, err)
		}
	})
}

// inRoles examines a stack in each of the roles, on both carriers and at either end of the link.
func inRoles(t *testing.T, test func(*subject), roles ...sec.Role) {
	site := newSite(t)
	for _, role := range roles {
		for _, l := range depLayouts {
			if l.suite == sec.PSK {
				t.Run(fmt.Sprint(role, "-", l.carrier, "-", l.mode(role)), func(t *testing.T) { examine(t, site, l, role, test) })
			}
		}
	}
}

func inBothRoles(t *testing.T, test func(*subject)) { inRoles(t, test, sec.Sender, sec.Recipient) }

// nextPeer swaps the peer for a new one, which the old may delay by the link's time-out.
func (s *subject) nextPeer() {
	s.t.Helper()
	limit := 100 * ms
	if s.peer != nil {
		limit += linkTimeout
		if s.peer.stalling.Load() {
			limit += 600 * ms // which it was granted
		}
		s.peer.leave()
	}
	if s.peer = arrive(s.field, s.layout, opposite(s.role), limit); s.peer == nil {
		s.t.Fatalf("a new peer got no link in %v", limit)
	}
}

func (s *subject) within(limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(s.t.Context(), limit)
	s.t.Cleanup(cancel)
	return ctx
}

// wait has an app wait for a channel, and the peer connect.
func (s *subject) wait() *stack.Wait {
	s.t.Helper()
	wait, err := s.Wait(stack.Request{Service: service})
	must(s.t, err)
	if s.peer.conn == nil {
		must(s.t, s.peer.connect())
	}
	return wait
}

func (s *subject) credentials() *sec.Config { return s.site.security(s.peer.role, s.suite) }

// open returns the app's and the peer's ends of a channel.
func (s *subject) open() (*stack.Channel, *sec.Channel) {
	s.t.Helper()
	return s.finish(s.wait(), s.peer)
}

// finish has the peer run a handshake over t, which must give the waiting app a channel.
func (s *subject) finish(wait *stack.Wait, t sec.Transport) (*stack.Channel, *sec.Channel) {
	s.t.Helper()
	session, err := s.peer.handshake(t, sec.SCH, s.credentials())
	must(s.t, err)
	result, refused, err := wait.Next(s.within(patience))
	if result.Channel == nil || result.Info.Binding != session.Binding {
		s.t.Fatalf("the app got %+v, refusal %+v, error %v", result, refused, err)
	}
	return result.Channel, session.Channel
}

func (s *subject) takeTurn(keys *sec.Channel) []byte {
	s.t.Helper()
	data, err := s.peer.takeTurn(keys)
	must(s.t, err)
	return data
}

func (s *subject) seal(keys *sec.Channel, data string) []byte {
	s.t.Helper()
	pdu, err := keys.Seal([]byte(data))
	must(s.t, err)
	return pdu
}

// wantPDU checks the whole of the stack's next PDU.
func (s *subject) wantPDU(want ...byte) {
	s.t.Helper()
	if got := s.peer.next(patience); !bytes.Equal(got, want) {
		s.t.Fatalf("the stack sent [% x], want [% x]", got, want)
	}
}

// wantStart checks how the stack's next PDU starts, and returns it.
func (s *subject) wantStart(want ...byte) []byte {
	s.t.Helper()
	got := s.peer.next(patience)
	if !bytes.HasPrefix(got, want) {
		s.t.Fatalf("the stack sent [% x], want [% x ...]", got, want)
	}
	return got
}

func (s *subject) wantSilence(period time.Duration) {
	s.t.Helper()
	if got := s.peer.next(period); got != nil {
		s.t.Fatalf("the stack sent [% x], want nothing", got)
	}
}

func (s *subject) wantRefusal(wait *stack.Wait, within time.Duration, reason sec.Reason) {
	s.t.Helper()
	defer wait.Cancel()
	if _, refused, err := wait.Next(s.within(within)); refused == nil || refused.Refusal.Reason != reason {
		s.t.Fatalf("the app got refusal %+v, error %v; want a refusal as %s", refused, err, reason)
	}
}

// wantEnd checks how and when a channel ends, and all that its app gets.
func (s *subject) wantEnd(c *stack.Channel, within time.Duration, reason stack.EndReason, messages ...string) stack.End {
	s.t.Helper()
	select {
	case <-c.Done():
	case <-time.After(within):
		s.t.Fatalf("the channel has not ended in %v; want %s", within, reason)
	}
	var got []string
	for message, err := c.Receive(s.t.Context()); err == nil; message, err = c.Receive(s.t.Context()) {
		got = append(got, string(message))
	}
	if end := c.Wait(); end.Reason != reason || !slices.Equal(got, messages) {
		s.t.Fatalf("the channel gave %q and ended as %+v; want %q and %s", got, end, messages, reason)
	}
	return c.Wait()
}

func (s *subject) isTarget() bool { return s.mode(s.role) == drivers.Target }
