package ttp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// firstRetry is the wait before the next target is tried. It doubles with each
// round of all targets, up to maxRetry.
const (
	firstRetry = 100 * time.Millisecond
	maxRetry   = 400 * time.Millisecond
)

// A target is one endpoint, for the length of one exchange. It has a socket of
// its own, so that the kernel sorts answers and reports a closed port.
type target struct {
	replica  *replica
	endpoint netip.AddrPort
	conn     *net.UDPConn // nil until it is tried
	err      error        // why it is out of the exchange

	sent   [256]atomic.Bool // by identifier
	forged atomic.Bool      // it sent something that was no signed answer
}

// failure says why t gave no answer.
func (t *target) failure() error {
	switch {
	case t.forged.Load():
		return errors.New("its answers are not signed with the key of the pinned certificate")
	case t.err != nil:
		if syscallErr := (*os.SyscallError)(nil); errors.As(t.err, &syscallErr) {
			return syscallErr.Err
		}
		return t.err
	}
	return errors.New("no answer")
}

type outcome struct {
	target   *target
	response []byte
	err      error
}

// exchange sends req to each target in turn, over and over, until one answers,
// all are known to be unreachable, or the time is up. A late answer from an
// earlier target counts.
func (c *Client) exchange(ctx context.Context, req request, targets []*target) ([]byte, *target, error) {
	var listeners sync.WaitGroup
	defer func() {
		for _, t := range targets {
			if t.conn != nil {
				t.conn.Close()
			}
		}
		listeners.Wait()
	}()
	outcomes := make(chan outcome, len(targets))
	payload := req.payload()
	timeout := time.After(c.cfg.Timeout)
	inPlay := func(t *target) bool { return t.err == nil }

	for try := 0; slices.ContainsFunc(targets, inPlay); try++ {
		t := targets[try%len(targets)]
		if t.conn == nil && t.err == nil {
			if t.conn, t.err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(t.endpoint)); t.err == nil {
				listeners.Go(func() { outcomes <- c.listen(t, req) })
			}
		}
		if t.err == nil {
			identifier := byte(c.identifier.Add(1)) // changed on each TAEP_REQ (A.2.1)
			t.sent[identifier].Store(true)
			_, t.err = t.conn.Write(packet(codeRequest, identifier, payload))
		}
		if t.err != nil {
			continue
		}
		select {
		case o := <-outcomes:
			if o.err == nil {
				return o.response, o.target, nil
			}
			o.target.err = o.err
		case <-time.After(min(firstRetry<<min(try/len(targets), 8), maxRetry)):
		case <-timeout:
			return nil, nil, unanswered(targets)
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		case <-c.life.Done():
			return nil, nil, net.ErrClosed
		}
	}
	return nil, nil, unanswered(targets)
}

// listen passes over all that is not the TTP's signed answer to req, so that a
// forged or stale datagram neither decides nor spoils the exchange.
func (c *Client) listen(t *target, req request) outcome {
	buffer := make([]byte, maxPacket)
	for {
		n, err := t.conn.Read(buffer)
		if err != nil {
			return outcome{target: t, err: err}
		}
		identifier, payload, ok := parsePacket(codeResponse, buffer[:n])
		if !ok || !t.sent[identifier].Load() || !bytes.HasPrefix(payload, req.nonces) {
			continue
		}
		if req.answeredBy(payload, c.key) {
			return outcome{target: t, response: payload}
		}
		t.forged.Store(true)
	}
}

func unanswered(targets []*target) error {
	var causes []string
	for _, t := range targets {
		causes = append(causes, fmt.Sprintf("%v: %v", t.endpoint, t.failure()))
	}
	if len(causes) == 0 {
		return errors.New("no address of the TTP has been resolved")
	}
	return errors.New("the TTP does not answer: " + strings.Join(causes, "; "))
}
