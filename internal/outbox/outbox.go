// Package outbox puts a bounded queue before an output that may stall or
// close, such as the log, so that nothing waits for it.
package outbox

import (
	"fmt"
	"sync"
	"time"
)

const (
	// maxQueued bounds a queue in octets. Each record counts as overhead more than its size.
	maxQueued = 1 << 20
	overhead  = 64
	// stalledAfter is how long a write may take before it is a fault.
	stalledAfter = 2 * time.Second
)

// A Queue writes records in order, from a goroutine that runs while it has
// any. The zero value is ready, and its methods may be called concurrently.
type Queue struct {
	mu sync.Mutex
	// tell, if set, writes that records are missing at this place.
	tell    func(lost uint64) error
	records []record
	size    int           // of records, and of the one being written
	emptied chan struct{} // nil unless the goroutine runs
	began   time.Time     // when the write under way did
	err     error         // of the last write
	lost    uint64
	gap     uint64 // records lost since the last that was queued
	untold  uint64 // records lost before the next to be written; the goroutine's own
}

type record struct {
	write      func() error
	size       int
	lostBefore uint64
}

// Put queues the writing of a record of size octets, and never waits. A record
// is lost if it finds no room, or if write fails.
func (q *Queue) Put(size int, write func() error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if size += overhead; q.size > 0 && q.size+size > maxQueued {
		q.gap++
		q.lost++
		return
	}
	q.records = append(q.records, record{write, size, q.gap})
	q.size, q.gap = q.size+size, 0
	if q.emptied == nil {
		q.emptied, q.began = make(chan struct{}), time.Now()
		go q.run()
	}
}

func (q *Queue) run() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.records) > 0 || q.gap > 0 {
		if len(q.records) == 0 { // the loss is told without waiting for another record
			q.untold, q.gap = q.untold+q.gap, 0
			q.tellLoss()
			continue
		}
		r := q.records[0]
		q.records[0], q.records = record{}, q.records[1:]
		q.untold += r.lostBefore
		q.tellLoss()
		if q.attempt(r.write) != nil {
			q.untold++
			q.lost++
		}
		q.size -= r.size
	}
	close(q.emptied)
	q.emptied = nil
}

func (q *Queue) tellLoss() {
	if lost, tell := q.untold, q.tell; lost > 0 && tell != nil && q.attempt(func() error { return tell(lost) }) == nil {
		q.untold = 0
	}
}

// attempt lets go of q.mu for one write.
func (q *Queue) attempt(write func() error) error {
	q.began = time.Now()
	q.mu.Unlock()
	err := write()
	q.mu.Lock()
	q.err = err
	return err
}

// Flush waits until the queue is empty, for at most limit.
func (q *Queue) Flush(limit time.Duration) {
	q.mu.Lock()
	emptied := q.emptied
	q.mu.Unlock()
	if emptied != nil {
		select {
		case <-emptied:
		case <-time.After(limit):
		}
	}
}

// Health returns the number of records ever lost, and what is wrong with the output now, if anything.
func (q *Queue) Health() (lost uint64, fault error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if waited := time.Since(q.began); q.emptied != nil && waited >= stalledAfter {
		return q.lost, fmt.Errorf("whatever reads it has taken nothing for %v", waited.Truncate(time.Second))
	}
	return q.lost, q.err
}
