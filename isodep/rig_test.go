package isodep_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/isodep"
)

// apdus returns APDUs of the given sizes, each with its own contents.
func apdus(sizes ...int) [][]byte {
	source := rand.NewChaCha8([32]byte{})
	list := make([][]byte, len(sizes))
	for i, n := range sizes {
		list[i] = make([]byte, n)
		_, _ = source.Read(list[i])
	}
	return list
}

// A tap is one activation.
type tap struct {
	reader, card isodep.Config
	apdus        [][]byte      // commands and responses in turn
	extend       time.Duration // asked for, and half used, before each response
	watch        time.Duration // how long the reader watches after each response
	plain        bool          // the reader lacks Await and Probe
}

var errWrongAPDU = errors.New("an APDU arrived that was not the one sent")

// run returns each end's error. The card's is nil if it saw every command once, and
// then the end of the link. The card listens again afterwards, as a real one does.
func (tp tap) run(ctx context.Context, f *field.Field) (readerErr, cardErr error) {
	reader, card := f.Radio(), f.Radio()
	listenCtx, stopListening := context.WithCancel(ctx)
	defer stopListening()
	result := make(chan error)
	go func() {
		err := drivers.ErrLost
		if first, e := card.ListenAsCard(listenCtx, time.Minute); e == nil {
			err = tp.serve(ctx, card, first)
			_, _ = card.ListenAsCard(listenCtx, time.Minute)
		}
		result <- err
	}()
	readerErr = tp.read(ctx, reader)
	stopListening()
	return readerErr, <-result
}

func (tp tap) read(ctx context.Context, radio *field.Radio) error {
	time.Sleep(time.Millisecond) // the card is listening by then
	if _, err := radio.PollCard(ctx); err != nil {
		return err
	}
	var through drivers.Radio = radio
	if tp.plain {
		through = struct{ drivers.Radio }{radio}
	}
	r, err := isodep.Activate(ctx, through, tp.reader)
	if err != nil {
		return err
	}
	defer r.Close()
	for i := 0; i < len(tp.apdus); i += 2 {
		if response, err := r.Transmit(ctx, tp.apdus[i]); err != nil && response == nil {
			return err
		} else if !bytes.Equal(response, tp.apdus[i+1]) {
			return fmt.Errorf("%w: number %d", errWrongAPDU, i+1)
		}
		if err := watch(ctx, r, tp.watch); err != nil {
			return err
		}
	}
	return nil
}

func (tp tap) serve(ctx context.Context, radio drivers.Radio, first []byte) error {
	c, err := isodep.Accept(ctx, radio, first, tp.card)
	if err != nil {
		return err
	}
	defer c.Close()
	for i := 0; i < len(tp.apdus); i += 2 {
		if command, err := c.Receive(ctx); err != nil && command == nil {
			return err
		} else if !bytes.Equal(command, tp.apdus[i]) {
			return fmt.Errorf("%w: number %d", errWrongAPDU, i)
		}
		if tp.extend > 0 {
			if _, err := c.Extend(ctx, tp.extend); err != nil {
				return err
			}
			time.Sleep(tp.extend / 2)
		}
		if err := c.Send(ctx, tp.apdus[i+1]); err != nil {
			return err
		}
	}
	if _, end := c.Receive(ctx); !errors.Is(end, drivers.ErrLost) {
		return errors.Join(errWrongAPDU, end)
	}
	return nil
}

// must runs the tap on a new field, and fails the test unless both ends succeed.
func (tp tap) must(t *testing.T, opts field.Options) *field.Field {
	t.Helper()
	f := field.New(opts)
	if r, c := tp.run(t.Context(), f); r != nil || c != nil {
		t.Fatalf("reader: %v; card: %v", r, c)
	}
	return f
}

// watch returns nil if the card stays for d.
func watch(ctx context.Context, r *isodep.Reader, d time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	if err := r.Watch(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// A puppet is a radio whose peer is a function. That gets what was sent, or nil if a
// card sent nothing, and returns the peer's next frame, or nil for silence.
type puppet struct {
	drivers.Radio
	peer     func(sent []byte) []byte
	sent     []byte
	released bool
}

func (p *puppet) Capabilities() drivers.Capabilities { return drivers.Capabilities{MaxFrame: 254} }

func (p *puppet) Exchange(_ context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	if frame := p.peer(request); frame != nil {
		return frame, nil
	}
	time.Sleep(timeout)
	return nil, drivers.ErrTimeout
}

func (p *puppet) Respond(_ context.Context, response []byte) error {
	p.sent = bytes.Clone(response)
	return nil
}

func (p *puppet) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	sent := p.sent
	p.sent = nil
	return p.Exchange(ctx, sent, timeout)
}

func (p *puppet) Release(context.Context) error {
	if p.released = true; p.sent != nil {
		p.peer(p.sent)
	}
	return nil
}

// script returns a radio whose peer follows lines in hex: ">" starts the reader's, and "<"
// the card's. A line with nothing else is silence. ours is the mark of the end under test.
func script(t *testing.T, ours string, lines ...string) *puppet {
	next := func() (frame []byte) {
		if len(lines) > 0 {
			if frame, lines = unhex(lines[0][1:]), lines[1:]; len(frame) == 0 {
				return nil
			}
		}
		return frame
	}
	if !strings.HasPrefix(lines[0], ours) {
		t.Fatalf("a script starts with the end under test, not with %q", lines[0])
	}
	t.Cleanup(func() {
		if len(lines) > 0 {
			t.Errorf("the script did not get to %q", lines)
		}
	})
	return &puppet{peer: func(sent []byte) []byte {
		t.Helper()
		if want := next(); !bytes.Equal(sent, want) {
			t.Fatalf("sent %x, want %x, before %.40q", sent, want, lines)
		}
		return next()
	}}
}
