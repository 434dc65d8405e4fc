package field

import (
	"slices"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	maxFrame = 254
	// maxQueued bounds the frames that wait for a receiver. More are lost.
	maxQueued = 64
)

// A link joins an initiator to the target that it has discovered.
type link struct {
	initiator, target     *Radio
	contact               drivers.Contact
	toTarget, toInitiator queue
	fieldOff              bool // the target has lost the initiator's field
	released              bool // the target has let go
}

func (l *link) over() bool { return l.fieldOff || l.released }

// separate ends the link as parting the two radios would: what is in the air is
// lost, the target sees the field drop, and the initiator hears nothing more.
func (l *link) separate() {
	now := time.Now()
	for _, q := range []*queue{&l.toTarget, &l.toInitiator} {
		*q = slices.DeleteFunc(*q, func(f flight) bool { return f.arrival.After(now) })
	}
	l.fieldOff = true
	l.target.signal()
}

// A flight is a frame between its sender and its receiver.
type flight struct {
	arrival time.Time
	rate    drivers.Rate
	damaged bool
	n       int
	data    [maxFrame]byte
}

type queue []flight

// push has f arrive no sooner than the frame before it.
func (q *queue) push(f flight) {
	if n := len(*q); n > 0 && f.arrival.Before((*q)[n-1].arrival) {
		f.arrival = (*q)[n-1].arrival
	}
	if len(*q) < maxQueued {
		*q = append(*q, f)
	}
}

func (q *queue) pop() flight {
	f := (*q)[0]
	*q = slices.Delete(*q, 0, 1)
	return f
}
