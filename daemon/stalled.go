package daemon

import (
	"errors"
	"time"

	"example.com/nfcsec/stack"
)

// An app that does not read keeps up to 4 MiB for as long as it stays connected.
// It counts as stalled once its channel has been over for stalledAfter, and a
// user with maxStalledPerUser such apps gets no more channels. Past maxStalled in all,
// nor does any user that has one.
const (
	stalledAfter      = time.Second
	maxStalledPerUser = 16
	maxStalled        = 32
)

var errTooManyStalled = errors.New("too many apps, this user's among them, have not read the messages of channels that are over: have them read or close")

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
	count(d.stalled, who.uid, by)
	for w := range d.waiters {
		if !w.request.Secret && d.crowdedOut(w.who) {
			w.crowdedOut.Store(true)
			w.Cancel()
		}
	}
}

// crowdedOut reports whether stalled apps cost a user its channels. It needs d.mu.
func (d *Daemon) crowdedOut(who *caller) bool {
	total := 0
	for _, n := range d.stalled {
		total += n
	}
	own := d.stalled[who.uid]
	return own >= maxStalledPerUser || own > 0 && total >= maxStalled
}
