package field_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

func want(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: %v, want %v", what, got, want)
	}
}

// meet links two radios. It sends one frame.
func meet(t *testing.T, initiator, target *field.Radio) {
	t.Helper()
	_, _, err := target.Listen(t.Context(), 0)
	want(t, "Listen before the poll", err, drivers.ErrTimeout)
	found, err := initiator.Poll(t.Context(), drivers.Rate212)
	want(t, "Poll", err, nil)
	_, _ = initiator.Exchange(t.Context(), []byte("first"), 0)
	contact, first, err := target.Listen(t.Context(), 0)
	if err != nil || string(first) != "first" || len(found.NFCID2) != 8 || string(contact.NFCID2) != string(found.NFCID2) {
		t.Fatalf("found %v; heard %v, %q, %v", found, contact, first, err)
	}
}

func TestNoFrameArrivesAfterItsSenderHasLeft(t *testing.T) {
	for _, released := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			f := field.New(field.Options{Fate: field.At(1, field.Delay), Silent: true})
			initiator, target, ctx := f.Radio(), f.Radio(), t.Context()
			meet(t, initiator, target)
			want(t, "Respond", errors.Join(target.Respond(ctx, []byte("late")), target.Respond(ctx, []byte("held up"))), nil)
			if released {
				want(t, "Release", target.Release(ctx), nil)
			}
			target.Leave()
			_, err := initiator.Await(ctx, time.Second)
			want(t, "Await", err, drivers.ErrTimeout)
		})
	}
}

func TestFates(t *testing.T) {
	for fate, heard := range map[field.Fate]string{
		field.Pass:   "a@0s b@0s ",
		field.Lose:   "b@0s ",
		field.Damage: "damaged frame@0s b@0s ",
		field.Repeat: "a@0s a@0s b@0s ",
		field.Delay:  "a@150ms b@150ms ",
		field.Remove: "",
	} {
		synctest.Test(t, func(t *testing.T) {
			f := field.New(field.Options{Fate: field.At(1, fate)})
			initiator, target, ctx := f.Radio(), f.Radio(), t.Context()
			meet(t, initiator, target)
			want(t, "Respond", errors.Join(target.Respond(ctx, []byte("a")), target.Respond(ctx, []byte("b"))), nil)
			got, start := "", time.Now()
			for {
				frame, err := initiator.Await(ctx, time.Second)
				if errors.Is(err, drivers.ErrTimeout) {
					break
				} else if err != nil {
					frame = []byte(err.Error())
				}
				got += fmt.Sprintf("%s@%v ", frame, time.Since(start))
			}
			if got != heard || f.Frames() != 3 {
				t.Errorf("%v: heard %q of %d frames, want %q", fate, got, f.Frames(), heard)
			}
		})
	}
}

func TestEndsOfALink(t *testing.T) {
	for silent, afterRelease := range map[bool]error{false: drivers.ErrLost, true: drivers.ErrTimeout} {
		synctest.Test(t, func(t *testing.T) {
			f := field.New(field.Options{Silent: silent})
			a, b, ctx := f.Radio(), f.Radio(), t.Context()
			meet(t, a, b)
			_, err := f.Radio().Poll(ctx, drivers.Rate106)
			want(t, "a third radio's poll", err, drivers.ErrTimeout)
			want(t, "SetRate", a.SetRate(ctx, drivers.Rate424, drivers.Rate424), nil)
			_, _ = a.Exchange(ctx, []byte{1}, 0)
			_, err = b.Receive(ctx, time.Second)
			want(t, "a frame at another rate", err, drivers.ErrTimeout)
			want(t, "Release", b.Release(ctx), nil)
			_, err = a.Exchange(ctx, []byte{1}, time.Second)
			want(t, "a target that let go", err, afterRelease)

			meet(t, b, a)
			time.AfterFunc(time.Second, b.Leave)
			_, err = a.Receive(ctx, time.Hour)
			want(t, "an initiator that left", err, drivers.ErrLost)
			b.Enter()
			meet(t, b, a)
		})
	}
}

func TestCard(t *testing.T) {
	f := field.New(field.Options{})
	r, remove := f.Radio(), f.Card()
	_, err := r.Poll(t.Context(), drivers.Rate106)
	want(t, "with a card", err, drivers.ErrNotDEP)
	remove()
	_, err = r.Poll(t.Context(), drivers.Rate106)
	want(t, "without", err, drivers.ErrTimeout)
}

func TestHangAndFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, fault := field.New(field.Options{}).Radio(), &drivers.Fault{Cause: "unplugged"}
		r.Hang()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		_, _, err := r.Listen(ctx, time.Second)
		want(t, "a hung radio", err, context.DeadlineExceeded)
		time.AfterFunc(time.Hour, func() { r.Fail(fault) })
		_, err = r.Poll(t.Context(), drivers.Rate106)
		want(t, "a failed radio", err, fault)
	})
}
