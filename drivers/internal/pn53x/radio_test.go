package pn53x

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

const fullFrame = 254

// A script is a transport whose chip gives one reply to each command that brings news of a peer.
type script struct {
	reply []byte
	sent  map[string]int // if set, it counts each command
	fault error
}

func (s *script) Run(_ context.Context, command []byte, _ time.Duration) ([]byte, error) {
	if s.sent != nil {
		s.sent[string(command)]++
	}
	if code := command[0]; HasStatus(code) || code == InListPassiveTarget || code == TgInitAsTarget {
		return s.reply, nil
	}
	return nil, nil
}

func (s *script) Watch(ctx context.Context, command []byte, _ time.Time) ([]byte, error) {
	return s.Run(ctx, command, 0)
}
func (s *script) Waiting(byte) bool     { return false }
func (s *script) Err() error            { return s.fault }
func (s *script) Fail(how string) error { s.fault = &drivers.Fault{Cause: how}; return s.fault }
func (s *script) Close() error          { return nil }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *script) radio(t testing.TB) *radio {
	r, err := New(t.Context(), s, Config{Mode: drivers.Both, Capabilities: drivers.Capabilities{MaxFrame: fullFrame}})
	check(t, err)
	return r.(*radio)
}

func replying(t testing.TB, reply string) *radio { return (&script{reply: []byte(reply)}).radio(t) }

func TestExchangeTellsSilenceFromDamage(t *testing.T) {
	for reply, want := range map[string]error{
		"\x00\xF0\x04\xD5\x07\x80": nil,
		"\x01":                     drivers.ErrTimeout,
		"\x02":                     drivers.ErrDamaged,
		"\x09":                     drivers.ErrDamaged,
		"\x00":                     drivers.ErrDamaged,
		"\x00\x04\xD5\x07\x80":     drivers.ErrDamaged, // no start octet
		"\x00\xF0\x05\xD5\x07\x80": drivers.ErrDamaged,
		"\x29":                     drivers.ErrLost,
	} {
		r := replying(t, reply)
		r.found(drivers.Initiator, drivers.Rate106)
		frame, err := r.Exchange(t.Context(), []byte("\xD4\x06\x80"), time.Second)
		if !errors.Is(err, want) || err == nil && string(frame) != "\xD5\x07\x80" {
			t.Errorf("% x: % x, %v; want %v", reply, frame, err, want)
		}
	}
}

func TestSAKDecidesWhatAPollFinds(t *testing.T) {
	const refused, dep, card = "refused", "NFC-DEP", "card"
	judge := func(contact drivers.Contact, err error) string {
		if errors.Is(err, drivers.ErrNotDEP) {
			return refused
		}
		check(t, err)
		return map[bool]string{false: dep, true: card}[contact.Card]
	}
	for sak, want := range map[string][2]string{"\x08": {refused, refused}, "\x20": {refused, card}, "\x40": {dep, dep}, "\x60": {dep, card}} {
		r := replying(t, "\x01\x01\x00\x04"+sak+"\x04\x08abc")
		if got := [2]string{judge(r.Poll(t.Context(), drivers.Rate106)), judge(r.PollCard(t.Context()))}; got != want {
			t.Errorf("SAK %x: Poll and PollCard found %v, want %v", sak, got, want)
		}
	}
}

func TestShortAnswerToATypeFPollIsOnlyAStrangeCard(t *testing.T) {
	_, err := replying(t, "\x01\x01\x04\x01\x01\xFE").Poll(t.Context(), drivers.Rate212)
	if !errors.Is(err, drivers.ErrNotDEP) {
		t.Error(err)
	}
}

func TestBlocksGoBareUntilTheNextPoll(t *testing.T) {
	s := &script{sent: map[string]int{}}
	r, ctx := s.radio(t), t.Context()
	both := []byte("\x01\x01\x00\x04\x60\x04\x08abc")
	s.reply = both
	_, err := r.PollCard(ctx)
	check(t, err)
	s.reply = []byte("\x00\xA3")
	if block, err := r.Exchange(ctx, []byte{0xB2}, time.Second); err != nil || string(block) != "\xA3" || s.sent["\x42\xB2"] != 1 {
		t.Errorf("got % x, %v, after %x", block, err, s.sent)
	}
	s.reply = both
	_, err = r.Poll(ctx, drivers.Rate106)
	check(t, err)
	if _, _ = r.Exchange(ctx, []byte{0xD4, 0x0A}, time.Second); s.sent["\x42\xF0\x03\xD4\x0A"] != 1 {
		t.Errorf("no NFC-DEP frame in %x", s.sent)
	}
}

func TestFramesAllocateNothing(t *testing.T) {
	r := replying(t, "\x00\x04\xD5\x07\x80")
	ctx, frame := t.Context(), make([]byte, fullFrame)
	if n := testing.AllocsPerRun(100, func() {
		r.found(drivers.Initiator, drivers.Rate424)
		_, errExchange := r.Exchange(ctx, frame, time.Second)
		r.found(drivers.Target, drivers.Rate424)
		_, errReceive := r.Receive(ctx, time.Second)
		check(t, errors.Join(errExchange, errReceive, r.Respond(ctx, frame)))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestTimerIsNeverShorterThanAsked(t *testing.T) {
	for d, want := range map[time.Duration]byte{0: 1, 51200 * time.Microsecond: 10, 52 * time.Millisecond: 11, 3 * time.Second: 16, time.Hour: 16} {
		if got := timerCode(d); got != want {
			t.Errorf("timerCode(%v) = %d, want %d", d, got, want)
		}
	}
}

func TestWhatTheChipMayHaveKeptIsSetAgain(t *testing.T) {
	s := &script{sent: map[string]int{}, reply: []byte("\x00\x03\xD4\x00")}
	r := s.radio(t)
	const taps = 3
	for range taps {
		_, _, err := r.Listen(t.Context(), time.Second)
		check(t, errors.Join(err, r.Respond(t.Context(), []byte("\xD5\x01")), r.Release(t.Context())))
	}
	if resends, mode := s.sent["\x32\x04\x00"], s.sent["\x08\x63\x01\x7B"]; resends != 1 || mode != taps {
		t.Errorf("in %d taps, resending was switched off %d times and Mode set %d times", taps, resends, mode)
	}
}

// FuzzReplies has the chip give the same reply to each call that parses one.
func FuzzReplies(f *testing.F) {
	for _, seed := range []string{
		"", "\x00", "\x01", "\x0D", "\x01\x01\x01\x01\x40\x04\x08\x01\x02\x03", "\x01\x01\x01\x01\x40\x07\x08",
		"\x01\x01\x12\x01\x01\xFEabcdef01234567", "\x01\x01\x02\x01", "\x00\xF0\x04\xD5\x07\x80", "\x26\x04\xD4\x00\x00", "\x74\x03\xD4\x00",
	} {
		for rate := range byte(3) {
			f.Add([]byte(seed), rate)
		}
	}
	f.Fuzz(func(t *testing.T, reply []byte, code byte) {
		rate := rates[code%3]
		synctest.Test(t, func(t *testing.T) {
			start := func() *radio { return replying(t, string(reply)) }
			judge := func(frame []byte, err error) {
				_, known := errors.AsType[*drivers.Fault](err)
				for _, e := range []error{nil, drivers.ErrTimeout, drivers.ErrDamaged, drivers.ErrLost, drivers.ErrNotDEP} {
					known = known || errors.Is(err, e)
				}
				if !known || len(frame) > fullFrame || !bytes.Contains(reply, frame) {
					t.Errorf("% x, %v", frame, err)
				}
			}
			contact, err := start().Poll(t.Context(), rate)
			judge(contact.NFCID2, err)
			contact, err = start().PollCard(t.Context())
			judge(contact.NFCID2, err)
			_, first, err := start().Listen(t.Context(), 0)
			judge(first, err)
			r := start()
			r.found(drivers.Initiator, rate)
			judge(r.Exchange(t.Context(), []byte("\xD4\x06\x80"), time.Second))
			r.card = true
			judge(r.Exchange(t.Context(), []byte("\xB2"), time.Second))
			r.found(drivers.Target, rate)
			judge(r.Receive(t.Context(), 0))
		})
	})
}
