package ttp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"
)

// DefaultRate is the number of requests a second that one source may make.
const DefaultRate = 100

const (
	// Most workers are spare: they keep the cores busy while others wait for OCSP.
	workers   = 256
	queueSize = 1024
	// maxQueued is the age at which a request's sender has given up.
	maxQueued  = defaultTimeout
	readBuffer = 4 << 20 // the kernel may grant less
)

// An Outcome is what became of one datagram.
type Outcome string

// The outcomes. All but Answered are silent.
const (
	Answered   Outcome = "answered"
	Malformed  Outcome = "malformed"
	Limited    Outcome = "rate-limited"
	Overloaded Outcome = "overloaded"
	Failed     Outcome = "failed" // the signer or the socket
)

// An Event reports one datagram.
type Event struct {
	Outcome Outcome
	Source  netip.AddrPort
	// Verdicts holds the Sender's, then the Recipient's. A request that asks twice
	// about one certificate, as a probe does, has one.
	Verdicts []Verdict
	// Elapsed runs from the request's arrival to its answer.
	Elapsed time.Duration
	// Err is set for Failed.
	Err error
}

// A ServerConfig holds what a reload does not change.
type ServerConfig struct {
	// Rate is the requests a second for one IPv4 address or IPv6 /64. Zero means
	// [DefaultRate], and +Inf no limit.
	Rate float64
	// Burst is the requests that a source may make at once. The default is two
	// seconds' worth.
	Burst int
	// Observe, if set, is called for each datagram, from many goroutines at once.
	// It must not block.
	Observe func(Event)
}

// A Server is a TTP. It keeps nothing that an answer depends on, so any number
// of replicas can share a key. It is safe for concurrent use.
type Server struct {
	observe func(Event)
	limiter *limiter // nil for no limit
	checks  chan chan error

	mu      sync.Mutex
	current *tenure
}

// A tenure is an Authority and the requests that are using it.
type tenure struct {
	Authority
	users sync.WaitGroup
}

type job struct {
	datagram []byte
	source   netip.AddrPort
	control  []byte
	arrived  time.Time
}

// NewServer returns a Server, unless a fails [Authority.Check].
func NewServer(a Authority, cfg ServerConfig) (*Server, error) {
	if err := a.Check(); err != nil {
		return nil, err
	}
	s := &Server{observe: cfg.Observe, checks: make(chan chan error), current: &tenure{Authority: a}}
	if s.observe == nil {
		s.observe = func(Event) {}
	}
	switch rate := cmp.Or(cfg.Rate, DefaultRate); {
	case math.IsInf(rate, 1):
	case rate >= 0.001 && rate <= 1e6 && cfg.Burst >= 0 && cfg.Burst <= 1e6:
		s.limiter = newLimiter(rate, cmp.Or(cfg.Burst, int(math.Ceil(2*rate))))
	default:
		return nil, errors.New("the rate must be from 0.001 to a million a second, and the burst from 1 to a million")
	}
	return s, nil
}

// Reload has a judge all further requests, unless it fails [Authority.Check]. It
// returns once the former Authority is out of use and may be closed.
func (s *Server) Reload(a Authority) error {
	if err := a.Check(); err != nil {
		return err
	}
	s.mu.Lock()
	former := s.current
	s.current = &tenure{Authority: a}
	s.mu.Unlock()
	former.users.Wait()
	return nil
}

func (s *Server) acquire() *tenure {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.users.Add(1)
	return s.current
}

// Health returns nil if a worker of [Server.Serve] is free to sign, and can.
func (s *Server) Health(ctx context.Context) error {
	result := make(chan error, 1)
	select {
	case s.checks <- result:
	case <-ctx.Done():
		return fmt.Errorf("no worker is taking requests: %w", ctx.Err())
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("the TTP's key is not signing: %w", ctx.Err())
	}
}

// Serve answers on conn, with all cores, until ctx ends or conn fails. It
// finishes the requests that it has read, and leaves conn open. It may run on
// several sockets at once.
func (s *Server) Serve(ctx context.Context, conn *net.UDPConn) error {
	if err := errors.Join(askDestinations(conn), conn.SetReadDeadline(time.Time{})); err != nil {
		return err
	}
	_ = conn.SetReadBuffer(readBuffer) // a small buffer only drops more of a burst

	jobs := make(chan job, queueSize)
	var pool sync.WaitGroup
	for range workers {
		pool.Go(func() { s.work(context.WithoutCancel(ctx), conn, jobs) })
	}
	defer pool.Wait()
	defer close(jobs)
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Unix(1, 0)) })()

	buffer, control := make([]byte, maxPacket), make([]byte, 128)
	for {
		n, controlSize, _, source, err := conn.ReadMsgUDPAddrPort(buffer, control)
		if err != nil {
			if ctx.Err() != nil {
				return nil
			}
			return err
		}
		switch _, _, ok := parseDatagram(buffer[:n]); {
		case !ok:
			s.observe(Event{Outcome: Malformed, Source: source})
		case s.limiter != nil && !s.limiter.allow(source.Addr()):
			s.observe(Event{Outcome: Limited, Source: source})
		case len(jobs) == cap(jobs):
			s.observe(Event{Outcome: Overloaded, Source: source})
		default:
			jobs <- job{bytes.Clone(buffer[:n]), source, replySource(control[:controlSize]), time.Now()}
		}
	}
}

func parseDatagram(datagram []byte) (identifier byte, req request, ok bool) {
	identifier, payload, ok := parsePacket(codeRequest, datagram)
	if ok {
		req, ok = parseRequest(payload)
	}
	return identifier, req, ok
}

func (s *Server) work(ctx context.Context, conn *net.UDPConn, jobs <-chan job) {
	for {
		select {
		case j, ok := <-jobs:
			if !ok {
				return
			}
			s.observe(s.handle(ctx, conn, j))
		case result := <-s.checks:
			t := s.acquire()
			result <- t.checkSigner()
			t.users.Done()
		}
	}
}

func (s *Server) handle(ctx context.Context, conn *net.UDPConn, j job) Event {
	if time.Since(j.arrived) > maxQueued {
		return Event{Outcome: Overloaded, Source: j.source}
	}
	identifier, req, _ := parseDatagram(j.datagram)
	t := s.acquire()
	payload, verdicts, err := t.answer(ctx, req)
	t.users.Done()
	if err == nil {
		_, _, err = conn.WriteMsgUDPAddrPort(packet(codeResponse, identifier, payload), j.control, j.source)
	}
	switch {
	case errors.Is(err, errNotX509):
		return Event{Outcome: Malformed, Source: j.source}
	case err != nil:
		return Event{Outcome: Failed, Source: j.source, Err: err}
	}
	return Event{Outcome: Answered, Source: j.source, Verdicts: verdicts, Elapsed: time.Since(j.arrived)}
}
