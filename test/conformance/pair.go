package conformance

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

// Service is the name of the service that a [Pair] has.
const Service = "door"

// A Setup describes a [Pair].
type Setup struct {
	Ends    Ends
	Tags    []string
	A, B    string // the readers' modes
	Carrier string
	Suite   string // by default cert
	Repeat  bool
	// Reader holds further keys for both readers' tables.
	Reader string
}

// A Pair is two daemons. A is the sender, door-1; B is the recipient, badge-1.
type Pair struct {
	A, B *End
	t    testing.TB
	ends Ends
}

// An End is a daemon whose events are recorded.
type End struct {
	*rig.Daemon
	Client *client.Client

	mu     sync.Mutex
	events []client.Event
}

// Start starts a pair.
func Start(t testing.TB, s Setup) *Pair {
	t.Helper()
	site, suite := rig.NewSite(t), cmp.Or(s.Suite, "cert")
	return s.start(t, site.Service(Service, "sender", suite, "door-1"), site.Service(Service, "recipient", suite, "badge-1"))
}

func (s Setup) start(t testing.TB, servicesA, servicesB string) *Pair {
	t.Helper()
	return &Pair{
		t: t, ends: s.Ends,
		A: StartEnd(t, rig.Reader("a", s.Ends.A, s.A, s.Carrier, s.Repeat)+s.Reader+servicesA, s.Tags...),
		B: StartEnd(t, rig.Reader("b", s.Ends.B, s.B, s.Carrier, s.Repeat)+s.Reader+servicesB, s.Tags...),
	}
}

// StartEnd starts one daemon.
func StartEnd(t testing.TB, config string, tags ...string) *End {
	t.Helper()
	e := &End{Daemon: rig.StartDaemon(t, config, tags...)}
	e.Client = client.New(e.Socket)
	stream, err := e.Client.Events(t.Context())
	check(t, err)
	go func() {
		defer stream.Close()
		for event, err := stream.Next(); err == nil; event, err = stream.Next() {
			e.mu.Lock()
			e.events = append(e.events, event)
			e.mu.Unlock()
		}
	}()
	return e
}

// Events returns the events of the given kinds since the daemon first answered, until it first stopped.
func (e *End) Events(kinds ...string) []client.Event {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(e.events), func(event client.Event) bool { return !slices.Contains(kinds, event.Event) })
}

// CheckComingsAndGoings fails the test unless a reader's arrivals and departures alternate.
// It returns the number of arrivals.
func (e *End) CheckComingsAndGoings(t testing.TB, reader string) (arrivals int) {
	t.Helper()
	last := ""
	for _, event := range e.Events(client.EventArrived, client.EventLeft) {
		if event.Reader != reader {
			continue
		}
		if event.Event == last {
			t.Fatalf("reader %s: %s twice in a row", reader, last)
		}
		if last = event.Event; last == client.EventArrived {
			arrivals++
		}
	}
	return arrivals
}

// A Channel is both ends of one channel.
type Channel struct {
	A, B *client.Conn
	t    testing.TB
}

// Open waits for the next channel, and checks that both ends have the same.
func (p *Pair) Open() Channel {
	p.t.Helper()
	return Open(p.t, p.A, p.B, Service, nil)
}

// Open is like [Pair.Open] for any two daemons. The options are a's.
func Open(t testing.TB, a, b *End, service string, options *client.Options) Channel {
	t.Helper()
	c := Channel{t: t}
	together(t,
		func(ctx context.Context) (err error) { c.A, err = a.Client.Dial(ctx, service, options); return err },
		func(ctx context.Context) (err error) { c.B, err = b.Client.Dial(ctx, service, nil); return err })
	if c.A.Binding() != c.B.Binding() {
		t.Fatal("the ends have different bindings")
	}
	return c
}

// Echo sends a random message of each size from A to B, and then all of them back.
func (c Channel) Echo(sizes ...int) {
	c.t.Helper()
	var messages [][]byte
	for _, size := range sizes {
		m := make([]byte, size)
		rand.Read(m)
		messages = append(messages, m)
	}
	c.carry(c.A, c.B, messages)
	c.carry(c.B, c.A, messages)
}

func (c Channel) carry(from, to *client.Conn, messages [][]byte) {
	c.t.Helper()
	for _, m := range messages {
		check(c.t, from.WriteMessage(m))
	}
	for i, want := range messages {
		got, err := c.read(to)
		check(c.t, err)
		if !bytes.Equal(got, want) {
			c.t.Fatalf("message %d, of %d octets, arrived changed, with %d", i, len(want), len(got))
		}
	}
}

func (c Channel) read(conn *client.Conn) ([]byte, error) {
	deadline, _ := patient(c.t).Deadline()
	check(c.t, conn.SetReadDeadline(deadline))
	return conn.ReadMessage()
}

// Close ends the channel from A, once all is acknowledged, and checks that B is told so.
func (c Channel) Close() {
	c.t.Helper()
	check(c.t, c.B.Flush(patient(c.t)))
	check(c.t, c.A.Close())
	c.AwaitEnd(c.B, client.EndPeerClosed)
}

// AwaitEnd waits for one end of the channel to end for one of the reasons, with no further message.
func (c Channel) AwaitEnd(conn *client.Conn, reasons ...string) {
	c.t.Helper()
	if m, err := c.read(conn); err == nil || !slices.Contains(reasons, conn.EndReason()) {
		c.t.Fatalf("read %d octets and the error %v; the channel ended as %q, want one of %q", len(m), err, conn.EndReason(), reasons)
	}
	conn.Close()
}

func (p *Pair) lift() {
	if p.ends.Lift == nil {
		p.B.Signal(syscall.SIGSTOP)
		return
	}
	p.ends.Lift()
}

func (p *Pair) present() {
	p.B.Signal(syscall.SIGCONT)
	if p.ends.Present != nil {
		p.ends.Present()
	}
}

// together runs calls side by side, and fails the test if any fails.
func together(t testing.TB, calls ...func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel()
	errs := make([]error, len(calls))
	var wg sync.WaitGroup
	for i, call := range calls {
		wg.Go(func() {
			if errs[i] = call(ctx); errs[i] != nil {
				cancel()
			}
		})
	}
	wg.Wait()
	check(t, errors.Join(errs...))
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	t.Cleanup(cancel)
	return ctx
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
