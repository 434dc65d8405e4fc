//go:build libnfc || interop

package pn53x_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// answerWait is the wait for a frame that is sure to come.
const answerWait = 3 * time.Second

var allRates = []drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424}

// A pair is two radios on one field, driven frame by frame.
type pair struct {
	t                         testing.TB
	ctx                       context.Context
	initiatorChip, targetChip *pn532.Chip
	initiator, target         drivers.Radio
}

func (h host) newPair(t testing.TB) *pair { return h.newPairOf(t, pn532.Options{}) }

func (h host) newPairOf(t testing.TB, options pn532.Options) *pair {
	t.Helper()
	options.Field = rig.FreeUDP(t)
	p := &pair{t: t, ctx: patient(t), initiatorChip: h.startModel(t, options), targetChip: h.startModel(t, options)}
	p.initiator, p.target = h.openRadio(t, p.initiatorChip, drivers.Both), h.openRadio(t, p.targetChip, drivers.Both)
	return p
}

func (p *pair) swap() {
	p.initiator, p.target, p.initiatorChip, p.targetChip = p.target, p.initiator, p.targetChip, p.initiatorChip
}

// both runs the target's part beside the initiator's.
func (p *pair) both(initiator, target func() error) {
	p.t.Helper()
	done := make(chan error, 1)
	go func() { done <- target() }()
	check(p.t, initiator())
	check(p.t, <-done)
}

// activate runs discovery and the ATR exchange, and returns the target's NFCID2.
func (p *pair) activate(rate drivers.Rate) []byte {
	p.t.Helper()
	var polled, heard drivers.Contact
	var request, first []byte
	response := append(unhex(p.t, "d501"), make([]byte, 15)...)
	p.both(func() error {
		for {
			var got []byte
			var err error
			if polled, err = p.initiator.Poll(p.ctx, rate); err == nil {
				request = append(unhex(p.t, "d400"), make([]byte, 14)...)
				copy(request[2:], polled.NFCID2)
				got, err = p.initiator.Exchange(p.ctx, request, answerWait)
			}
			if !errors.Is(err, drivers.ErrTimeout) {
				return errors.Join(err, same(got, response))
			}
		}
	}, func() (err error) {
		if heard, first, err = p.target.Listen(p.ctx, rig.Patience); err != nil {
			return err
		}
		first = bytes.Clone(first)
		return p.target.Respond(p.ctx, response)
	})
	check(p.t, same(first, request))
	if polled.Rate != rate || heard.Rate != rate || !bytes.Equal(polled.NFCID2, heard.NFCID2) || (heard.NFCID2 == nil) != (rate == drivers.Rate106) {
		p.t.Fatalf("at %v the initiator found %+v, and the target %+v", rate, polled, heard)
	}
	return heard.NFCID2
}

func (p *pair) changeRate(from, to drivers.Rate) {
	p.t.Helper()
	p.both(func() error {
		_, err := p.initiator.Exchange(p.ctx, unhex(p.t, "d404 00 00 03"), answerWait)
		return errors.Join(err, p.initiator.SetRate(p.ctx, to, to))
	}, func() error {
		_, err := p.target.Receive(p.ctx, answerWait)
		return errors.Join(err, p.target.SetRate(p.ctx, from, to),
			p.target.Respond(p.ctx, unhex(p.t, "d505 00")), p.target.SetRate(p.ctx, to, to))
	})
}

// echo sends a protected frame of n octets, and has the target hand it back from the driver's own buffer.
func (p *pair) echo(n int) {
	p.t.Helper()
	frame := slices.Concat(unhex(p.t, "d40620"), bytes.Repeat([]byte{0xF0, 0x00, 0xFF, byte(n)}, 64))[:n]
	p.both(func() error {
		got, err := p.initiator.Exchange(p.ctx, frame, answerWait)
		return errors.Join(err, same(got, frame))
	}, func() error {
		got, err := p.target.Receive(p.ctx, answerWait)
		if err != nil {
			return err
		}
		return p.target.Respond(p.ctx, got)
	})
}

func (p *pair) release() {
	p.t.Helper()
	check(p.t, p.initiator.Release(p.ctx))
	_, err := p.target.Receive(p.ctx, answerWait)
	wantError(p.t, err, drivers.ErrLost)
	check(p.t, p.target.Release(p.ctx))
}

func same(got, want []byte) error {
	if !bytes.Equal(got, want) {
		return fmt.Errorf("got % x, want % x", got, want)
	}
	return nil
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// The same two radios go through every case and swap roles, so each starts from the last one's registers.
func TestFramesOfEverySizeAtEveryRateAndAfterEveryChange(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		for _, from := range allRates {
			for _, to := range allRates {
				p.activate(from)
				if to != from {
					p.changeRate(from, to)
				}
				for n := 3; n <= 254; n++ {
					if (from != drivers.Rate106 || h.bus != pn532.Serial && to != from) && n == 20 {
						n = 248 // the sizes between have had their turn
					}
					p.echo(n)
				}
				p.release()
				p.swap()
			}
		}
	})
}

func TestTargetHasFreshIdentifiersForEachTap(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		first := p.activate(drivers.Rate424)
		p.release()
		if second := p.activate(drivers.Rate424); bytes.Equal(first, second) {
			t.Errorf("NFCID2 % x twice", first)
		}
	})
}

func TestCommandsSpent(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		spent := func(what string, wantInitiator, wantTarget int, f func()) {
			t.Helper()
			i, g := commandsOf(p.initiatorChip), commandsOf(p.targetChip)
			f()
			if i, g = commandsOf(p.initiatorChip)-i, commandsOf(p.targetChip)-g; i != wantInitiator || g != wantTarget {
				t.Errorf("%s: %d commands at the initiator and %d at the target, want %d and %d", what, i, g, wantInitiator, wantTarget)
			}
		}
		poll := func() {
			_, err := p.initiator.Poll(p.ctx, drivers.Rate106)
			wantError(t, err, drivers.ErrTimeout)
		}
		tap := func() {
			p.activate(drivers.Rate106)
			p.changeRate(drivers.Rate106, drivers.Rate424)
			p.echo(254)
		}
		tap()
		p.release()
		poll()
		spent("a poll", 1, 0, poll)
		p.activate(drivers.Rate106)
		spent("PSL and the next frame", 3, 6, func() {
			p.changeRate(drivers.Rate106, drivers.Rate424)
			p.echo(254)
		})
		spent("a frame each way", 1, 2, func() { p.echo(254) })
	})
}

func TestFrameAtTheWrongRateIsLost(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		p.activate(drivers.Rate212)
		check(t, p.initiator.SetRate(p.ctx, drivers.Rate424, drivers.Rate424))
		_, err := p.initiator.Exchange(p.ctx, unhex(t, "d40680"), 20*time.Millisecond)
		wantError(t, err, drivers.ErrTimeout)
		_, err = p.target.Receive(p.ctx, 20*time.Millisecond)
		wantError(t, err, drivers.ErrTimeout)

		check(t, p.initiator.SetRate(p.ctx, drivers.Rate212, drivers.Rate212))
		p.echo(10)
	})
}

func TestOversizedFrameNeverReachesTheChip(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		p.activate(drivers.Rate106)
		for _, n := range []int{0, 255, 4096} {
			_, err := p.initiator.Exchange(p.ctx, make([]byte, n), answerWait)
			wantError(t, err, drivers.ErrProtocol)
			wantError(t, p.target.Respond(p.ctx, make([]byte, n)), drivers.ErrProtocol)
		}
		p.echo(254)
	})
}

func TestShortListensLeaveTheChipListening(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		chip := h.startChip(t, rig.FreeUDP(t))
		radio := h.openRadio(t, chip, drivers.Target)
		const calls = 50
		for range calls {
			_, _, err := radio.Listen(patient(t), time.Millisecond)
			wantError(t, err, drivers.ErrTimeout)
		}
		if n := chip.Commands()[pn532.TgInitAsTarget]; n > calls/5 {
			t.Errorf("%d calls restarted the chip's listening %d times", calls, n)
		}
	})
}

func TestLinkOutlastsTheChecksOnAWaitingChip(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		p.activate(drivers.Rate106)
		before := p.targetChip.Commands()[pn532.Diagnose]
		_, err := p.target.Receive(p.ctx, 2*time.Second)
		wantError(t, err, drivers.ErrTimeout)
		if p.targetChip.Commands()[pn532.Diagnose] == before {
			t.Error("the chip was never checked")
		}
		p.echo(100)
	})
}

func TestRadioIsFitAfterACancelledCall(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		p := h.newPair(t)
		for delay := time.Duration(0); delay < 3*time.Millisecond; delay += 300 * time.Microsecond {
			cancelled := func(call func(context.Context) error) {
				t.Helper()
				ctx, cancel := context.WithTimeout(p.ctx, delay)
				defer cancel()
				wantError(t, call(ctx), context.DeadlineExceeded)
			}
			cancelled(func(ctx context.Context) error { _, _, err := p.initiator.Listen(ctx, time.Hour); return err })
			p.activate(drivers.Rate424)
			cancelled(func(ctx context.Context) error { _, err := p.target.Receive(ctx, time.Hour); return err })
			cancelled(func(ctx context.Context) error {
				_, err := p.initiator.Exchange(ctx, unhex(t, "d40680"), time.Hour)
				return err
			})
			check(t, errors.Join(p.initiator.Release(p.ctx), p.target.Release(p.ctx)))
			p.swap()
		}
		p.activate(drivers.Rate106)
		p.echo(254)
	})
}

func TestCardIsFoundByEveryPoll(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		field := rig.FreeUDP(t)
		radio := h.openRadio(t, h.startChip(t, field), drivers.Initiator)
		presentCard(t, field)
		for range 3 {
			rig.Eventually(t, "the card", func() bool {
				_, err := radio.Poll(patient(t), drivers.Rate106)
				return errors.Is(err, drivers.ErrNotDEP)
			})
		}
	})
}

func TestProbeTellsAResetTargetAndSparesALink(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		for _, rates := range [][2]drivers.Rate{{106, 106}, {106, 424}, {212, 424}} {
			p := h.newPair(t)
			probe := func() bool {
				answered, err := p.initiator.(drivers.Prober).Probe(p.ctx)
				check(t, err)
				return answered
			}
			p.activate(rates[0])
			p.changeRate(rates[0], rates[1])
			if probe() {
				t.Errorf("%v: a target in a link answered", rates)
			}
			p.echo(254)

			check(t, p.target.Release(p.ctx))
			rig.Eventually(t, "an answer to the probe", func() bool {
				_, _, err := p.target.Listen(p.ctx, time.Millisecond)
				wantError(t, err, drivers.ErrTimeout)
				return probe()
			})
			check(t, p.initiator.Release(p.ctx))
			p.activate(drivers.Rate106)
			p.echo(254)
		}
	})
}
