package daemon

import (
	"fmt"
	"time"

	"example.com/nfcsec/stack"
)

// An app that does not read keeps up to 4 MiB for as long as it stays connected.
// It counts as stalled once its channel has been over for stalledAfter, and a
// user with maxStalledPerUser such apps gets no more channels.
const (
	stalledAfter      = time.Second
	maxStalledPerUser = 16
)

var errTooManyStalled = fmt.Errorf("this user has %d apps that have not read the messages of channels that are over: have them read or close", maxStalledPerUser)

// watchStall counts an app as stalled if it is not done soon after its channel is.
func (d *Daemon) watchStall(who *caller, channel *stack.Channel, done <-chan struct{}) {
	<-channel.Done()
	select {
	case <-done:
		return
	case <-time.After(stalledAfter):
	}
	d.countStalled(who, +1)
	<-done
	d.countStalled(who, -1)
}

func (d *Daemon) countStalled(who *caller, by int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if count(d.stalled, who.uid, by); d.stalled[who.uid] < maxStalledPerUser {
		return
	}
	for w := range d.waiters {
		if w.who.uid == who.uid && !w.request.Secret {
			w.crowdedOut.Store(true)
			w.Cancel()
		}
	}
}
