package isodep_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/isodep"
)

// Each of these cards is given up within the time for an APDU, counts as there for as
// long as it answers, and is found gone within the link's time-out.
func TestCardsThatAnswerForEver(t *testing.T) {
	const ms = time.Millisecond
	chained := func(data string) func(byte) string {
		return func(pcb byte) string { return fmt.Sprintf("%02x%s", 0x12|pcb&1, data) }
	}
	always := func(block string) func(byte) string { return func(byte) string { return block } }
	for name, c := range map[string]struct {
		answer func(pcb byte) string
		pace   time.Duration
		want   string
	}{
		"in empty pieces":          {chained(""), ms, "more than 8 empty blocks"},
		"in full pieces":           {chained(octets(253)), ms, "longer than 4096"},
		"an octet at a time":       {chained("ab"), 50 * ms, "more than 3s"},
		"asking for time":          {always("f201"), 50 * ms, "keeps asking for more time"},
		"asking for time at once":  {always("f23b"), 0, "keeps asking for more time"},
		"that the block was lost":  {always("a3"), ms, "wrong number"},
		"with blocks of no type":   {always("42"), ms, "no known type"},
		"with too long a block":    {always("02" + octets(254)), ms, "too long"},
		"with the same block over": {always("12ab"), ms, "wrong number"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				there := true
				r, err := isodep.Activate(t.Context(), &puppet{peer: func(block []byte) []byte {
					if block[0] == 0xe0 {
						return unhex("032880")
					} else if !there {
						return nil
					}
					time.Sleep(c.pace)
					return unhex(c.answer(block[0]))
				}}, isodep.Config{})
				if err != nil {
					t.Fatal(err)
				}
				start := time.Now()
				response, err := r.Transmit(t.Context(), []byte{0xaa})
				if response != nil || !strings.Contains(fmt.Sprint(err), c.want) || time.Since(start) > 3*time.Second+c.pace {
					t.Errorf("after %v: %d octets, %v", time.Since(start), len(response), err)
				}
				if _, again := r.Transmit(t.Context(), []byte{0xaa}); !errors.Is(again, err) {
					t.Errorf("the next command got %v", again)
				}
				if err := watch(t.Context(), r, time.Minute); err != nil {
					t.Errorf("while it stayed: %v", err)
				}
				there, start = false, time.Now()
				if err := r.Watch(t.Context()); !errors.Is(err, drivers.ErrLost) || time.Since(start) > 1200*ms {
					t.Errorf("%v after it left: %v", time.Since(start), err)
				}
			})
		})
	}
}

// A card that uses the time that it was granted is silent, and must not be taken for
// gone: the reader would reset it, and meet it as a new tap.
func TestASlowCardIsNotTakenForGone(t *testing.T) {
	for extend, want := range map[time.Duration]string{4 * time.Second: "<nil>", 9 * time.Second: "keeps asking for more time"} {
		synctest.Test(t, func(t *testing.T) {
			ctx, f := t.Context(), field.New(field.Options{Silent: true})
			reader, card := f.Radio(), f.Radio()
			served := make(chan error)
			go func() {
				first, _ := card.ListenAsCard(ctx, time.Minute)
				served <- tap{apdus: apdus(5, 2), extend: extend}.serve(ctx, card, first)
			}()
			synctest.Wait()
			_, _ = reader.PollCard(ctx)
			r, err := isodep.Activate(ctx, reader, isodep.Config{})
			if err != nil {
				t.Fatal(err)
			}
			if _, err := r.Transmit(ctx, apdus(5)[0]); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("a card that took %v: got %v, want %s", extend/2, err, want)
			}
			if err := errors.Join(watch(ctx, r, time.Minute), r.Close(), <-served); err != nil {
				t.Errorf("a card that took %v: %v", extend/2, err)
			}
		})
	}
}

// replaced is a radio whose probes are answered, as by the next card to come.
type replaced struct{ *puppet }

func (replaced) Probe(context.Context) (bool, error) { return true, nil }

func TestACardThatLeavesInALongWaitHoldsTheNextForAnAPDUsTime(t *testing.T) {
	for name, talk := range map[string][]string{
		"announced": {"> e080", "< 0328e0", "> 02aa", "<"},
		"granted":   {"> e080", "< 032880", "> 02aa", "< f23b", "> f23b", "<"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, err := isodep.Activate(t.Context(), replaced{script(t, ">", talk...)}, isodep.Config{})
			if err != nil {
				t.Fatal(err)
			}
			start := time.Now()
			if _, err := r.Transmit(t.Context(), []byte{0xaa}); !errors.Is(err, drivers.ErrLost) || r.Close() != nil || time.Since(start) != 3*time.Second {
				t.Errorf("%s: after %v: %v", name, time.Since(start), err)
			}
		})
	}
}

func TestShortWatchesAddUpToACardThatHasLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := isodep.Activate(t.Context(), script(t, ">", lines(activated + strings.Repeat("> b2; <; ", 13))[:28]...), isodep.Config{})
		for err == nil {
			err = watch(t.Context(), r, 25*time.Millisecond)
		}
		if !errors.Is(err, drivers.ErrLost) || r.Close() != nil {
			t.Error(err)
		}
	})
}

func TestAFaultOrAnEndedContextIsPassedOn(t *testing.T) {
	fault := &drivers.Fault{Cause: "unplugged", Err: drivers.ErrTimeout}
	for _, want := range []error{fault, context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			f := field.New(field.Options{Fate: func(f field.Frame) field.Fate {
				if f.Index != 2 {
					return field.Pass
				} else if errors.Is(want, fault) {
					f.From.Fail(fault)
				} else {
					cancel()
				}
				return field.Lose
			}})
			if err, _ := busy.run(ctx, f); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		})
	}
}
