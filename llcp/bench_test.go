package llcp

import (
	"context"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

// A bareWire takes no time and allocates nothing, which leaves the link's own cost.
type bareWire struct {
	in, out chan []byte
	buf     []byte
}

func (*bareWire) MaxHold() time.Duration { return time.Second }

func (w *bareWire) Send(_ context.Context, pdu []byte) error {
	w.buf = append(w.buf[:0], pdu...)
	w.out <- w.buf
	return nil
}

func (w *bareWire) Receive(ctx context.Context) ([]byte, error) {
	select {
	case pdu := <-w.in:
		return pdu, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// echoing returns a function that sends a record of the given size and reads its echo.
func echoing(t testing.TB, size int) func() {
	ab, ba := make(chan []byte, 1), make(chan []byte, 1)
	general := dialogue.GeneralBytes()
	a := must(Start(&bareWire{in: ba, out: ab}, drivers.Initiator, general, dialogue))
	b := must(Start(&bareWire{in: ab, out: ba}, drivers.Target, general, dialogue))
	t.Cleanup(func() {
		a.Close()
		b.Close()
	})
	ctx, message := t.Context(), record(size-2)
	near, far := must(a.Dial(ctx, echo)), must(b.Accept(ctx, echo))
	pass := func(from, to drivers.Conn) {
		check(from.Send(ctx, message))
		for n := 0; n < size; {
			n += len(must(to.Receive(ctx)))
		}
	}
	return func() {
		pass(near, far)
		pass(far, near)
	}
}

func TestFramesDoNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(200, echoing(t, 50)); n != 0 {
		t.Errorf("%v allocations for each echo", n)
	}
}

func BenchmarkEcho(b *testing.B) {
	for name, size := range map[string]int{"50B": 50, "32KiB": 32 << 10} {
		b.Run(name, func(b *testing.B) {
			round := echoing(b, size)
			b.SetBytes(2 * int64(size))
			b.ReportAllocs()
			for b.Loop() {
				round()
			}
		})
	}
}
