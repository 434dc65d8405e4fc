package doctor

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

const (
	testService = "self-test"
	// slowest, in octets a second, is below what a reader on a 9600-baud line moves.
	slowest = 200
)

// A Round is one tap of a self-test, and what it measured.
type Round struct {
	Initiator string `json:"initiator"`
	Target    string `json:"target"`
	Carrier   string `json:"carrier"`
	Error     string `json:"error,omitempty"`
	Remedy    string `json:"remedy,omitempty"`

	// HandshakeMillis runs from the answered poll to the end of a cert handshake.
	HandshakeMillis float64 `json:"handshake_ms,omitempty"`
	// Octets went each way, at Out and Back octets a second.
	Octets int     `json:"octets,omitempty"`
	Out    float64 `json:"out_per_s,omitempty"`
	Back   float64 `json:"back_per_s,omitempty"`
	// The rest is as the initiator saw it, and zero on the kernel driver, which hides its frames.
	Rate       drivers.Rate `json:"rate,omitempty"`
	Frames     int64        `json:"frames,omitempty"`
	Recoveries int64        `json:"recoveries,omitempty"`
}

// A tally counts a reader's NFC-DEP frames.
type tally struct{ rate, frames, recoveries atomic.Int64 }

func (t *tally) observe(f drivers.Frame) {
	if f.Layer != drivers.LayerDEP {
		return
	}
	t.rate.Store(int64(f.Rate))
	t.frames.Add(1)
	if f.Recovery {
		t.recoveries.Add(1)
	}
}

func (t SelfTest) play(ctx context.Context, host device.Host, ends [2]device.Spec, carrier string) Round {
	r := Round{Initiator: ends[0].String(), Target: ends[1].String(), Carrier: carrier}
	if err := t.measure(ctx, host, ends, &r); err != nil {
		r.Error, r.Remedy = describe(err)
	}
	return r
}

func (t SelfTest) measure(ctx context.Context, host device.Host, ends [2]device.Spec, r *Round) error {
	ca, err := newAuthority()
	if err != nil {
		return err
	}
	defer ca.close()
	// A reader that goes down ends the round, with its own cause and remedy.
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	// The target comes first, so that a reader that can only poll is left for the initiator.
	var count tally
	var stacks [2]*stack.Stack
	for _, i := range []int{1, 0} {
		reader := stack.Reader{Name: "target", Mode: drivers.Target}
		service := stack.Service{Name: testService, Role: sec.Recipient}
		if i == 0 {
			reader, service.Role = stack.Reader{Name: "initiator", Mode: drivers.Initiator, Observer: count.observe}, sec.Sender
		}
		if r.Carrier == stack.DEP.String() {
			reader.Carrier = stack.DEP
		}
		reader.Open = func(_ context.Context, mode drivers.Mode) (drivers.Device, error) { return host.Open(ends[i], mode) }
		if service.Security, err = ca.enrol(reader.Name); err != nil {
			return err
		}
		stacks[i], err = stack.New(stack.Config{Readers: []stack.Reader{reader}, Services: []stack.Service{service}}, func(e stack.Event) {
			switch e.Kind {
			case stack.ReaderDown:
				fail(fmt.Errorf("the %s is down: %w", e.Reader, e.Err))
			case stack.Refused:
				fail(&drivers.Fault{Cause: fmt.Sprintf("the %s's handshake failed", e.Reader), Remedy: remedyApart, Err: e.Refusal})
			}
		})
		if err != nil {
			return err
		}
		defer stacks[i].Close()
	}

	err = t.talk(ctx, stacks, r)
	r.Rate, r.Frames, r.Recoveries = drivers.Rate(count.rate.Load()), count.frames.Load(), count.recoveries.Load()
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

const remedyApart = "lay the two antennas flat on each other, about 1 cm apart and away from metal and other cards, and keep them still"

func (t SelfTest) talk(ctx context.Context, stacks [2]*stack.Stack, r *Round) error {
	out, back, err := t.meet(ctx, stacks)
	if err != nil {
		return err
	}
	if out.Info().Binding != back.Info().Binding {
		return errors.New("the two ends did not shake hands with each other")
	}
	r.HandshakeMillis = out.Info().TapTime.Seconds() * 1000
	if r.Out, err = t.carry(ctx, out, back); err != nil {
		return fmt.Errorf("from the initiator: %w", err)
	}
	if r.Back, err = t.carry(ctx, back, out); err != nil {
		return fmt.Errorf("from the target: %w", err)
	}
	r.Octets = t.Size
	return out.Close()
}

// meet returns the two ends of one channel.
func (t SelfTest) meet(ctx context.Context, stacks [2]*stack.Stack) (initiator, target *stack.Channel, err error) {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout)
	defer cancel()
	targetErr := make(chan error, 1)
	go func() {
		var err error
		target, err = stacks[1].Open(ctx, testService)
		targetErr <- err
	}()
	initiator, err = stacks[0].Open(ctx, testService)
	if err = cmp.Or(err, <-targetErr); errors.Is(err, context.DeadlineExceeded) {
		err = &drivers.Fault{Cause: fmt.Sprintf("both readers work, but made no channel within %s", t.Timeout), Remedy: remedyApart}
	}
	return initiator, target, err
}

// carry sends one random message, checks it, and returns the octets a second.
func (t SelfTest) carry(ctx context.Context, from, to *stack.Channel) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout+time.Duration(t.Size)*time.Second/slowest)
	defer cancel()
	message := make([]byte, t.Size)
	rand.Read(message)
	began := time.Now()
	var got []byte
	err := from.Send(ctx, message)
	if err == nil {
		got, err = to.Receive(ctx)
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, stack.ErrEnded):
		end := to.Wait()
		return 0, &drivers.Fault{Cause: fmt.Sprintf("the channel ended (%s)", end.Reason), Remedy: remedyApart, Err: end.Err}
	case err != nil:
		return 0, &drivers.Fault{Cause: "the message did not arrive", Remedy: remedyApart, Err: err}
	case !bytes.Equal(got, message):
		return 0, errors.New("the message arrived changed")
	}
	return float64(t.Size) / max(time.Since(began), time.Microsecond).Seconds(), nil
}
