package dep_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// A message is one that a tap sends, and expects to arrive.
type message struct {
	data      []byte
	protected bool
}

// messages returns messages of the given sizes, each with its own contents.
func messages(sizes ...int) []message {
	source := rand.NewChaCha8([32]byte{})
	list := make([]message, len(sizes))
	for i, n := range sizes {
		list[i].data = make([]byte, n)
		_, _ = source.Read(list[i].data)
	}
	return list
}

// A tap is one activation, in which the two ends send the messages in turn.
type tap struct {
	found             drivers.Rate // zero means 106
	initiator, target dep.Config
	messages          []message // an even number: the initiator's come first
	// before, if set, runs before an end sends message i.
	before func(ctx context.Context, l *dep.Link, i int) error
}

var errWrongMessage = errors.New("a message arrived that was not the one sent")

// run returns each end's error. The target's is nil if it saw every message, and
// then the end of the link.
func (tp tap) run(ctx context.Context, initiator, target drivers.Radio) (initiatorErr, targetErr error) {
	listenCtx, stopListening := context.WithCancel(ctx)
	defer stopListening()
	result := make(chan error)
	go func() {
		contact, first, err := target.Listen(listenCtx, time.Minute)
		if err != nil {
			result <- fmt.Errorf("%w: nobody came", drivers.ErrLost)
			return
		}
		l, err := dep.Accept(ctx, target, contact, first, tp.target)
		if err == nil {
			if err = tp.talk(ctx, l); err == nil {
				if _, _, end := l.Receive(ctx); !errors.Is(end, drivers.ErrLost) {
					err = errors.Join(errWrongMessage, end)
				}
			}
			err = errors.Join(err, l.Close(ctx))
		}
		result <- err
	}()

	l, err := activate(ctx, initiator, tp.found, tp.initiator)
	if err == nil {
		err = errors.Join(tp.talk(ctx, l), l.Close(ctx))
	}
	stopListening()
	return err, <-result
}

func (tp tap) talk(ctx context.Context, l *dep.Link) error {
	for i, m := range tp.messages {
		if (i%2 == 0) != (l.Role() == drivers.Initiator) {
			data, protected, err := l.Receive(ctx)
			if err != nil && data == nil {
				return err
			}
			if err != nil || !bytes.Equal(data, m.data) || protected != m.protected {
				return fmt.Errorf("%w: number %d", errWrongMessage, i)
			}
			continue
		}
		if tp.before != nil {
			if err := tp.before(ctx, l, i); err != nil {
				return err
			}
		}
		send := l.Send
		if m.protected {
			send = l.SendProtected
		}
		if err := send(ctx, m.data); err != nil {
			return err
		}
	}
	return nil
}

// must runs the tap on a new field, and fails the test unless both ends succeed.
func (tp tap) must(t *testing.T, opts field.Options) *field.Field {
	t.Helper()
	f := field.New(opts)
	if i, tg := tp.run(t.Context(), f.Radio(), f.Radio()); i != nil || tg != nil {
		t.Fatalf("initiator: %v; target: %v", i, tg)
	}
	return f
}

// activate polls until a target is there.
func activate(ctx context.Context, radio drivers.Radio, rate drivers.Rate, cfg dep.Config) (*dep.Link, error) {
	for range 1000 {
		contact, err := radio.Poll(ctx, max(rate, drivers.Rate106))
		if err == nil {
			return dep.Activate(ctx, radio, contact, cfg)
		} else if !errors.Is(err, drivers.ErrTimeout) {
			return nil, err
		}
		time.Sleep(time.Millisecond)
	}
	return nil, errors.New("no target was found")
}

// plain hides a radio's Await and Probe, as some readers lack them.
type plain struct{ drivers.Radio }

func radios(f *field.Field, await bool) (initiator drivers.Radio, target *field.Radio) {
	if await {
		return f.Radio(), f.Radio()
	}
	return plain{f.Radio()}, f.Radio()
}
