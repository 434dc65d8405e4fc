package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

var carriers = []string{"dep", "llcp"}

// settleTime lets both daemons finish with the last tap, and go to sleep, before the next.
const settleTime = 3 * time.Millisecond

// A tap is what the field and the apps saw of one.
type tap struct {
	entered  time.Time
	passages []passage // from the poll that was answered to VFY_RES
	opened   time.Time
}

func (t tap) untilPoll() time.Duration { return t.passages[0].start.Sub(t.entered) }
func (t tap) duration() time.Duration  { return t.opened.Sub(t.passages[0].start) }

func (p *pair) tap(ctx context.Context, reader int, pause time.Duration) (tap, error) {
	c, err := p.open(ctx, reader, pause)
	if err != nil {
		return tap{}, err
	}
	if err := c.close(ctx); err != nil {
		return tap{}, err
	}
	return c.tap()
}

// tap is for a channel that has been closed.
func (c *channel) tap() (tap, error) {
	// VFY_RES is the badge's last frame with data before both apps had their channel.
	for i, f := range slices.Backward(c.visit.passages) {
		if f.sender == badge && f.size > 1+tagSize && f.end().Before(c.opened) {
			return tap{c.visit.entered, c.visit.passages[:i+1], c.opened}, nil
		}
	}
	return tap{}, errors.New("a channel opened with no handshake in the field")
}

// series holds at least one tap.
type series []tap

func (s series) each(measure func(tap) time.Duration) (all samples) {
	for _, t := range s {
		all = append(all, measure(t))
	}
	return all
}

func (s series) median() tap {
	sorted := slices.SortedFunc(slices.Values(s), func(a, b tap) int { return cmp.Compare(a.duration(), b.duration()) })
	return sorted[(len(s)-1)/2]
}

func (s series) medianMillis() float64 { return millis(s.median().duration()) }

// series taps n times on every reader, with a pause before each tap.
func (p *pair) series(ctx context.Context, n int, pause func() time.Duration) (series, error) {
	all := make(series, n*len(p.airs))
	readers, ctx := errgroup.WithContext(ctx)
	for reader := range p.airs {
		readers.Go(func() (err error) {
			for i := 0; i < n && err == nil; i++ {
				all[reader*n+i], err = p.tap(ctx, reader, pause())
			}
			return err
		})
	}
	return all, readers.Wait()
}

func (s *site) series(ctx context.Context, kind setup, n int, pause func() time.Duration) (all series, err error) {
	err = s.withPair(ctx, kind, func(p *pair) (err error) {
		all, err = p.series(ctx, n, pause)
		return err
	})
	return all, err
}

func settle() time.Duration { return settleTime }

// between returns a source of pauses that fall at any phase of the polls.
func between(least, most time.Duration) func() time.Duration {
	return func() time.Duration { return least + rand.N(most-least) }
}

// noteClock reports the field's own error, which counts against the daemons, and returns its mean.
func (b *bench) noteClock(taps series) time.Duration {
	var late samples
	for _, t := range taps {
		for _, p := range t.passages {
			late = append(late, p.late)
		}
	}
	b.add(figure("field's error a frame, median", micros(late.median()), "µs"))
	b.add(figure("field's error a frame, mean", micros(late.mean()), "µs"))
	b.add(figure("field's error a frame, 99th", micros(late.percentile(99)), "µs"))
	return late.mean()
}

func (b *bench) taps(ctx context.Context) error {
	var all series
	for _, kind := range []setup{{suite: "psk"}, {suite: "cert"}, {suite: "cert", ttp: true}, {suite: "ecdh256"}, {suite: "ecdh192"}} {
		for _, kind.carrier = range carriers {
			taps, err := b.series(ctx, kind, b.scaled(200), settle)
			if err != nil {
				return err
			}
			least := boundOf(kind, len(b.door.Certificate.Raw), len(b.badge.Certificate.Raw))
			slow := taps.each(tap.duration).percentile(99)
			b.add(figure(kind.String()+", median", taps.medianMillis(), "ms").against("air time", millis(least.total())).atMost(1.08))
			b.add(figure(kind.String()+", 99th", millis(slow), "ms").against("air time", millis(least.total())).atMost(1.5))
			b.section.Breakdowns = append(b.section.Breakdowns, breakDown(kind, least, taps.median()))
			all = append(all, taps...)
		}
	}
	if b.noteClock(all) > spinTime {
		b.notef("The field was often late, so the machine was busy, and these taps read slow.")
	}
	return nil
}

func (b *bench) firstPoll(ctx context.Context) error {
	// The badge stays away until the polls have slowed to their idle pace.
	kind := setup{suite: "psk", carrier: "llcp", readers: 4}
	taps, err := b.series(ctx, kind, b.scaled(40), between(200*time.Millisecond, 400*time.Millisecond))
	if err != nil {
		return err
	}
	waits := taps.each(tap.untilPoll)
	b.add(figure("mean", millis(waits.mean()), "ms").atMost(25))
	b.add(figure("longest", millis(slices.Max(waits)), "ms"))
	return nil
}

func (b *bench) longCRL(ctx context.Context) error {
	entries := b.scaled(100_000)
	if err := b.writeCRL("long.crl", entries); err != nil {
		return err
	}
	return b.compare(ctx, fmt.Sprintf("%d entries, median", entries), setup{suite: "cert", carrier: "llcp", crl: "long.crl"},
		"an empty CRL", setup{suite: "cert", carrier: "llcp"})
}

// compare taps on two setups in turn. The first is to be no slower than the second.
func (b *bench) compare(ctx context.Context, name string, kind setup, baselineName string, baseline setup) error {
	return b.withPairs(ctx, []setup{baseline, kind}, func(pairs []*pair) error {
		var taps [2]series
		for turn := range 2 * b.scaled(80) {
			t, err := pairs[turn%2].tap(ctx, 0, settleTime)
			if err != nil {
				return err
			}
			taps[turn%2] = append(taps[turn%2], t)
		}
		// Two medians of the same thing differ by up to a hundredth.
		b.add(figure(name, taps[1].medianMillis(), "ms").against(baselineName, taps[0].medianMillis()).atMost(1.01))
		return nil
	})
}

func (b *bench) manyReaders(ctx context.Context) error {
	kind := setup{suite: "cert", carrier: "llcp"}
	one, err := b.series(ctx, kind, b.scaled(60), settle)
	if err != nil {
		return err
	}
	if kind.readers = 64; b.Quick {
		kind.readers = 8
	}
	return b.withPair(ctx, kind, func(p *pair) error {
		for _, pace := range []struct {
			name  string
			taps  int
			pause func() time.Duration
		}{
			{"each twice a second", 16, between(settleTime, 800*time.Millisecond)},
			{"all without a pause", 40, settle},
		} {
			start := time.Now()
			taps, err := p.series(ctx, b.scaled(pace.taps), pace.pause)
			if err != nil {
				return err
			}
			b.add(figure(fmt.Sprintf("%d, %s", kind.readers, pace.name), taps.medianMillis(), "ms").
				against("one reader", one.medianMillis()).atMost(1.25))
			b.add(figure("in all", float64(len(taps))/time.Since(start).Seconds(), "taps/s"))
			b.noteClock(taps)
		}
		return nil
	})
}
