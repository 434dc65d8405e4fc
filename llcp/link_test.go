package llcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

func TestStreamsArriveWholeBeforeEOF(t *testing.T) {
	for _, miu := range []int{128, 129, 1000, 2175} {
		for _, window := range []int{1, 2, 15} {
			for _, records := range []bool{false, true} {
				t.Run(fmt.Sprintf("miu %d window %d records %v", miu, window, records), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						cfg := Config{MIU: miu, Window: window, Records: records, Listen: []string{echo}}
						a, b := newPair(t, cfg, cfg).connect(t, echo)
						there, back := noise(1, 100_000), noise(2, 70_000)
						sent := async(func() (any, error) { return nil, b.Send(t.Context(), back) })
						arrived := async(func() ([]byte, error) { return read(t.Context(), b, math.MaxInt) })
						returned := async(func() ([]byte, error) { return read(t.Context(), a, len(back)) })
						check(a.Send(t.Context(), there))
						must(sent())
						if !bytes.Equal(must(returned()), back) {
							t.Error("the dialler read other data than was sent")
						}
						check(a.Close())
						if got, err := arrived(); !bytes.Equal(got, there) || !errors.Is(err, io.EOF) {
							t.Errorf("read %d of %d octets, then %v", len(got), len(there), err)
						}
					})
				})
			}
		}
	}
}

func TestClosingTheLinkDeliversWhatIsQueued(t *testing.T) {
	for _, closer := range []drivers.Mode{drivers.Initiator, drivers.Target} {
		synctest.Test(t, func(t *testing.T) {
			cfg := Config{MIU: 128, Listen: []string{echo}}
			p := newPair(t, cfg, cfg)
			from, to := p.connect(t, echo)
			link, other := p.initiator, p.target
			if closer == drivers.Target {
				from, to, link, other = to, from, other, link
			}
			data := noise(1, 32<<10)
			check(from.Send(t.Context(), data))
			check(link.Close())
			<-other.Done()
			got, err := read(t.Context(), to, math.MaxInt)
			if !bytes.Equal(got, data) || !errors.Is(err, errPeerLeft) {
				t.Errorf("%v closed: read %d of %d octets, then %v", closer, len(got), len(data), err)
			}
			if err := from.Send(t.Context(), data); !errors.Is(err, drivers.ErrLost) {
				t.Errorf("Send on a closed link: %v", err)
			}
		})
	}
}

func TestWhatIsIgnoredAndWhatEndsTheLink(t *testing.T) {
	runScript(t, plainPeer, listener, func(s *script) {
		for _, pdu := range []string{"0040 010111", "0280", "43e0", "41e0 01", "4220 00000000", "0080", agf("0000", agf("4120"))} {
			s.expect(pdu, "0000")
		}
		s.expect("4160", "81d0 01")
		s.expect("4360 00", "81d0 01")
	})
	for _, pdu := range []string{"", "00", "4320", "0080 00", "0080 0005 0000", "0080 0001 00"} {
		runScript(t, plainPeer, listener, func(s *script) {
			s.expect(pdu, "0140")
			<-s.link.Done()
			wantErr(t, pdu, s.link.Err(), drivers.ErrProtocol)
		})
	}
}

func TestASilentPeerEndsEveryCall(t *testing.T) {
	runScript(t, plainPeer, Config{MIU: 128, Listen: []string{echo}}, func(s *script) {
		ctx, c := s.Context(), s.accept("")
		start := time.Now()
		calls := map[string]func() (any, error){
			"Send":        async(func() (any, error) { return nil, c.Send(ctx, make([]byte, 1<<20)) }),
			"Receive":     async(func() (any, error) { return c.Receive(ctx) }),
			"Dial":        async(func() (any, error) { return s.link.Dial(ctx, echo) }),
			"Accept":      async(func() (any, error) { return s.link.Accept(ctx, echo) }),
			"Discover":    async(func() (any, error) { return s.link.Discover(ctx, echo) }),
			"ReceiveFrom": async(func() (any, error) { _, from, err := s.link.ReceiveFrom(ctx, echo); return from, err }),
		}
		for name, result := range calls {
			_, err := result()
			wantErr(t, name, err, errSilent)
		}
		if took := time.Since(start); took < 100*time.Millisecond || took > time.Second {
			t.Errorf("a peer with a timeout of 100 ms was given %v", took)
		}
	})
}

func TestCloseDoesNotWaitOutASilentPeer(t *testing.T) {
	runScript(t, linuxPeer, Config{}, func(s *script) {
		start := time.Now()
		check(s.link.Close())
		if took := time.Since(start); took > leaveTimeout {
			t.Errorf("Close took %v", took)
		}
	})
}

type brokenWire struct {
	wire
	err error
}

func (w *brokenWire) Receive(context.Context) ([]byte, error) { return nil, w.err }

func TestTheExchangersErrorEndsTheLink(t *testing.T) {
	fault := &drivers.Fault{Cause: "unplugged"}
	for cause, want := range map[error]error{
		fault: fault, drivers.ErrProtocol: drivers.ErrProtocol, drivers.ErrTimeout: drivers.ErrLost, io.EOF: drivers.ErrLost,
	} {
		l := must(Start(&brokenWire{err: cause}, drivers.Target, unhex(plainPeer), Config{}))
		<-l.Done()
		wantErr(t, "Err", l.Err(), want)
		wantErr(t, "Err", l.Err(), cause)
		check(l.Close())
	}
}

func TestATargetStaysToBeReleased(t *testing.T) {
	runScript(t, plainPeer, Config{}, func(s *script) {
		s.expect("0140", "0140")
		synctest.Wait()
		if s.link.Err() != nil {
			t.Error("the target left before the initiator could release it")
		}
		start := time.Now()
		if <-s.link.Done(); time.Since(start) > farewellTimeout {
			t.Errorf("the target stayed for %v", time.Since(start))
		}
	})
}
