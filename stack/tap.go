package stack

import (
	"context"
	"sync"
	"time"

	"example.com/nfcsec/stack/internal/carrier"
	"example.com/nfcsec/stack/internal/wake"
)

const (
	// lastWords is how long handshakes have, once the link is gone, to use the
	// PDUs that came before.
	lastWords = 100 * time.Millisecond
	// stopTime is how long a tap has to end in good order when its reader stops.
	stopTime = drainTime + 250*time.Millisecond
)

// A tap is one activation of a link. Each service gets one channel, secret or
// refusal out of it.
type tap struct {
	reader  *reader
	link    carrier.Link
	carrier Carrier
	began   time.Time
	over    chan struct{} // closed when this end is to drop the link

	mu    sync.Mutex
	holds int  // handshakes and channels under way
	used  bool // some service has had its go
	stale bool // the reader's services have changed since the link came up
}

// run serves a peer until it leaves or is dropped, and returns why the link ended.
func (t *tap) run(ctx context.Context, offer offer) error {
	handshakes, cancel := context.WithCancel(ctx)
	defer cancel()
	var wg sync.WaitGroup
	for _, svc := range offer.services {
		e := &entity{tap: t, service: svc, handshakes: handshakes, channels: ctx}
		wg.Go(e.run)
	}

	idle := make(chan struct{})
	go func() {
		wg.Wait()
		close(idle)
	}()

	var overdue <-chan time.Time
	for ended := false; !ended; {
		ended = true
		select {
		case <-t.link.Done():
			defer time.AfterFunc(lastWords, cancel).Stop()
		case <-t.over:
			cancel()
		case <-ctx.Done():
			overdue = time.After(stopTime)
		case <-offer.changed:
			ended = false
			offer = t.reader.offered()
			t.update(func() { t.stale = true })
		}
	}
	select {
	case <-idle:
	case <-overdue:
	}
	t.link.Close()
	<-idle
	return t.link.Err()
}

// hold keeps this end from dropping the link until release. It fails if that is already decided.
func (t *tap) hold() (ok bool) {
	t.update(func() {
		if ok = !wake.Closed(t.over); ok {
			t.holds++
		}
	})
	return ok
}

func (t *tap) release(used bool) {
	t.update(func() {
		t.holds--
		t.used = t.used || used
	})
}

// update makes a change, and then decides whether to drop the link. New
// services need a new link, but a used tap is dropped only under Repeat: else a
// badge left lying on the reader would open the door again at each reload.
func (t *tap) update(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
	drop := t.stale
	if t.used {
		drop = t.reader.repeat.Load()
	}
	if drop && t.holds == 0 && !wake.Closed(t.over) {
		close(t.over)
	}
}
