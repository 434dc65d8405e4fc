package sim

import (
	"context"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// An end is one stack, and an app that serves every peer that comes.
type end struct {
	*stack.Stack
	world *world
	role  sec.Role
	radio *field.Radio

	events   []stack.Event
	sessions []*session
	refused  bool
	again    bool // the link came up after the removal
}

// A session is a channel or a secret, as one app saw it.
type session struct {
	info     stack.Info
	again    bool
	secret   []byte
	sent     [][]byte // what Send took
	received [][]byte
	end      stack.End
	over     time.Time
}

func (e *end) peer() *end { return e.world.ends[opposite(e.role)-sec.Sender] }

func (e *end) served() bool {
	return e.refused || e.find(func(s *session) bool { return !s.over.IsZero() }) != nil
}

func (e *end) servedAgain() bool { return e.nextTap() != nil && !e.nextTap().over.IsZero() }

// nextTap returns the first session after the removal.
func (e *end) nextTap() *session { return e.find(func(s *session) bool { return s.again }) }

func (e *end) find(is func(*session) bool) *session {
	if i := slices.IndexFunc(e.sessions, is); i >= 0 {
		return e.sessions[i]
	}
	return nil
}

func (e *end) start(t *testing.T, site site) {
	w := e.world
	cfg := site.config(w.layout, e.role, e.radio)
	cfg.Readers[0].MIU, cfg.Readers[0].Repeat = w.miu, w.repeater == e.role
	if w.refuser == e.role {
		cfg.Services[0].Security.Allow = func(sec.Peer) (ok bool) {
			w.locked(func() { ok = e.again })
			return ok
		}
	}
	var err error
	e.Stack, err = stack.New(cfg, e.note)
	must(t, err)
	w.apps.Go(e.serve)
}

func (e *end) note(event stack.Event) {
	e.world.locked(func() {
		e.events = append(e.events, event)
		switch event.Kind {
		case stack.PeerArrived:
			e.again = !e.world.removed.IsZero()
		case stack.Opened, stack.SecretShared:
			e.sessions = append(e.sessions, &session{info: *event.Info, again: e.again})
		case stack.Refused:
			e.refused = true
			e.world.signal()
		}
	})
}

// serve takes one result after another until the stack stops.
func (e *end) serve() {
	w := e.world
	time.Sleep(w.scripts[e.role].late)
	for {
		wait, err := e.Wait(stack.Request{Service: service, Secret: w.secret})
		if err != nil {
			return
		}
		result, refused, err := wait.Next(context.Background())
		for refused != nil {
			result, refused, err = wait.Next(context.Background())
		}
		if err != nil {
			return
		}
		var s *session
		w.locked(func() { s = e.sessions[result.Info.ID-1] })
		if s.secret = result.Secret; result.Channel != nil {
			e.talk(s, result.Channel)
		}
		w.locked(func() { s.over = time.Now() })
		w.signal()
	}
}

// talk follows the script until the channel ends.
func (e *end) talk(s *session, c *stack.Channel) {
	scripts := e.world.scripts
	if s.again {
		scripts = dialogue
	}
	own, expected := scripts[e.role], len(scripts[opposite(e.role)].messages)

	allRead, readerDone := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(readerDone)
		for {
			if len(s.received) == expected {
				close(allRead)
			}
			message, err := c.Receive(context.Background())
			if err != nil {
				return
			}
			s.received = append(s.received, message)
		}
	}()

	for i, m := range own.messages {
		if m.pause > 0 {
			select {
			case <-time.After(m.pause):
			case <-c.Done():
			}
		}
		message := content(e.role, i, m.size)
		if c.Send(context.Background(), message) != nil {
			break
		}
		s.sent = append(s.sent, message)
	}
	switch own.ending {
	case afterWriting:
		c.End(stack.Closed)
	case afterReading:
		select {
		case <-allRead:
			c.End(stack.Closed)
		case <-readerDone:
		}
	}
	s.end = c.Wait()
	<-readerDone
}
