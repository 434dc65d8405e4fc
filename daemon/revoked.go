package daemon

import (
	"context"
	"errors"
	"sync"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// recheckTime is how often the peer of an open channel is checked again.
const recheckTime = time.Second

var errRefusedByTTP = errors.New("the TTP now refuses the certificate; its verdict carries no reason, but its log does")

// watchChannels ends each open channel whose peer turns out to be revoked.
func (d *Daemon) watchChannels() {
	var checks sync.WaitGroup
	defer checks.Wait()
	var busy sync.Map // of channels whose last check still waits, so that a silent TTP delays no other
	ticker := time.NewTicker(recheckTime)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-d.ctx.Done():
			return
		}
		for _, info := range d.stack.Status().Channels {
			if _, waiting := busy.LoadOrStore(info.ID, nil); waiting {
				continue
			}
			checks.Go(func() {
				defer busy.Delete(info.ID)
				if cause := d.site.Load().revoked(d.ctx, info); cause != nil {
					d.stack.Revoke(info.ID, cause)
				}
			})
		}
	}
}

// revoked returns why a channel's peer counts as revoked by now, or nil.
func (s *site) revoked(ctx context.Context, info stack.Info) error {
	cert := info.Peer.Certificate
	if cert == nil {
		return nil
	}
	for name, c := range s.loaded {
		// A channel outlives its service, and is then held to the CAs of the others.
		if name != info.Service && s.loaded[info.Service] != nil {
			continue
		}
		if c.verifier != nil {
			if refusal, ok := errors.AsType[*sec.Refusal](c.verifier.Revoked(cert)); ok {
				return refusal.Err
			}
		}
		if name == info.Service && info.TTP && c.ttp != nil && c.ttp.Refuses(ctx, cert) {
			return errRefusedByTTP
		}
	}
	return nil
}
