package daemon

import (
	"crypto/x509"
	"math/big"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/sec"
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

func TestTheMinuteHoldsAtAHundredTapsASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k docket
		app := &waiter{who: &caller{}}
		for id := range uint64(100*60 - 1) {
			badge := sec.Peer{Name: "badge-1", Certificate: &x509.Certificate{Raw: make([]byte, 400), SerialNumber: big.NewInt(7)}}
			k.enter(stack.Info{ID: 1 + id, Peer: badge, Binding: [32]byte{byte(id)}, TapTime: time.Duration(id) * time.Millisecond}, app)()
			time.Sleep(time.Second / 100)
		}
		if _, p := k.decide(1, "", app.who); p != nil {
			t.Fatalf("the first channel gave %+v", p)
		}
		if k.entries[1].parties != k.entries[2].parties {
			t.Error("each tap keeps its own copy of the certificate")
		}
	})
}
