//go:build kernel

package kernel_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/test/conformance"
)

func TestPN533Conformance(t *testing.T) {
	conformance.Run(t, conformance.Driver{Taps: pn533Taps, Largest: 2500, Ends: func(t *testing.T) conformance.Ends {
		air := field.New(field.Options{Silent: true})
		a, b := plugChip(t, 1, air), plugChip(t, 2, air)
		return conformance.Ends{A: a.device, B: b.device, Lift: b.Leave, Present: b.Enter}
	}})
}

// wait runs Link on a chip until the test ends or stop is called.
func (c *chip) wait(t *testing.T, mode drivers.Mode) (results <-chan error, stop func()) {
	device, err := kernel.Open(strings.TrimPrefix(c.device, "kernel:"), mode)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	outcomes := make(chan error, 64)
	var waiting sync.WaitGroup
	waiting.Go(func() {
		for ctx.Err() == nil {
			link, err := device.Link(ctx, drivers.LinkConfig{Mode: mode})
			if outcomes <- err; err == nil {
				link.Close()
			}
		}
	})
	stop = func() { cancel(); waiting.Wait(); device.Close() }
	t.Cleanup(stop)
	return outcomes, stop
}

// awaitNext waits for a command. The guest's clock counts instructions, so the limit holds on any host.
func (c *chip) awaitNext(t *testing.T, limit time.Duration, code, modulation byte) {
	t.Helper()
	for n, deadline := c.commands(code, modulation), time.Now().Add(limit); c.commands(code, modulation) == n; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("no command %02X within %v", code, limit)
		}
	}
}

func TestPN533ReportsACardAndNeverActivatesIt(t *testing.T) {
	air := field.New(field.Options{})
	c := plugChip(t, 1, air)
	results, _ := c.wait(t, drivers.Initiator)
	time.Sleep(time.Second)
	air.Card()
	for range 3 {
		if err := <-results; !errors.Is(err, drivers.ErrNotDEP) {
			t.Fatalf("got %v", err)
		}
	}
	const typeB, jewel = 3, 4
	if n := c.commands(inDataExchange, 0) + c.commands(inListPassiveTarget, typeB) + c.commands(inListPassiveTarget, jewel); n > 0 {
		t.Errorf("%d exchanges, or polls for type B and Jewel", n)
	}
}

func TestPN533PollsAgainAfterAnErrorOnTheBus(t *testing.T) {
	c := plugChip(t, 1, field.New(field.Options{}))
	c.wait(t, drivers.Initiator)
	time.Sleep(3 * time.Second) // past the first renewal
	c.garbleNextPoll()
	time.Sleep(400 * time.Millisecond)
	c.awaitNext(t, 2500*time.Millisecond, inListPassiveTarget, 0)
}

func TestPN533ListensAgainAfterAnInitiatorWithNoLLCP(t *testing.T) {
	air := field.New(field.Options{Silent: true})
	c, stranger := plugChip(t, 1, air), air.Radio()
	c.wait(t, drivers.Target)
	time.Sleep(3 * time.Second)
	contact, err := stranger.Poll(t.Context(), drivers.Rate424)
	must(t, err)
	_, err = dep.Activate(t.Context(), stranger, contact, dep.Config{Secure: true})
	must(t, err)
	c.awaitNext(t, 1500*time.Millisecond, tgInitAsTarget, 0)
}

func TestPN533PollsAgainAfterATargetWithNoLLCP(t *testing.T) {
	air := field.New(field.Options{Silent: true})
	c, stranger := plugChip(t, 1, air), air.Radio()
	results, _ := c.wait(t, drivers.Initiator)
	for linked := false; !linked; {
		if contact, first, err := stranger.Listen(t.Context(), time.Minute); err == nil {
			_, err = dep.Accept(t.Context(), stranger, contact, first, dep.Config{Secure: true})
			linked = err == nil
		}
	}
	stranger.Leave()
	if err := <-results; !errors.Is(err, drivers.ErrTimeout) {
		t.Fatalf("got %v", err)
	}
	c.awaitNext(t, time.Second, inListPassiveTarget, 0)
}

// Without the driver's care, the guest's kernel stops here with a division by zero.
func TestPN533IsStoppedJustBeforeItWouldListen(t *testing.T) {
	c := plugChip(t, 1, field.New(field.Options{}))
	for pauses := 1; pauses <= 2; pauses++ {
		_, stop := c.wait(t, drivers.Both)
		time.Sleep(2500 * time.Millisecond) // past the first renewal
		c.awaitNext(t, 5*time.Second, inListPassiveTarget, 2)
		for range pauses {
			c.awaitNext(t, time.Second, rfConfiguration, 0)
		}
		time.Sleep(2 * time.Millisecond)
		stop()
		time.Sleep(3 * time.Second)
	}
	c.wait(t, drivers.Initiator)
	c.awaitNext(t, time.Second, inListPassiveTarget, 0)
}

func TestPN533IsUnpluggedWithALinkUpAndWhileItPolls(t *testing.T) {
	air := field.New(field.Options{Silent: true})
	a, b := plugChip(t, 1, air), plugChip(t, 2, air)
	p := conformance.Start(t, conformance.Setup{Ends: conformance.Ends{A: a.device, B: b.device}, Carrier: "llcp", A: "initiator", B: "target"})
	c := p.Open()
	b.Leave()
	for range 2 {
		a.cable.Unplug()
		wantDown(t, p.A, "", "reader")
		a = plugChip(t, 1, air)
		p.A.WaitUp()
	}
	c.AwaitEnd(c.A, client.EndLinkLost)
	c.AwaitEnd(c.B, client.EndLinkLost)
	b.Enter()
	p.Open().Close()
}
