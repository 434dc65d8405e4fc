package stack_test

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/testpki"
)

func TestOneTapIsOneChannel(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, _ := w.open()
		must(t, door.Close())
		a, b := w.door.wait(stack.Request{}), w.badge.wait(stack.Request{})
		wantNothing(t, a)
		wantNothing(t, b)
		w.lift()
		pass(t, result(t, a).Channel, result(t, b).Channel, []byte("second tap"))
		if n := w.door.count(stack.PeerArrived); n != 2 {
			t.Errorf("%d arrivals", n)
		}
	})
}

func TestRepeatAtEitherEndGivesChannelAfterChannel(t *testing.T) {
	for name, repeat := range map[string][2]bool{"door": {true, false}, "badge": {false, true}, "both": {true, true}} {
		t.Run(name, func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				w.door.reader().Repeat, w.badge.reader().Repeat = repeat[0], repeat[1]
				for i := range 10 {
					door, badge := w.open()
					if i%2 == 1 {
						door, badge = badge, door
					}
					pass(t, door, badge, []byte("knock"))
					must(t, door.Close())
					wantEnd(t, badge, stack.PeerClosed, 0)
				}
				if n := w.door.count(stack.Refused) + w.badge.count(stack.Refused); n != 0 {
					t.Errorf("%d refusals", n)
				}
			})
		})
	}
}

func TestARefusedPeerGetsNoSecondTryUntilItLeaves(t *testing.T) {
	refusals := map[sec.Reason]func(*world, *node, *node){
		sec.Untrusted: func(w *world, _, bad *node) {
			*bad.security() = *w.security(testpki.NewCA(w.t, "other").Leaf("intruder"))
		},
		sec.Expired: func(w *world, _, bad *node) {
			*bad.security() = *w.security(w.ca.Leaf("old", testpki.Expired()))
		},
		sec.NotAllowed: func(_ *world, judge, _ *node) { judge.security().Allow = func(sec.Peer) bool { return false } },
	}
	for reason, spoil := range refusals {
		for _, who := range []string{"door", "badge"} {
			t.Run(string(reason)+" by the "+who, func(t *testing.T) {
				inEveryLayout(t, func(t *testing.T, w *world) {
					judge, bad := w.door, w.badge
					if who == "badge" {
						judge, bad = bad, judge
					}
					spoil(w, judge, bad)
					w.start()
					a, b := judge.wait(stack.Request{App: "lock"}), bad.wait(stack.Request{})
					for range 2 {
						wantRefusal(t, a, reason)
						wantRefusal(t, b, sec.RejectedByPeer)
						wantNothing(t, a)
						w.lift()
					}
					if e := judge.eventsOf(stack.Refused)[0]; e.App != "lock" || e.Service != "door" || e.Reader != "front" {
						t.Errorf("the event is %+v", e)
					}
				})
			})
		}
	}
}

func TestOurOwnCertificateIsRefused(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		*w.badge.security() = *w.door.security()
		w.start()
		a, b := w.door.wait(stack.Request{}), w.badge.wait(stack.Request{})
		wantRefusal(t, b, sec.Untrusted)
		wantRefusal(t, a, sec.RejectedByPeer)
	})
}

func TestRepeatPacesRefusalsAndBothEndsHearOfEach(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.use(sec.Cert, sec.PSK)
		w.badge.security().Allow = func(sec.Peer) bool { return false }
		w.badge.reader().Repeat = true
		w.start()
		w.door.wait(stack.Request{})
		w.badge.wait(stack.Request{})
		time.Sleep(10 * time.Second)
		if door, badge := w.door.count(stack.Refused), w.badge.count(stack.Refused); badge < 5 || badge > 41 || door < badge-1 {
			t.Errorf("in 10 s the door had %d refusals and the badge %d", door, badge)
		}
	})
}

func TestTheSenderGoesOnToASuiteThatThePeerHas(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.use(sec.Cert, sec.PSK)
		w.badge.security().Suites = []sec.Suite{sec.PSK}
		door, _ := w.open()
		w.lift()
		if suite, refused := door.Info().Suite, w.door.count(stack.Refused)+w.badge.count(stack.Refused); suite != sec.PSK || refused != 0 {
			t.Errorf("suite %v after %d refusals", suite, refused)
		}
	})
}

func TestASuiteThatIsLackingIsReportedOnlyWhenTheTapEnds(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.use(sec.Cert)
		w.badge.security().Suites = []sec.Suite{sec.PSK}
		w.start()
		a, b := w.door.wait(stack.Request{}), w.badge.wait(stack.Request{})
		wantRefusal(t, a, sec.RejectedByPeer)
		wantNothing(t, b)
		w.badge.lastRadio().Leave()
		wantRefusal(t, b, sec.UnsupportedSuite)
	})
}

func TestAPeerAlreadyThereGetsItsFirstChannelWheneverTheAppsCome(t *testing.T) {
	for _, first := range []string{"door", "badge"} {
		t.Run(first+" waits first", func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				w.start()
				early, late := w.door, w.badge
				if first == "badge" {
					early, late = late, early
				}
				time.Sleep(10 * time.Second)
				a := early.wait(stack.Request{})
				wantNothing(t, a) // far beyond the handshake's time limit
				b := late.wait(stack.Request{})
				pass(t, result(t, a).Channel, result(t, b).Channel, []byte("at last"))
				if n := w.door.count(stack.PeerArrived); n != 1 {
					t.Errorf("%d arrivals", n)
				}
			})
		})
	}
}

// slow is a Verifier that takes its time.
type slow struct {
	sec.Verifier
	delay time.Duration
}

func (s slow) Verify(ctx context.Context, cert *x509.Certificate) error {
	select {
	case <-time.After(s.delay):
	case <-ctx.Done():
	}
	return s.Verifier.Verify(ctx, cert)
}

func (n *node) verifySlowly(delay time.Duration) {
	n.security().Verifier = slow{n.security().Verifier, delay}
}

func TestAnAppThatLeavesDoesNotUseUpTheTap(t *testing.T) {
	// Each end takes a second over the other's certificate, the badge first.
	for _, at := range []time.Duration{500 * time.Millisecond, 1500 * time.Millisecond} {
		for _, who := range []string{"door", "badge"} {
			t.Run(who+" at "+at.String(), func(t *testing.T) {
				inEveryLayout(t, func(t *testing.T, w *world) {
					w.door.verifySlowly(time.Second)
					w.badge.verifySlowly(time.Second)
					w.start()
					leaver, stayer := w.door, w.badge
					if who == "badge" {
						leaver, stayer = stayer, leaver
					}
					staying, leaving := stayer.wait(stack.Request{}), leaver.wait(stack.Request{})
					time.Sleep(at)
					leaving.Cancel()
					next := leaver.wait(stack.Request{})
					pass(t, result(t, next).Channel, result(t, staying).Channel, []byte("same tap"))
					if n := w.door.count(stack.PeerArrived); n != 1 {
						t.Errorf("%d arrivals", n)
					}
				})
			})
		}
	}
}

func TestAWaitForASecretNeitherMeetsNorBlocksOneForAChannel(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.badge.verifySlowly(2 * time.Second)
		w.start()
		secret, b := w.door.wait(stack.Request{Secret: true}), w.badge.wait(stack.Request{})
		wantNothing(t, b)
		a := w.door.wait(stack.Request{})
		pass(t, result(t, a).Channel, result(t, b).Channel, []byte("a channel"))

		w.lift()
		w.door.wait(stack.Request{})
		b = w.badge.wait(stack.Request{Secret: true})
		if got := result(t, secret).Secret; len(got) != 16 || !bytes.Equal(got, result(t, b).Secret) {
			t.Errorf("the secret is %x", got)
		}
	})
}

func TestWaitsAreServedInOrder(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		w.door.reader().Repeat = true
		w.start()
		waits := []*stack.Wait{w.door.wait(stack.Request{}), w.door.wait(stack.Request{}), w.door.wait(stack.Request{})}
		for i, wait := range waits {
			badge := result(t, w.badge.wait(stack.Request{})).Channel
			pass(t, badge, result(t, wait).Channel, numbered(i, 8))
			must(t, badge.Close())
		}
	})
}

func TestATimeoutBoundsOnlyTheWaitForAPeer(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.door.verifySlowly(3 * time.Second)
		w.start()
		began := time.Now()
		if _, _, err := w.door.wait(stack.Request{Timeout: time.Second}).Next(patient(t)); !errors.Is(err, stack.ErrNoPeer) || time.Since(began) != time.Second {
			t.Fatalf("got %v after %v", err, time.Since(began))
		}
		a, b := w.door.wait(stack.Request{Timeout: time.Second}), w.badge.wait(stack.Request{Timeout: time.Second})
		door, badge := result(t, a).Channel, result(t, b).Channel
		time.Sleep(10 * time.Second)
		pass(t, door, badge, []byte("long after"))
	})
}

func TestAPeerThatLetsTheHandshakeLapseIsRefused(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.door.verifySlowly(20 * time.Second)
		w.start()
		w.door.wait(stack.Request{})
		began := time.Now()
		wantRefusal(t, w.badge.wait(stack.Request{}), stack.TimedOut)
		if took := time.Since(began); took < 5*time.Second || took > 7*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestAnIdlePeerOnOneReaderKeepsNoAppFromAnother(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		back := field.New(field.Options{})
		second := *w.door.reader()
		second.Name, second.Open = "back", w.door.opener(back)
		w.door.config.Readers = append(w.door.config.Readers, second)
		other := w.node("badge-2", sec.Recipient, drivers.Both&^w.layout.door)
		other.reader().Open = other.opener(back)
		w.start()
		other.start()

		frontOnly, anywhere := w.door.wait(stack.Request{Reader: "front"}), w.door.wait(stack.Request{})
		time.Sleep(time.Second) // both badges now hold an ACT_REQ
		other.wait(stack.Request{})
		if info := result(t, anywhere).Info; info.Reader != "back" || info.Peer.Name != "badge-2" {
			t.Errorf("got %+v", info)
		}
		w.badge.wait(stack.Request{})
		if info := result(t, frontOnly).Info; info.Reader != "front" || info.Peer.Name != "badge-1" {
			t.Errorf("got %+v", info)
		}
	})
}

func TestSeveralServicesShareALinkAndNoneStarves(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		f := field.New(field.Options{AirTime: true})
		for n, role := range map[*node]sec.Role{w.door: sec.Recipient, w.badge: sec.Sender} {
			n.reader().Open = n.opener(f)
			n.config.Services = append(n.config.Services, stack.Service{Name: "log", Role: role, Security: n.security()})
		}
		door, badge := w.open()
		a, b := w.door.wait(stack.Request{Service: "log"}), w.badge.wait(stack.Request{Service: "log"})
		sink, source := result(t, a).Channel, result(t, b).Channel
		go func() {
			for source.Send(context.Background(), make([]byte, stack.MaxMessage)) == nil {
				continue
			}
		}()
		_, err := sink.Receive(patient(t))
		must(t, err)

		began := time.Now()
		pass(t, badge, door, []byte("open up"))
		pass(t, door, badge, []byte("welcome"))
		if took := time.Since(began); took > 400*time.Millisecond { // half of one of the stream's messages
			t.Errorf("beside a stream, a question and its answer took %v of air time", took)
		}
		must(t, door.Close())
		_, err = sink.Receive(patient(t))
		must(t, err)
	})
}

func TestAPeerWithoutTheServiceIsReportedOnce(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		w.badge.config.Services[0].Name = "canteen"
		w.start()
		wantNothing(t, w.door.wait(stack.Request{}))
		if e := w.door.eventsOf(stack.PeerUnsuitable); len(e) != 1 || e[0].Unsuitable != stack.NoService || e[0].Service != "door" {
			t.Errorf("events: %+v", e)
		}
	})
}

func TestAPeerWithTheWrongCarrierIsReportedOnceAtBothEnds(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		if w.carrier == stack.APDU {
			return // its peers never get as far as a link: see TestEachKindOfReaderSaysWhyItCannotServeTheOtherKindOfBadge
		}
		w.badge.reader().Carrier = stack.DEP - w.carrier
		w.start()
		w.badge.wait(stack.Request{})
		wantNothing(t, w.door.wait(stack.Request{}))
		for _, n := range []*node{w.door, w.badge} {
			if e := n.eventsOf(stack.PeerUnsuitable); len(e) != 1 || e[0].Unsuitable != stack.WrongCarrier {
				t.Errorf("events: %+v", e)
			}
		}
	})
}

// slowRing is a key ring that takes a second, and has no key of the badge's.
type slowRing struct{}

func (slowRing) Keys(context.Context) ([]sec.NamedKey, error) {
	time.Sleep(time.Second)
	return []sec.NamedKey{{Name: "other", Key: numbered(9, 16)}}, nil
}

func TestALaterSuiteThatIsHeldHidesNeitherTheTimeoutNorTheFirstRefusal(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.use(sec.PSK, sec.Cert)
		w.door.security().PeerKeys = slowRing{}
		w.start()
		began := time.Now()
		w.badge.wait(stack.Request{Timeout: 500 * time.Millisecond}) // gone before the second suite
		if _, _, err := w.door.wait(stack.Request{Timeout: 5 * time.Second}).Next(patient(t)); !errors.Is(err, stack.ErrNoPeer) || time.Since(began) != 5*time.Second {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		w.lift()
		if e := w.door.eventsOf(stack.Refused); len(e) != 1 || e[0].Refusal.Reason != sec.UnknownKey {
			t.Errorf("refusals: %+v", e)
		}
	})
}

func TestImpatientAppsDoNotUseUpTheTap(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.badge.verifySlowly(2 * time.Second)
		w.start()
		b := w.badge.wait(stack.Request{})
		for range 7 { // more connections than LLCP queues for a busy Recipient
			if _, _, err := w.door.wait(stack.Request{Timeout: 250 * time.Millisecond}).Next(patient(t)); !errors.Is(err, stack.ErrNoPeer) {
				t.Fatal(err)
			}
		}
		pass(t, result(t, w.door.wait(stack.Request{})).Channel, result(t, b).Channel, []byte("same tap"))
		if e := w.door.eventsOf(stack.PeerUnsuitable); len(e) != 0 {
			t.Errorf("events: %+v", e)
		}
	})
}

func TestRepeatDoesNotCutOffAnotherServiceBetweenItsSuites(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		w.use(sec.PSK)
		w.door.reader().Repeat = true
		for n, suites := range map[*node][]sec.Suite{w.door: {sec.PSK, sec.Cert}, w.badge: {sec.Cert}} {
			n.addService("log")
			security := *n.security()
			security.Suites, security.Verifier = suites, slow{security.Verifier, 100 * time.Millisecond}
			n.config.Services[1].Security = &security
		}
		w.start()
		a, b := w.door.wait(stack.Request{Service: "log"}), w.badge.wait(stack.Request{Service: "log"})
		time.Sleep(50 * time.Millisecond) // the badge is now at work on the second suite
		w.badge.wait(stack.Request{Secret: true})
		result(t, w.door.wait(stack.Request{Secret: true}))
		pass(t, result(t, a).Channel, result(t, b).Channel, []byte("same tap"))
		if n := w.door.count(stack.PeerArrived); n != 1 {
			t.Errorf("%d arrivals", n)
		}
	})
}
