package ttp

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// defaultTimeout leaves a TTP its own 2 s for revocation, and stays within the
	// 5 s that a Recipient waits for VFY_REQ.
	defaultTimeout       = 3 * time.Second
	defaultProbeInterval = 5 * time.Second
	minProbePause        = 100 * time.Millisecond
	maxDownPause         = time.Second
	firstProbeWait       = time.Second
	maxResolved          = 8 // addresses used of one name
)

// A ClientConfig says where a TTP is and how to recognise it.
type ClientConfig struct {
	// Addresses holds the replicas as host or host:port, in order of preference.
	Addresses []string
	// Certificate is the TTP's, pinned. Only its key counts.
	Certificate *x509.Certificate
	// Own is the certificate that probes ask about. Whatever the verdict, a signed
	// answer shows that the TTP is there. The default is Certificate.
	Own *x509.Certificate

	// Timeout bounds one Validate, with all its tries. The default is 3 s.
	Timeout time.Duration
	// ProbeInterval is how often a replica that is up is probed. The default is 5 s.
	ProbeInterval time.Duration
	// Logger hears when a replica comes or goes. The default is silence.
	Logger *slog.Logger
}

// A Client is a sec.TTP. It probes each replica in the background, so that a
// tap neither resolves a name nor waits to learn that the TTP is down. It is
// safe for concurrent use.
type Client struct {
	cfg        ClientConfig
	key        *ecdsa.PublicKey
	replicas   []*replica
	identifier atomic.Uint32

	life   context.Context // ends on Close
	stop   context.CancelFunc
	probes sync.WaitGroup
}

// NewClient returns a Client, which must be closed. It waits up to a second for
// the first probes, so that a tap right after the start finds the TTP available.
// A TTP that is down is no error.
func NewClient(cfg ClientConfig) (*Client, error) {
	key, err := publicKey(cfg.Certificate)
	switch {
	case err != nil:
		return nil, err
	case len(cfg.Addresses) == 0:
		return nil, errors.New("the TTP has no address")
	case cfg.Timeout < 0 || cfg.ProbeInterval < 0:
		return nil, errors.New("the TTP's timeout and probe interval cannot be negative")
	}
	cfg.Own = cmp.Or(cfg.Own, cfg.Certificate)
	cfg.Timeout = cmp.Or(cfg.Timeout, defaultTimeout)
	cfg.ProbeInterval = cmp.Or(cfg.ProbeInterval, defaultProbeInterval)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	c := &Client{cfg: cfg, key: key}
	for _, address := range cfg.Addresses {
		host, port, err := SplitAddress(address)
		if err != nil {
			return nil, err
		}
		c.replicas = append(c.replicas, &replica{
			address: net.JoinHostPort(host, strconv.Itoa(int(port))), host: host, port: port,
			wake: make(chan struct{}, 1), err: errNotProbed,
		})
	}

	c.life, c.stop = context.WithCancel(context.Background())
	probed := make(chan struct{}, len(c.replicas))
	for _, r := range c.replicas {
		c.probes.Go(func() { c.watch(r, probed) })
	}
	patience := time.After(firstProbeWait)
	for range c.replicas {
		select {
		case <-probed:
			if c.Available() {
				return c, nil
			}
		case <-patience:
			return c, nil
		}
	}
	return c, nil
}

// SplitAddress checks a TTP's address, without resolving it. The port defaults to [Port].
func SplitAddress(address string) (host string, port uint16, err error) {
	bad := fmt.Errorf("the TTP address %q is not host or host:port, with a port from 1 to 65535", address)
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		host, digits = address, strconv.Itoa(Port)
		if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
			host = host[1 : len(host)-1]
		}
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || number == 0 || host == "" {
		return "", 0, bad
	}
	if _, err := netip.ParseAddr(host); err != nil && strings.ContainsFunc(host, notInHostName) {
		return "", 0, bad
	}
	return host, uint16(number), nil
}

func notInHostName(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-._", r)
}

// Close stops the probes and ends any Validate.
func (c *Client) Close() error {
	c.stop()
	c.probes.Wait()
	return nil
}

// A ReplicaStatus is what is known of one address.
type ReplicaStatus struct {
	Address string
	// Err says why the replica counts as down, or is nil.
	Err error
	// RefusesOwn is set if its last verdict on [ClientConfig.Own] was negative.
	RefusesOwn bool
}

// Replicas returns the state of each address, in order.
func (c *Client) Replicas() []ReplicaStatus {
	all := make([]ReplicaStatus, len(c.replicas))
	for i, r := range c.replicas {
		r.mu.Lock()
		all[i] = ReplicaStatus{Address: r.address, Err: r.err, RefusesOwn: r.refusesOwn}
		r.mu.Unlock()
	}
	return all
}

// Available reports whether any replica answered when it was last asked.
func (c *Client) Available() bool {
	return c.life.Err() == nil && slices.ContainsFunc(c.Replicas(), func(r ReplicaStatus) bool { return r.Err == nil })
}

// Validate sends the payload of a TAEP_REQ and returns that of the TAEP_RES,
// whose nonces, certificates and signature it has checked. The flags are the
// caller's to read.
func (c *Client) Validate(ctx context.Context, payload []byte) ([]byte, error) {
	req, ok := parseRequest(payload)
	if !ok {
		return nil, errors.New("the request to the TTP is malformed")
	}
	targets := c.targets()
	response, winner, err := c.exchange(ctx, req, targets)
	if err != nil && (ctx.Err() != nil || c.life.Err() != nil) {
		return nil, err
	}
	for _, t := range targets {
		switch {
		case t == winner:
			c.report(t.replica, winner, nil)
		case winner != nil && t.replica == winner.replica, t.conn == nil && t.err == nil:
		case winner != nil:
			t.replica.demote()
		default:
			// The probe puts this right at once if the fault lay with the request.
			c.report(t.replica, nil, t.failure())
			t.replica.hurry()
		}
	}
	return response, err
}

// Refuses reports whether the TTP now gives a negative verdict on cert, as it does
// once a peer that it had vouched for is revoked. Silence is no refusal.
func (c *Client) Refuses(ctx context.Context, cert *x509.Certificate) bool {
	req := requestAbout(cert)
	response, _, err := c.exchange(ctx, req, c.targets())
	return err == nil && response[flagA] == flagNegative
}

// targets lists where to send: the replicas that are up, the slow, then the down.
func (c *Client) targets() []*target {
	var up, slow, down []*target
	for _, r := range c.replicas {
		r.mu.Lock()
		class := &up
		if r.err != nil {
			class = &down
		} else if r.slow {
			class = &slow
		}
		for _, endpoint := range r.endpoints {
			*class = append(*class, &target{replica: r, endpoint: endpoint})
		}
		r.mu.Unlock()
	}
	return slices.Concat(up, slow, down)
}
