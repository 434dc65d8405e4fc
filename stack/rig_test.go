package stack_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/testpki"
)

// A layout is a carrier, and the NFC-DEP role of the door, which is the Sender.
type layout struct {
	carrier stack.Carrier
	door    drivers.Mode
}

// inEveryLayout runs a test on the fake clock, once for each layout.
func inEveryLayout(t *testing.T, test func(*testing.T, *world)) {
	for _, carrier := range []stack.Carrier{stack.DEP, stack.LLCP} {
		for _, door := range []drivers.Mode{drivers.Initiator, drivers.Target} {
			t.Run(fmt.Sprintf("%v, sender is %v", carrier, door), func(t *testing.T) {
				inLayout(t, layout{carrier, door}, test)
			})
		}
	}
	t.Run("apdu", func(t *testing.T) { inLayout(t, phone, test) })
}

func inLayout(t *testing.T, l layout, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, layout: l, field: field.New(field.Options{}), ca: testpki.NewCA(t, "site")}
		w.door = w.node("door-1", sec.Sender, l.door)
		w.badge = w.node("badge-1", sec.Recipient, drivers.Both&^l.door)
		test(t, w)
	})
}

var (
	plainLLCP = layout{stack.LLCP, drivers.Initiator}
	phone     = layout{stack.APDU, drivers.Initiator}
)

// A world is a door and a badge that have not been started, so that a test can change them first.
type world struct {
	t *testing.T
	layout
	field       *field.Field
	ca          *testpki.Identity
	door, badge *node
}

// A node is one stack, with a reader "front" and a service "door".
type node struct {
	t *testing.T
	*stack.Stack
	config stack.Config

	mu     sync.Mutex
	radio  *field.Radio // the one that was opened last
	opens  int
	events []stack.Event
}

func (w *world) node(name string, role sec.Role, mode drivers.Mode) *node {
	n := &node{t: w.t}
	n.config = stack.Config{
		Readers:  []stack.Reader{{Name: "front", Mode: mode, Carrier: w.carrier, Open: n.opener(w.field)}},
		Services: []stack.Service{{Name: "door", Role: role, Security: w.security(w.ca.Leaf(name))}},
	}
	return n
}

func (n *node) opener(f *field.Field) drivers.Opener {
	return func(context.Context, drivers.Mode) (drivers.Device, error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.radio = f.Radio()
		n.opens++
		return n.radio, nil
	}
}

func (w *world) security(id *testpki.Identity) *sec.Config {
	verifier, err := pki.New(pki.Config{CAs: testpki.Certificates(w.ca)})
	must(w.t, err)
	w.t.Cleanup(func() { verifier.Close() })
	return &sec.Config{Suites: []sec.Suite{sec.Cert}, Certificate: id.Certificate, Signer: id.Key, Verifier: verifier}
}

// use gives both ends a suite, and what it needs.
func (w *world) use(suites ...sec.Suite) {
	key := bytes.Repeat([]byte{7}, 16)
	w.door.security().Suites, w.badge.security().Suites = suites, suites
	w.door.security().PeerKeys, w.badge.security().PSK = sec.KeyRing{{Name: "badge-1", Key: key}}, key
}

func (w *world) start() { w.door.start(); w.badge.start() }

// open starts what has not been started, and returns both ends of a channel.
func (w *world) open() (door, badge *stack.Channel) {
	w.t.Helper()
	w.start()
	a, b := w.door.wait(stack.Request{}), w.badge.wait(stack.Request{})
	return result(w.t, a).Channel, result(w.t, b).Channel
}

// lift takes the badge away for long enough that both ends notice.
func (w *world) lift() {
	w.badge.lastRadio().Leave()
	time.Sleep(5 * time.Second)
	w.badge.lastRadio().Enter()
}

func (n *node) security() *sec.Config { return n.config.Services[0].Security }
func (n *node) reader() *stack.Reader { return &n.config.Readers[0] }

func (n *node) lastRadio() *field.Radio {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.radio
}

func (n *node) start() {
	if n.Stack != nil {
		return
	}
	var err error
	n.Stack, err = stack.New(n.config, func(e stack.Event) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.events = append(n.events, e)
	})
	must(n.t, err)
	n.t.Cleanup(func() {
		n.Close()
		if arrived, left := n.count(stack.PeerArrived), n.count(stack.PeerLeft); arrived != left {
			n.t.Errorf("%d arrivals and %d departures", arrived, left)
		}
		if opened, ended := n.count(stack.Opened), n.count(stack.Ended); opened != ended {
			n.t.Errorf("%d channels opened and %d ended", opened, ended)
		}
	})
}

func (n *node) wait(request stack.Request) *stack.Wait {
	n.t.Helper()
	if request.Service == "" {
		request.Service = "door"
	}
	w, err := n.Wait(request)
	must(n.t, err)
	return w
}

func (n *node) eventsOf(kind stack.EventKind) []stack.Event {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.events), func(e stack.Event) bool { return e.Kind != kind })
}

func (n *node) count(kind stack.EventKind) int { return len(n.eventsOf(kind)) }

// patient is a context that outlasts every limit of the protocol.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func result(t *testing.T, w *stack.Wait) stack.Result {
	t.Helper()
	result, refused, err := w.Next(patient(t))
	if refused != nil {
		t.Fatalf("refused: %v", refused.Refusal)
	}
	must(t, err)
	return result
}

func wantRefusal(t *testing.T, w *stack.Wait, reason sec.Reason) {
	t.Helper()
	result, refused, err := w.Next(patient(t))
	if refused == nil || refused.Refusal.Reason != reason {
		t.Fatalf("got %+v, refusal %+v, error %v; want a refusal as %s", result, refused, err, reason)
	}
}

// wantNothing checks that a wait goes on for half a minute with no news.
func wantNothing(t *testing.T, w *stack.Wait) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if result, refused, err := w.Next(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %+v, refusal %+v, error %v; want the wait to go on", result, refused, err)
	}
}

func wantEnd(t *testing.T, c *stack.Channel, reason stack.EndReason, unacknowledged int) {
	t.Helper()
	select {
	case <-c.Done():
	case <-patient(t).Done():
		t.Fatalf("the channel has not ended; want %s", reason)
	}
	if end := c.Wait(); end.Reason != reason || end.Unacknowledged != unacknowledged {
		t.Fatalf("the channel ended as %+v; want %s with %d unacknowledged", end, reason, unacknowledged)
	}
}

func pass(t *testing.T, from, to *stack.Channel, message []byte) {
	t.Helper()
	must(t, from.Send(patient(t), message))
	got, err := to.Receive(patient(t))
	if err != nil || !bytes.Equal(got, message) {
		t.Fatalf("received %d octets and error %v; want the %d that were sent", len(got), err, len(message))
	}
}

// drain returns the messages up to the channel's end.
func drain(t *testing.T, c *stack.Channel) (messages [][]byte) {
	t.Helper()
	for ctx := patient(t); ; {
		message, err := c.Receive(ctx)
		if errors.Is(err, io.EOF) {
			return messages
		}
		must(t, err)
		messages = append(messages, message)
	}
}

// numbered returns a message that tells its place.
func numbered(i, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%07d ", i), size/8+1)[:size]
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
