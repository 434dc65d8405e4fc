package stack

import (
	"sync"
	"time"
)

// A reader takes failureRate failed handshakes a second, and as many at once.
// An honest peer fails once a suite and a tap, so only a flood meets the limit.
const failureRate = 50

// A bucket limits the handshakes that come to nothing. Each takes a token, and
// one that succeeds gives it back. The zero value is full.
type bucket struct {
	mu    sync.Mutex
	spent float64
	at    time.Time
}

func (b *bucket) take() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.spent, b.at = max(0, b.spent-now.Sub(b.at).Seconds()*failureRate), now
	if b.spent+1 > failureRate {
		return false
	}
	b.spent++
	return true
}

func (b *bucket) refund() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spent--
}
