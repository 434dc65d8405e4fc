package daemon

import (
	"testing"

	"example.com/nfcsec/stack"
)

func TestTheDocketKeepsOpenChannelsAndOnlyTheNewestEndedOnes(t *testing.T) {
	var k docket
	app := &waiter{who: &caller{}}
	k.enter(stack.Info{ID: 1}, app)
	for id := range uint64(maxEnded + 1) {
		k.enter(stack.Info{ID: 2 + id}, app)()
	}
	for id, kept := range map[uint64]bool{1: true, 2: false, 3: true} {
		if _, p := k.decide(id, "", app.who); (p == nil) != kept {
			t.Errorf("channel %d gave %+v", id, p)
		}
	}
}
