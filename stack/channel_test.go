package stack_test

import (
	"bytes"
	"errors"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

var allSuites = []sec.Suite{sec.Cert, sec.PSK, sec.ECDH256, sec.ECDH192}

func TestEverySuiteOpensAChannel(t *testing.T) {
	names := map[sec.Suite][2]string{sec.Cert: {"badge-1", "door-1"}, sec.PSK: {"badge-1", ""}}
	for _, suite := range allSuites {
		t.Run(suite.String(), func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				w.use(suite)
				door, badge := w.open()
				a, b := door.Info(), badge.Info()
				if got := [2]string{a.Peer.Name, b.Peer.Name}; got != names[suite] || a.Binding != b.Binding ||
					a.Suite != suite || a.Carrier != w.carrier || a.Peer.Authenticated != suite.Authenticates() {
					t.Errorf("the door has %+v and the badge %+v", a, b)
				}
				if bound := suite == sec.Cert && w.carrier != stack.DEP; a.CertificatesBound != bound || b.CertificatesBound != bound {
					t.Errorf("certificates bound: %t and %t, want %t", a.CertificatesBound, b.CertificatesBound, bound)
				}
				for i, size := range []int{1, 251, 2175, stack.MaxMessage} {
					pass(t, badge, door, numbered(i, size))
					pass(t, door, badge, numbered(i, size))
				}
				must(t, door.Close())
				wantEnd(t, door, stack.Closed, 0)
				wantEnd(t, badge, stack.PeerClosed, 0)
			})
		})
	}
}

func TestEverySuiteSharesASecret(t *testing.T) {
	for _, suite := range allSuites {
		t.Run(suite.String(), func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				w.use(suite)
				w.badge.reader().Repeat = true // it must not drop the link on its own VFY_RES
				w.start()
				var last []byte
				for range 3 {
					door, badge := w.door.wait(stack.Request{Secret: true}), w.badge.wait(stack.Request{Secret: true})
					a, b := result(t, door), result(t, badge)
					if len(a.Secret) != 16 || !bytes.Equal(a.Secret, b.Secret) || bytes.Equal(a.Secret, last) || a.Channel != nil {
						t.Fatalf("secrets %x and %x, after %x", a.Secret, b.Secret, last)
					}
					last = a.Secret
				}
			})
		})
	}
}

func TestMessagesWrittenJustBeforeClosingArrive(t *testing.T) {
	for _, closer := range []string{"door", "badge"} {
		t.Run(closer, func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				w.door.reader().Repeat, w.badge.reader().Repeat = true, true
				from, to := w.open()
				if closer == "badge" {
					from, to = to, from
				}
				for i := range 20 {
					must(t, from.Send(patient(t), numbered(i, 3000)))
				}
				must(t, from.Close())
				wantNumbered(t, drain(t, to), 20, 3000)
				wantEnd(t, to, stack.PeerClosed, 0)
			})
		})
	}
}

func wantNumbered(t *testing.T, got [][]byte, count, size int) {
	t.Helper()
	if len(got) != count {
		t.Fatalf("got %d messages, want %d", len(got), count)
	}
	for i, message := range got {
		if !bytes.Equal(message, numbered(i, size)) {
			t.Fatalf("message %d starts %.16q", i, message)
		}
	}
}

func TestClosingAcknowledgesWhatWasReceived(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		pass(t, badge, door, []byte("last words"))
		must(t, door.Close())
		wantEnd(t, badge, stack.PeerClosed, 0)
	})
}

func TestFlushWaitsForTheAcknowledgement(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, _ := w.open()
		must(t, door.Send(patient(t), []byte("one")))
		must(t, door.Flush(patient(t), 1))
		w.badge.lastRadio().Leave()
		must(t, door.Send(patient(t), []byte("two")))
		must(t, door.Flush(patient(t), 1)) // a later message does not count
		if err := door.Flush(patient(t), 2); !errors.Is(err, stack.ErrEnded) {
			t.Errorf("Flush gave %v", err)
		}
		if end := door.Wait(); end.Reason != stack.LinkLost || end.Acknowledged != 1 || end.Unacknowledged != 1 {
			t.Errorf("the end is %+v", end)
		}
		if err := door.Close(); !errors.Is(err, stack.ErrEnded) {
			t.Errorf("Close gave %v, though a message may be lost", err)
		}
	})
}

func TestAnAppThatStopsReadingLosesNothingInSilence(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		sent := 0
		for door.Send(patient(t), numbered(sent, stack.MaxMessage)) == nil {
			sent++
		}
		const kept = 4<<20/stack.MaxMessage + 1
		wantEnd(t, badge, stack.AppStalled, 0)
		wantEnd(t, door, stack.PeerClosed, sent-kept)
		wantNumbered(t, drain(t, badge), kept, stack.MaxMessage)
	})
}

func TestAnAppThatAnswersEachMessageWithTwo(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		const count, size = 100, 2000
		ctx := patient(t)
		var apps sync.WaitGroup
		apps.Go(func() {
			for i := range count {
				_ = door.Send(ctx, numbered(i, size))
			}
		})
		apps.Go(func() {
			defer badge.End(stack.Closed)
			for i := range count {
				if _, err := badge.Receive(ctx); err != nil {
					return
				}
				_ = badge.Send(ctx, numbered(2*i, size))
				_ = badge.Send(ctx, numbered(2*i+1, size))
			}
		})
		wantNumbered(t, drain(t, door), 2*count, size)
		apps.Wait()
		wantEnd(t, door, stack.PeerClosed, 0)
	})
}

func TestABadMessageIsNotTaken(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		door, badge := w.open()
		for _, size := range []int{0, stack.MaxMessage + 1} {
			if err := door.Send(patient(t), make([]byte, size)); !errors.Is(err, stack.ErrBadMessage) {
				t.Errorf("%d octets gave %v", size, err)
			}
		}
		pass(t, door, badge, []byte("fine"))
	})
}

func TestASilentChannelStaysOpenAndPassesTurnsAtItsPace(t *testing.T) {
	inLayout(t, layout{stack.DEP, drivers.Initiator}, func(t *testing.T, w *world) {
		var mu sync.Mutex
		var times []time.Time
		w.door.reader().Observer = func(f drivers.Frame) {
			mu.Lock()
			defer mu.Unlock()
			if len(f.Data) > 3 && f.Data[2]&0xe0 == 0x20 && f.Data[3] == 0x14 { // protected, ENC
				times = append(times, time.Now())
			}
		}
		door, badge := w.open()
		time.Sleep(time.Minute)
		mu.Lock()
		silent := times
		mu.Unlock()
		if len(silent) < 1200 {
			t.Errorf("only %d turns in a minute", len(silent))
		}
		for i := 1; i < len(silent); i++ {
			if gap := silent[i].Sub(silent[i-1]); gap < 5*time.Millisecond || gap > 50*time.Millisecond {
				t.Fatalf("turn %d took %v", i, gap)
			}
		}
		pass(t, badge, door, []byte("still here"))
	})
}

func TestRemovalEndsTheChannelAndTheNextTapWorks(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		w.lift()
		wantEnd(t, door, stack.LinkLost, 0)
		wantEnd(t, badge, stack.LinkLost, 0)
		door, badge = w.open()
		pass(t, door, badge, []byte("again"))
	})
}

func TestClosingTheStackDeliversAndTellsThePeer(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		waiting := w.door.wait(stack.Request{})
		must(t, door.Send(patient(t), numbered(0, 5000)))
		must(t, w.door.Close())
		wantEnd(t, door, stack.Shutdown, 0)
		wantNumbered(t, drain(t, badge), 1, 5000)
		wantEnd(t, badge, stack.PeerClosed, 0)
		if _, _, err := waiting.Next(patient(t)); !errors.Is(err, stack.ErrStopped) {
			t.Errorf("the wait gave %v", err)
		}
	})
}
