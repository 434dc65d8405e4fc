package pki

import (
	"crypto/sha256"
	"sync"
)

type digest = [sha256.Size]byte

// A cache is a map that forgets an arbitrary entry to make room.
type cache[V any] struct {
	limit int

	mu      sync.RWMutex
	entries map[digest]V
}

func newCache[V any](limit int) *cache[V] {
	return &cache[V]{limit: limit, entries: make(map[digest]V)}
}

func (c *cache[V]) get(key digest) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	value, ok := c.entries[key]
	return value, ok
}

func (c *cache[V]) put(key digest, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, replacing := c.entries[key]; !replacing && len(c.entries) >= c.limit {
		for victim := range c.entries {
			delete(c.entries, victim)
			break
		}
	}
	c.entries[key] = value
}
