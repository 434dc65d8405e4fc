package llcp

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

var dialogue = Config{Records: true, Listen: []string{echo, "second"}}

// converse answers each record of the given size after thinking, for so many rounds.
func converse(ctx context.Context, c drivers.Conn, first bool, size, rounds int, think time.Duration) error {
	for range rounds {
		for _, speak := range []bool{first, !first} {
			var err error
			if speak {
				time.Sleep(think)
				err = c.Send(ctx, record(size-2))
			} else {
				_, err = read(ctx, c, size)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// talk runs a dialogue that starts just after the link, and returns its frames.
func talk(t *testing.T, p *pair, dialler, acceptor *Link, size, rounds int, think time.Duration) string {
	ctx := t.Context()
	time.Sleep(100 * time.Microsecond)
	answered := async(func() (any, error) {
		return nil, converse(ctx, must(acceptor.Accept(ctx, echo)), false, size, rounds, think)
	})
	check(converse(ctx, must(dialler.Dial(ctx, echo)), true, size, rounds, think))
	must(answered())
	return strings.Join(p.seen(), " ")
}

func TestADialogueWastesNoSlot(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name    string
		records bool
		size    int
		think   time.Duration
		want    string
	}{
		{"quick", true, 100, ms, "I I I I"},
		{"passing the turn", true, 18, 45 * ms, "I I I I"},
		{"records that fill a PDU", true, maxMIU, ms, "I I I I"},
		{"long records", true, maxMIU + 1, ms, "I RR I I RR I I RR I I RR I"},
		{"slower than the hold", true, 100, 70 * ms, "SYMM SYMM I RR SYMM I RR SYMM I RR SYMM I"},
		{"with no hint", false, 100, ms, "I I I I"},
	} {
		for _, dialler := range []drivers.Mode{drivers.Initiator, drivers.Target} {
			synctest.Test(t, func(t *testing.T) {
				cfg := Config{Records: c.records, Listen: []string{echo}}
				p := newPair(t, cfg, cfg)
				from, to, want := p.initiator, p.target, "CONNECT CC "+c.want
				if dialler == drivers.Target {
					from, to, want = to, from, "SYMM "+want
				}
				start := time.Now()
				if got := talk(t, p, from, to, c.size, 2, c.think); got != want {
					t.Errorf("%s, dialled by the %v:\n got %s\nwant %s", c.name, dialler, got, want)
				}
				air := time.Duration(len(strings.Fields(want))) * ms / 2
				if lost := time.Since(start) - air - 4*c.think; lost > 100*time.Microsecond {
					t.Errorf("%s, dialled by the %v: %v went to neither air nor thought", c.name, dialler, lost)
				}
			})
		}
	}
}

func TestTheHoldKeepsWithinItsLimits(t *testing.T) {
	for _, c := range []struct{ maxHold, timeout, want time.Duration }{
		{time.Second, time.Second, maxHold},
		{7 * time.Millisecond, time.Second, 7 * time.Millisecond},
		{time.Second, 20 * time.Millisecond, 10 * time.Millisecond},
		{0, time.Second, 0},
	} {
		runScript(t, plainPeer, Config{Records: true, LinkTimeout: c.timeout, Listen: []string{echo}}, func(s *script) {
			s.link.x.(*wire).hold = c.maxHold
			s.accept("")
			start := time.Now()
			s.expect("4320 00 0002aabb", "8350 01")
			if held := time.Since(start); held != c.want {
				t.Errorf("%+v: held for %v", c, held)
			}
		})
	}
}

func TestAStreamIsNotHeldUp(t *testing.T) {
	runScript(t, plainPeer, Config{MIU: 128, Listen: []string{echo}}, func(s *script) {
		c := s.accept("")
		start := time.Now()
		s.expect("4320 00"+strings.Repeat("00", 128), "8350 01") // a full PDU
		s.expect("4320 10 aa", "8350 02")                        // the reader is behind
		reader := async(func() ([]byte, error) { return read(s.Context(), c, 1000) })
		s.expect("4320 20 aa", "8350 03") // the reader asks for more
		s.expect("4160", "81d0 00")
		if got, _ := reader(); len(got) != 130 || time.Since(start) != 0 {
			t.Errorf("%d octets took %v", len(got), time.Since(start))
		}
	})
	runScript(t, plainPeer, dialogue, func(s *script) {
		s.accept("")
		start := time.Now()
		s.expect("4320 00 00", "8350 01") // half a length
		s.expect("4320 10 02aa", "8350 02")
		s.expect("4320 20 bb 0001cc", "8350 03") // a notice follows
		if time.Since(start) != 0 {
			t.Errorf("the peer was held up for %v", time.Since(start))
		}
	})
}

func TestAnIdleLinkSlowsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, Config{}, listener)
		time.Sleep(time.Second)
		p.seen()
		time.Sleep(time.Second)
		if n := len(p.seen()); n < 60 || n > 2*int(time.Second/idlePeriod) {
			t.Errorf("%d frames in a second", n)
		}
		start := time.Now()
		p.connect(t, echo)
		if took := time.Since(start); took > idlePeriod+2*time.Millisecond {
			t.Errorf("connecting took %v", took)
		}
	})
	// Linux answers at once, for ever.
	runScript(t, linuxPeer, dialogue, func(s *script) {
		check(s.accept("").Send(s.Context(), record(1)))
		n := 0
		for start := time.Now(); time.Since(start) < 10*time.Second; n++ {
			time.Sleep(100 * time.Microsecond)
			s.exchange(unhex("0000"))
		}
		if n > 430 {
			t.Errorf("%d exchanges in ten seconds", n)
		}
	})
}

func TestNoConnectionStarvesAnother(t *testing.T) {
	// Each stream's acknowledgements compete with the others' full PDUs.
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, listener, listener)
		var ends [][2]drivers.Conn
		for i := range 4 {
			a, b := p.connect(t, echo)
			if i == 3 {
				a, b = b, a
			}
			ends = append(ends, [2]drivers.Conn{a, b})
		}
		stuck, _ := p.connect(t, echo) // nobody reads this one
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		go stuck.Send(ctx, make([]byte, 1<<20)) //nolint:errcheck // it ends with ctx
		var readers []func() ([]byte, error)
		for _, e := range ends {
			go e[0].Send(ctx, make([]byte, 4<<20)) //nolint:errcheck // it ends with ctx
			readers = append(readers, async(func() ([]byte, error) { return read(ctx, e[1], 4<<20) }))
		}
		var got []int
		for _, r := range readers {
			data, _ := r()
			got = append(got, len(data)/maxMIU)
		}
		if slices.Min(got) < 200 || slices.Max(got[:3])-slices.Min(got[:3]) > 5 {
			t.Errorf("in 1000 slots the streams moved %v PDUs", got)
		}
	})
}

func TestASilentChannelDoesNotSlowABusyOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, dialogue, dialogue)
		ctx, cancel := context.WithCancel(t.Context())
		a, b := p.connect(t, "second")
		for _, c := range []drivers.Conn{a, b} {
			defer async(func() (any, error) { return nil, converse(ctx, c, c == a, 18, 1000, 45*time.Millisecond) })() //nolint:errcheck // it ends with ctx
		}
		defer cancel()
		start := time.Now()
		talk(t, p, p.initiator, p.target, 100, 200, 200*time.Microsecond)
		const alone = 400 * 700 * time.Microsecond
		if took := time.Since(start); took > alone*5/4 {
			t.Errorf("the dialogue took %v, and alone it takes %v", took, alone)
		}
	})
}

// A link that never waited would stop a simulated clock, and this test would hang.
func TestTimePassesWhenExchangesTakeNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, dialogue, dialogue, func(w *wire) { w.air = 0 })
		must(p.initiator.Discover(t.Context(), echo))
		time.Sleep(time.Second)
		if n := len(p.seen()); n > 200 {
			t.Errorf("%d frames in a second", n)
		}
	})
}
