package conformance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	simulated "example.com/nfcsec/drivers/udp"
	"example.com/nfcsec/isodep"
	"example.com/nfcsec/test/rig"
)

// cardPatience is every time-out of the card cases but that of a card which has left. A
// case that passes has not relied on it.
const cardPatience = 30 * time.Second

// The first octets of the commands that make the card misbehave.
const (
	askSlow  = 0xF1 // it takes several waiting times, and says so
	askLossy = 0xF2 // the next of its blocks is lost
	askReset = 0xF3 // it resets, as at the edge of the field
)

// RunCards runs the cases for a [drivers.CardPoller]. For each, open returns a radio
// whose field is the simulated one at address, where the case puts a card.
func RunCards(t *testing.T, open func(t *testing.T, address string) drivers.Radio) {
	for _, c := range []struct {
		name      string
		frameSize int
		run       func(*cardCase)
	}{
		{"APDUsCrossInTheLongestFrames", 0, apdusCross},
		{"APDUsCrossInTheShortestFrames", 16, apdusCross},
		{"SlowCardIsWaitedFor", 0, func(c *cardCase) { c.echo(c.tap(cardPatience), askSlow, 5) }},
		{"LostBlockIsRecovered", 0, func(c *cardCase) { c.echo(c.tap(cardPatience), askLossy, 5, 600) }},
		{"CardStaysActiveUntilItLeavesAndTheNextWorks", 0, cardStaysAndLeaves},
		{"ResetIsFoundOutByAProbe", 0, cardResets},
		{"PlainPollTakesACardForNoPeer", 0, plainPoll},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 2*cardPatience)
			defer cancel()
			address := rig.FreeUDP(t)
			card := &testCard{Radio: openField(t, address, drivers.Target), address: address}
			var serving sync.WaitGroup
			serving.Go(func() { card.serve(t.Context(), c.frameSize) })
			t.Cleanup(serving.Wait)
			c.run(&cardCase{t, ctx, open(t, address), card})
		})
	}
}

func openField(t *testing.T, address string, mode drivers.Mode) *simulated.Radio {
	radio, err := simulated.Open(address, mode)
	check(t, err)
	t.Cleanup(func() { radio.Close() })
	return radio
}

// A testCard answers each command with its reverse.
type testCard struct {
	*simulated.Radio
	address     string
	lose        int         // how many of its next blocks are lost
	away        atomic.Bool // all are
	activations atomic.Int64
}

func (c *testCard) Respond(ctx context.Context, block []byte) error {
	if c.lose > 0 || c.away.Load() {
		c.lose = max(0, c.lose-1)
		return nil
	}
	return c.Radio.Respond(ctx, block)
}

func (c *testCard) serve(ctx context.Context, frameSize int) {
	defer func() { c.Close() }()
	for {
		first, err := c.ListenAsCard(ctx, cardPatience)
		if errors.Is(err, drivers.ErrTimeout) {
			continue
		} else if err != nil {
			return
		}
		c.activations.Add(1)
		if link, err := isodep.Accept(ctx, c, first, isodep.Config{FrameSize: frameSize, LinkTimeout: cardPatience}); err == nil {
			c.answer(ctx, link)
			link.Close()
		}
	}
}

func (c *testCard) answer(ctx context.Context, link *isodep.Card) {
	for {
		command, err := link.Receive(ctx)
		if err != nil {
			return
		}
		switch command[0] {
		case askSlow:
			granted, _ := link.Extend(ctx, 500*time.Millisecond) // an error sticks
			time.Sleep(granted / 2)
		case askLossy:
			c.lose = 1
		case askReset:
			c.reset()
			return
		}
		if slices.Reverse(command); link.Send(ctx, command) != nil {
			return
		}
	}
}

// reset gives the card a new radio, which knows no reader. The old one would tell its
// reader that it has left, as no real card does.
func (c *testCard) reset() {
	c.Close()
	if radio, err := simulated.Open(c.address, drivers.Target); err == nil { // or else the case fails for want of a card
		c.Radio = radio
	}
}

type cardCase struct {
	t     *testing.T
	ctx   context.Context
	radio drivers.Radio
	card  *testCard
}

// tap polls until the card is active. Activation may time out on a busy machine.
func (c *cardCase) tap(linkTimeout time.Duration) *isodep.Reader {
	c.t.Helper()
	for {
		contact, err := c.radio.(drivers.CardPoller).PollCard(c.ctx)
		if err == nil && (!contact.Card || contact.Rate != drivers.Rate106) {
			c.t.Fatalf("PollCard found %+v", contact)
		}
		if err == nil {
			var r *isodep.Reader
			if r, err = isodep.Activate(c.ctx, c.radio, isodep.Config{APDUTimeout: cardPatience, LinkTimeout: linkTimeout}); err == nil {
				c.t.Cleanup(func() { check(c.t, r.Close()) })
				return r
			}
		}
		if !errors.Is(err, drivers.ErrTimeout) && !errors.Is(err, drivers.ErrLost) {
			c.t.Fatal(err)
		}
	}
}

// echo sends commands of the given sizes that start with first.
func (c *cardCase) echo(r *isodep.Reader, first byte, sizes ...int) {
	c.t.Helper()
	for _, size := range sizes {
		command := []byte{first}
		for len(command) < size {
			command = fmt.Append(command, len(command))
		}
		response, err := r.Transmit(c.ctx, command[:size])
		if slices.Reverse(response); err != nil || !bytes.Equal(response, command[:size]) {
			c.t.Fatalf("%d octets came back as %d: %v", size, len(response), err)
		}
	}
}

func apdusCross(c *cardCase) {
	// These fall on both sides of a full frame of 16, 128 and 256 octets, and of a radio's 192.
	c.echo(c.tap(cardPatience), 0, 1, 13, 14, 125, 126, 191, 192, 253, 254, 600)
}

func cardStaysAndLeaves(c *cardCase) {
	r := c.tap(cardPatience)
	c.echo(r, 0, 5)
	activations := c.card.activations.Load()
	for _, d := range []time.Duration{time.Millisecond, 101 * time.Millisecond, 350 * time.Millisecond} {
		ctx, cancel := context.WithTimeout(c.ctx, d)
		if err := r.Watch(ctx); !errors.Is(err, context.DeadlineExceeded) {
			c.t.Fatalf("a card that stayed: %v", err)
		}
		cancel()
		c.echo(r, 0, 5)
	}
	if c.card.activations.Load() != activations {
		c.t.Error("the card was activated again, and a phone would have a new identifier")
	}
	check(c.t, r.Close())

	r = c.tap(300 * time.Millisecond)
	c.card.away.Store(true)
	if err := r.Watch(c.ctx); !errors.Is(err, drivers.ErrLost) {
		c.t.Fatalf("a card that left: %v", err)
	}
	check(c.t, r.Close())
	c.card.away.Store(false)
	c.echo(c.tap(cardPatience), 0, 5)
}

func cardResets(c *cardCase) {
	r := c.tap(cardPatience)
	if _, err := r.Transmit(c.ctx, []byte{askReset}); !errors.Is(err, drivers.ErrLost) || strings.Contains(err.Error(), "no answer") {
		c.t.Fatalf("a card that reset: %v", err)
	}
	check(c.t, r.Close())
	c.echo(c.tap(cardPatience), 0, 5)
}

func plainPoll(c *cardCase) {
	_, err := c.radio.Poll(c.ctx, drivers.Rate106)
	for errors.Is(err, drivers.ErrTimeout) {
		_, err = c.radio.Poll(c.ctx, drivers.Rate106)
	}
	if !errors.Is(err, drivers.ErrNotDEP) {
		c.t.Fatalf("got %v", err)
	}
	c.echo(c.tap(cardPatience), 0, 5)
}
