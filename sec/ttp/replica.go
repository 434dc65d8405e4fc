package ttp

import (
	"cmp"
	"context"
	"errors"
	mathrand "math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A replica is one configured address.
type replica struct {
	address string
	host    string
	port    uint16
	wake    chan struct{} // asks for a probe

	mu         sync.Mutex
	endpoints  []netip.AddrPort // the one that last answered comes first
	err        error            // nil while it is up
	slow       bool             // another answered a request that went to this one first
	refusesOwn bool
}

var errNotProbed = errors.New("it has not answered yet")

func (r *replica) demote() {
	r.mu.Lock()
	r.slow = true
	r.mu.Unlock()
	r.hurry()
}

func (r *replica) hurry() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// report records that winner answered for r, or the error, and logs a change.
func (c *Client) report(r *replica, winner *target, err error) {
	r.mu.Lock()
	before := r.err
	r.err, r.slow = err, false
	if winner != nil {
		if i := slices.Index(r.endpoints, winner.endpoint); i > 0 {
			r.endpoints[0], r.endpoints[i] = r.endpoints[i], r.endpoints[0]
		}
	}
	r.mu.Unlock()
	switch {
	case err == nil && before != nil:
		c.cfg.Logger.Info("the TTP answers", "address", r.address)
	case err != nil && (before == nil || errors.Is(before, errNotProbed)):
		c.cfg.Logger.Warn("the TTP is down", "address", r.address, "error", err)
	}
}

func (c *Client) watch(r *replica, probed chan<- struct{}) {
	for {
		winner, err := c.probe(r)
		if c.life.Err() != nil {
			return
		}
		c.report(r, winner, err)
		if probed != nil {
			probed <- struct{}{}
			probed = nil
		}
		pause := c.cfg.ProbeInterval
		if err != nil {
			pause = min(pause, maxDownPause)
		}
		select {
		case <-time.After(min(pause, minProbePause)):
		case <-c.life.Done():
		}
		select {
		case <-time.After(pause - minProbePause - mathrand.N(pause/8+1)): // a site's doors drift apart
		case <-r.wake:
		case <-c.life.Done():
			return
		}
	}
}

// probe makes a real request, since only a signed answer shows a TTP that works.
func (c *Client) probe(r *replica) (*target, error) {
	targets, err := c.resolve(r)
	if err != nil {
		return nil, err
	}
	response, winner, err := c.exchange(c.life, requestAbout(c.cfg.Own), targets)
	if err != nil {
		return nil, targets[0].failure()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusesOwn = response[flagA] == flagNegative
	return winner, nil
}

// resolve looks r up again. While the name service is down, the last addresses serve.
func (c *Client) resolve(r *replica) ([]*target, error) {
	literal, err := netip.ParseAddr(r.host)
	addrs := []netip.Addr{literal}
	if err != nil {
		ctx, cancel := context.WithTimeout(c.life, c.cfg.Timeout)
		defer cancel()
		addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", r.host)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		old := r.endpoints
		r.endpoints = nil
		for _, addr := range addrs[:min(len(addrs), maxResolved)] {
			endpoint := netip.AddrPortFrom(addr.Unmap(), r.port)
			if len(old) > 0 && endpoint == old[0] {
				r.endpoints = slices.Insert(r.endpoints, 0, endpoint)
			} else {
				r.endpoints = append(r.endpoints, endpoint)
			}
		}
	}
	if len(r.endpoints) == 0 {
		return nil, cmp.Or(err, errors.New("its name has no address"))
	}
	targets := make([]*target, len(r.endpoints))
	for i, endpoint := range r.endpoints {
		targets[i] = &target{replica: r, endpoint: endpoint}
	}
	return targets, nil
}
