package pn532

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// A chip answers in milliseconds, but a busy host may be far slower to pass that on. So only
// syncWait ends in a fault, and with either of the two before it that comes within 2 s.
const (
	// commandWait is the wait for a command that ends by itself.
	commandWait = 800 * time.Millisecond
	// turn is how long a chip is left waiting for a peer before it has to show
	// that it is alive: from outside, a patient chip and a dead one look the same.
	turn = 800 * time.Millisecond
	// syncWait is the wait for that sign of life.
	syncWait = time.Second
	// closeWait bounds the tidying up.
	closeWait = time.Second

	// tries is how often anything is sent before the line counts as broken.
	tries = 6
)

// A chip is the [pn53x.Transport] to a PN532. It works on its caller's goroutine.
type chip struct {
	reader *node.Reader
	claim  *node.Claim

	open  context.Context // ends at Close
	leave context.CancelFunc
	once  sync.Once
	fault atomic.Pointer[drivers.Fault]

	mu sync.Mutex // held through each call, so that Close can wait for its turn on the bus
	dialogue
	turnEnds time.Time
}

func newChip(b bus, rd *node.Reader, held *node.Claim) *chip {
	c := &chip{reader: rd, claim: held, dialogue: dialogue{bus: b}}
	c.line, _ = b.(*uart)
	c.open, c.leave = context.WithCancel(context.Background())
	return c
}

// latency is the time of a target's two commands, each with its ACK and its reply.
func (c *chip) latency() time.Duration {
	const framing, host = 100, 10 * time.Millisecond
	return c.bus.duration(2*maxAirFrame+framing) + host
}

// setUp wakes the chip, sees that it is a PN532, and speeds a serial line up.
func (c *chip) setUp(ctx context.Context) error {
	_, err := c.call(ctx, func(ctx context.Context) ([]byte, error) {
		err := c.find(ctx)
		if errors.Is(err, errSilent) {
			c.fault.CompareAndSwap(nil, node.Machine.Silent(c.reader))
		}
		return nil, err
	})
	if err != nil {
		return err
	}
	const ic = 0x32
	switch version, err := c.Run(ctx, []byte{pn53x.GetFirmwareVersion}, 0); {
	case err != nil:
		return err
	case len(version) != 4 || version[0] != ic:
		return c.Fail("does not give a PN532's version")
	case c.line != nil:
		_, err = c.call(ctx, func(ctx context.Context) ([]byte, error) { return nil, c.speedUp(ctx) })
		return err
	}
	return nil
}

// call runs f with the bus to itself, until ctx ends or the chip is closed.
func (c *chip) call(ctx context.Context, f func(context.Context) ([]byte, error)) ([]byte, error) {
	if err := c.Err(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	both, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	if err := errors.Join(c.Err(), ctx.Err()); err != nil {
		return nil, c.explain(ctx, err)
	}
	data, err := f(both)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return data, nil
}

// explain turns an error of the dialogue into one of the transport.
func (c *chip) explain(ctx context.Context, err error) error {
	switch {
	case c.Err() != nil:
		return c.Err()
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, drivers.ErrTimeout):
		return err
	case errors.Is(err, errSilent), errors.Is(err, errShort), errors.Is(err, errNoisy), errors.Is(err, errRefused):
		return c.Fail(err.Error())
	}
	return c.Fail("has lost its bus: " + err.Error())
}

func (c *chip) Run(ctx context.Context, command []byte, busy time.Duration) ([]byte, error) {
	return c.call(ctx, func(ctx context.Context) ([]byte, error) {
		for range tries {
			if err := c.start(ctx, command); err != nil {
				return nil, err
			}
			data, err := c.await(ctx, time.Now().Add(max(commandWait, busy+c.ackWait())))
			if errors.Is(err, errPending) || errors.Is(err, errLost) {
				data, err = c.abort(ctx)
			}
			if !errors.Is(err, errLost) {
				return data, err
			}
			// A card would carry out a repeated block twice, so recovery is the link protocol's.
			if pn53x.HasStatus(command[0]) {
				return nil, drivers.ErrTimeout
			}
		}
		return nil, errNoisy
	})
}

func (c *chip) Watch(ctx context.Context, command []byte, deadline time.Time) ([]byte, error) {
	return c.call(ctx, func(ctx context.Context) ([]byte, error) {
		if !c.runs(command[0]) {
			if err := c.start(ctx, command); err != nil {
				return nil, err
			}
			c.turnEnds = time.Now().Add(turn)
		}
		data, err := c.await(ctx, earlier(deadline, c.turnEnds))
		if errors.Is(err, errLost) || errors.Is(err, errPending) && !time.Now().Before(c.turnEnds) {
			data, err = c.abort(ctx)
		}
		if errors.Is(err, errPending) || errors.Is(err, errLost) {
			err = drivers.ErrTimeout
		}
		return data, err
	})
}

// start sends a command, once the chip is in step and its line is fit.
func (c *chip) start(ctx context.Context, command []byte) error {
	if err := c.settle(ctx); err != nil {
		return err
	}
	if err := c.slowDownIfNoisy(ctx); err != nil {
		return err
	}
	return c.send(command)
}

func (c *chip) Waiting(code byte) bool {
	if c.Err() != nil { // Close may have the bus
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.runs(code)
}

func (c *chip) Err() error {
	if fault := c.fault.Load(); fault != nil {
		return fault
	}
	return nil
}

func (c *chip) Fail(how string) error {
	c.fault.CompareAndSwap(nil, c.reader.Failed(how))
	return c.Err()
}

func (c *chip) Close() error {
	c.once.Do(func() {
		sound := c.fault.CompareAndSwap(nil, &drivers.Fault{Cause: fmt.Sprintf("%s is closed", c.reader), Err: net.ErrClosed})
		close(c.claim.Leaving)
		c.leave()
		c.mu.Lock()
		defer c.mu.Unlock()
		// A chip that has failed gets one short chance: it may only have overheated.
		wait := closeWait
		if !sound {
			wait /= 5
		}
		ctx, cancel := context.WithTimeout(context.Background(), wait)
		defer cancel()
		c.tidy(ctx)
		c.bus.close()
		c.claim.Release()
	})
	return nil
}

// tidy leaves the chip as other programs expect it: idle, with its field off, at its first speed.
// If that fails, the next Open finds the chip all the same.
func (c *chip) tidy(ctx context.Context) {
	if !c.found {
		return
	}
	_, _ = c.ask(ctx, pn53x.FieldCommand(false), commandWait)
	if c.line != nil {
		_ = c.moveTo(ctx, baseBaud)
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
