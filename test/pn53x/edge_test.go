//go:build libnfc || interop

package pn53x_test

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
)

// BenchmarkEdge takes a badge's chip out of the field for 10 ms, at each frame of a cert tap in turn.
// It gives the longest time from there until the door's chip is told to poll.
func BenchmarkEdge(b *testing.B) {
	for _, h := range hosts {
		b.Run(h.name, h.timeDropouts)
	}
}

func (h host) timeDropouts(b *testing.B) {
	var door *pn532.Chip
	var frames, strikeAt, earlier atomic.Int64
	exchanges := func() int64 { return int64(door.Commands()[pn532.InCommunicateThru]) }
	polls := func() int { return door.Commands()[pn532.InListPassiveTarget] }
	struck := make(chan time.Time, 1)
	options, _ := timed(b, time.Millisecond)
	options.Record = nil
	badge := h.startModel(b, options)
	badge.Lift()
	options.Record = func(s pn532.Span) {
		// Frames count from the tap's first exchange, which follows discovery.
		if s.Use > pn532.Response || exchanges() == earlier.Load() || frames.Add(1) != strikeAt.Load() {
			return
		}
		badge.Lift()
		time.AfterFunc(10*time.Millisecond, badge.Present)
		struck <- time.Now()
	}
	door = h.startModel(b, options)
	clock := map[pn532.Bus]string{pn532.I2C: ":400000"}[h.bus] // the model's, to which the badge fits its waiting time
	a, z := h.startSite(b, "cert", "llcp", h.device(door)+clock, h.device(badge)+clock)

	presentSoon(badge)
	c := conformance.Open(b, a, z, "door", nil)
	inTap := frames.Load()
	c.Close()
	takeAway(badge, a, z)
	var times []float64
	for b.Loop() {
		for at := range inTap {
			earlier.Store(exchanges())
			frames.Store(0)
			strikeAt.Store(at + 1)
			ctx, cancel := context.WithCancel(b.Context())
			for _, end := range []*conformance.End{a, z} {
				go func() {
					if c, err := end.Client.Dial(ctx, "door", nil); err == nil {
						<-ctx.Done()
						c.Close()
					}
				}()
			}
			presentSoon(badge)
			began := <-struck
			for before := polls(); polls() == before; {
				time.Sleep(time.Millisecond)
			}
			times = append(times, millis(time.Since(began)))
			cancel()
			takeAway(badge, a, z)
		}
	}
	b.Logf("by frame: %.0f", times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Max(times), "ms-to-poll")
}
