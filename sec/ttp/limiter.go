package ttp

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

// limiterCells is the size of the table, whatever the number of sources.
const limiterCells = 1 << 16

// A limiter gives each source a rate and a burst. Sources are hashed into a fixed
// table under a secret seed. Nothing is evicted, so a flood of forged sources
// cannot reset anyone's allowance; the few that share a cell share one.
type limiter struct {
	interval time.Duration // between two requests at the steady rate
	credit   time.Duration // how far a source may run ahead of that
	seed     maphash.Seed
	start    time.Time
	due      [limiterCells]atomic.Int64 // when each cell has paid off what it was allowed, since start
}

func newLimiter(rate float64, burst int) *limiter {
	interval := time.Duration(float64(time.Second) / rate)
	return &limiter{interval: interval, credit: interval * time.Duration(burst), seed: maphash.MakeSeed(), start: time.Now()}
}

func (l *limiter) allow(source netip.Addr) bool {
	source = source.Unmap()
	key := source.As16()
	if source.Is6() {
		clear(key[8:]) // one host may hold a whole /64
	}
	cell := &l.due[maphash.Bytes(l.seed, key[:])%limiterCells]
	now := int64(time.Since(l.start))
	for {
		old := cell.Load()
		due := max(old, now) + int64(l.interval)
		if due-now > int64(l.credit) {
			return false
		}
		if cell.CompareAndSwap(old, due) {
			return true
		}
	}
}
