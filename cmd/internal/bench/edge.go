package bench

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// discoveryFrames is the length of type A's discovery.
const discoveryFrames = 6

// A mishap is what goes wrong during one visit. Both ends' relays call it.
type mishap interface {
	loses(sender drivers.Mode, text []byte) bool
}

func (b *bench) edge(ctx context.Context) error {
	for _, carrier := range []string{"dep", "llcp", "apdu"} {
		kind := setup{suite: "cert", carrier: carrier, readers: 8}
		err := b.withPair(ctx, kind, func(p *pair) error {
			waits, err := p.dropouts(ctx, b.Quick)
			if err != nil {
				return err
			}
			b.add(figure(carrier+", dropout to poll, longest", millis(slices.Max(waits)), "ms").atMost(300))
			share, err := p.firstLinks(ctx, b.scaled(50))
			b.add(figure(carrier+", first link at 5% loss", 100*share, "%").atLeast(99))
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// A dropout takes the badge out of the field for a moment, at one frame. The badge has
// then reset, and hears nothing but discovery.
type dropout struct {
	air    *air
	polled chan time.Duration // from the dropout to the door's next poll

	mu    sync.Mutex
	ahead int // the frames that pass first
	began time.Time
}

func (d *dropout) loses(sender drivers.Mode, text []byte) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ahead--; d.ahead >= 0 {
		return false
	}
	if d.began.IsZero() {
		d.began = time.Now()
		_ = d.air.send(door, []byte(fieldOff)) // a socket that fails ends the relay at its next frame
	}
	switch since := time.Since(d.began); {
	case since < field.Dropout:
		return true
	case sender == door && string(text) == "106A 26":
		select {
		case d.polled <- since:
		default:
		}
	}
	return sender == door && !slices.Contains([]string{"106A 52", "212F 0600ffff000f"}, string(text)) // the probes
}

// dropouts returns the time to the next poll after a dropout at each frame of a tap.
func (p *pair) dropouts(ctx context.Context, quick bool) (waits samples, err error) {
	clean, err := p.tap(ctx, 0, settleTime)
	if err != nil {
		return nil, err
	}
	for ahead := range clean.passages {
		if quick && ahead != len(clean.passages)/2 {
			continue
		}
		wait, err := p.dropout(ctx, ahead)
		if err != nil {
			return nil, err
		}
		waits = append(waits, wait)
	}
	return waits, nil
}

func (p *pair) dropout(ctx context.Context, ahead int) (time.Duration, error) {
	for _, n := range []node{p.door, p.badge} { // a handshake starts only when an app waits
		listener, err := n.app.Listen(ctx, service, &client.Options{Reader: readerName(0)})
		if err != nil {
			return 0, err
		}
		defer listener.Close()
	}
	a := p.airs[0]
	d := &dropout{air: a, ahead: ahead, polled: make(chan time.Duration, 1)}
	a.mishap = d
	a.enter()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.visit, a.mishap = nil, nil
	}()
	select {
	case wait := <-d.polled:
		return wait, nil
	case <-time.After(patience):
		return 0, errors.New("the door did not poll again after a dropout")
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// A noise loses one frame in twenty once discovery is over, until it is stopped.
type noise struct {
	frames  atomic.Int64
	stopped atomic.Bool
}

func (n *noise) loses(drivers.Mode, []byte) bool {
	return n.frames.Add(1) > discoveryFrames && !n.stopped.Load() && rand.N(20) == 0
}

// firstLinks taps n times on every reader in noise, and returns the share of the taps
// that opened their channel before the door dropped its field.
func (p *pair) firstLinks(ctx context.Context, n int) (float64, error) {
	var good atomic.Int64
	readers, ctx := errgroup.WithContext(ctx)
	for reader, a := range p.airs {
		readers.Go(func() error {
			for range n {
				loss := new(noise)
				a.mishap = loss
				c, err := p.open(ctx, reader, settleTime)
				if err != nil {
					return err
				}
				if loss.stopped.Store(true); !c.visit.broken.Load() {
					good.Add(1)
				}
				if err := c.close(ctx); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := readers.Wait()
	return float64(good.Load()) / float64(n*len(p.airs)), err
}
