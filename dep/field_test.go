package dep_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

var (
	frameSizes = []int{64, 128, 192, 254}
	rates      = []drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424}
	mishaps    = []field.Fate{field.Lose, field.Damage, field.Repeat, field.Delay}
)

func TestEveryFrameSizeAndAddress(t *testing.T) {
	for _, lri := range frameSizes {
		for _, lrt := range frameSizes {
			for _, address := range [][2]uint8{{0, 0}, {14, 0}, {0, 0x21}, {1, 0xFF}} {
				t.Run(fmt.Sprint(lri, lrt, address), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						limit, longest := min(lri, lrt), map[drivers.Mode]int{}
						sizes := []int{0, 0, 1, 1}
						for n := limit - 6; n <= limit; n++ {
							sizes = append(sizes, n, n, 2*n, 2*n)
						}
						tap{
							initiator: dep.Config{MaxFrame: lri, DID: address[0], NAD: address[1]},
							target:    dep.Config{MaxFrame: lrt},
							messages:  messages(sizes...),
						}.must(t, field.Options{Fate: func(f field.Frame) field.Fate {
							longest[f.Role] = max(longest[f.Role], len(f.Data))
							return field.Pass
						}})
						if longest[drivers.Initiator] != limit || longest[drivers.Target] != limit {
							t.Errorf("the longest frames were %v, want %d", longest, limit)
						}
					})
				})
			}
		}
	}
}

func TestEveryRate(t *testing.T) {
	for _, found := range rates {
		for _, want := range rates {
			synctest.Test(t, func(t *testing.T) {
				psl := false
				tap{found: found, initiator: dep.Config{Rate: want}, messages: messages(300, 300)}.must(t, field.Options{
					AirTime: true,
					Fate: func(f field.Frame) field.Fate {
						psl = psl || f.Data[1] == 0x04
						if data := f.Data[1] >= 0x06; data && f.Rate != want || !data && f.Rate != found {
							t.Errorf("from %v to %v: %x went at %v", found, want, f.Data[:2], f.Rate)
						}
						return field.Pass
					},
				})
				if psl != (found != want) {
					t.Errorf("from %v to %v: PSL sent: %v", found, want, psl)
				}
			})
		}
	}
}

// everything returns a tap that uses every command, and chains both ways.
func everything() tap {
	tp := tap{
		initiator: dep.Config{Secure: true, MaxFrame: 64, DID: 3, NAD: 0x12},
		target:    dep.Config{Secure: true},
		messages:  messages(150, 150, 0, 10, 70, 0),
		before: func(ctx context.Context, l *dep.Link, i int) error {
			switch i {
			case 3:
				_, err := l.Extend(ctx, 300*time.Millisecond)
				time.Sleep(200 * time.Millisecond)
				return err
			case 4:
				if err := l.Deselect(ctx); err != nil {
					return err
				}
				return l.Wakeup(ctx)
			}
			return nil
		},
	}
	tp.messages[0].protected, tp.messages[1].protected = true, true
	return tp
}

func countFrames(t *testing.T, tp tap) (n int) {
	synctest.Test(t, func(t *testing.T) { n = tp.must(t, field.Options{}).Frames() })
	return n
}

func TestMishapsToEachPairOfFrames(t *testing.T) {
	tp := everything()
	frames := countFrames(t, tp)
	for _, await := range []bool{true, false} {
		for _, first := range mishaps {
			for _, second := range append([]field.Fate{field.Pass}, mishaps...) {
				for n := range frames {
					// The frames just after the first are those of its recovery.
					for gap := 1; gap <= 3; gap++ {
						synctest.Test(t, func(t *testing.T) {
							a, b := field.At(n, first), field.At(n+gap, second)
							initiator, target := radios(field.New(field.Options{
								Fate: func(f field.Frame) field.Fate { return max(a(f), b(f)) },
							}), await)
							if i, tg := tp.run(t.Context(), initiator, target); i != nil || tg != nil {
								t.Errorf("%v frame %d, %v frame %d, Await %v: initiator: %v; target: %v", first, n, second, n+gap, await, i, tg)
							}
						})
					}
				}
			}
		}
	}
}

func TestRemovalAtEachFrame(t *testing.T) {
	tp := everything()
	const rls = 2 // the last two frames: by then the tap has succeeded
	for n := range countFrames(t, tp) - rls {
		synctest.Test(t, func(t *testing.T) {
			var removed time.Time
			f := field.New(field.Options{Fate: func(f field.Frame) field.Fate {
				if f.Index != n {
					return field.Pass
				}
				removed = time.Now()
				return field.Remove
			}})
			initiator, target := f.Radio(), f.Radio()
			i, tg := tp.run(t.Context(), initiator, target)
			if !errors.Is(i, drivers.ErrLost) || tg != nil && !errors.Is(tg, drivers.ErrLost) {
				t.Errorf("frame %d: initiator: %v; target: %v", n, i, tg)
			}
			if took := time.Since(removed); took > 1400*time.Millisecond { // the time-out, and the RTOX
				t.Errorf("frame %d: the removal was noticed after %v", n, took)
			}
			target.Enter()
			if i, tg := tp.run(t.Context(), initiator, target); i != nil || tg != nil {
				t.Errorf("frame %d, the next tap: initiator: %v; target: %v", n, i, tg)
			}
		})
	}
}

func TestResetAtEachFrameIsFoundOutQuickly(t *testing.T) {
	for _, found := range rates {
		tp := tap{found: found, messages: messages(300, 300, 10, 10)}
		for n := range countFrames(t, tp) - 2 { // less RLS
			synctest.Test(t, func(t *testing.T) {
				var reset time.Time
				f := field.New(field.Options{AirTime: true, Silent: true, Fate: func(f field.Frame) field.Fate {
					if f.Index != n {
						return field.Pass
					}
					reset = time.Now()
					return field.Reset
				}})
				initiator, target := f.Radio(), f.Radio()
				go func() { // as a daemon does, it listens again after each link
					for t.Context().Err() == nil {
						if contact, first, err := target.Listen(t.Context(), time.Minute); err == nil {
							if l, err := dep.Accept(t.Context(), target, contact, first, tp.target); err == nil {
								_ = tp.talk(t.Context(), l)
								_ = l.Close(t.Context())
							}
						}
					}
				}()
				l, err := activate(t.Context(), initiator, found, tp.initiator)
				if err == nil {
					err = errors.Join(tp.talk(t.Context(), l), l.Close(t.Context()))
				}
				if took := time.Since(reset); !errors.Is(err, drivers.ErrLost) || took > 280*time.Millisecond {
					t.Errorf("found at %v, frame %d: after %v: %v", found, n, took, err)
				}
			})
		}
	}
}

// crowded is a radio with a second, idle target in range, which answers every probe.
type crowded struct{ *field.Radio }

func (crowded) Probe(context.Context) (bool, error) { return true, nil }

func TestSingleLossesNeverLeadToAProbe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := field.New(field.Options{AirTime: true, Fate: func(f field.Frame) field.Fate {
			if f.Index%10 == 9 {
				return field.Lose
			}
			return field.Pass
		}})
		if i, tg := (tap{messages: messages(3000, 3000)}).run(t.Context(), crowded{f.Radio()}, f.Radio()); i != nil || tg != nil {
			t.Errorf("initiator: %v; target: %v", i, tg)
		}
	})
}

func TestTapsWithOneFrameInTwentyLost(t *testing.T) {
	const taps = 1000
	failed := 0
	tp := tap{messages: messages(450, 550, 100, 20, 2000, 2000)}
	for seed := range uint64(taps) {
		synctest.Test(t, func(t *testing.T) {
			f := field.New(field.Options{Fate: field.Random(seed, 0.05, field.Lose), AirTime: true, Silent: true})
			if i, tg := tp.run(t.Context(), f.Radio(), f.Radio()); i != nil || tg != nil {
				t.Logf("seed %d: initiator: %v; target: %v", seed, i, tg)
				failed++
			}
		})
	}
	t.Logf("%d of %d taps failed", failed, taps)
	if failed > taps/100 {
		t.Fail()
	}
}

// However bad the field, what arrives is what was sent, and the only error is a lost link.
func TestBadFieldNeverAltersAMessage(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		tp := everything()
		tp.found = rapid.SampledFrom(rates).Draw(rt, "found")
		tp.initiator.Rate = rapid.SampledFrom(rates).Draw(rt, "rate")
		tp.initiator.MaxFrame = rapid.SampledFrom(frameSizes).Draw(rt, "LRi")
		tp.initiator.DID = rapid.Uint8Max(14).Draw(rt, "DID")
		tp.initiator.NAD = rapid.Uint8().Draw(rt, "NAD")
		tp.target.MaxFrame = rapid.SampledFrom(frameSizes).Draw(rt, "LRt")
		sizes := rapid.SliceOfN(rapid.IntRange(0, 1000), 2, 12).Draw(rt, "sizes")
		tp.messages = messages(sizes[:len(sizes)&^1]...)
		for i := range tp.messages {
			tp.messages[i].protected = rapid.Bool().Draw(rt, "protected")
		}
		opts := field.Options{
			Fate:    field.Random(rapid.Uint64().Draw(rt, "seed"), float64(rapid.IntRange(0, 50).Draw(rt, "percent"))/100, mishaps...),
			Delay:   time.Duration(rapid.IntRange(1, 400).Draw(rt, "delay")) * time.Millisecond,
			AirTime: rapid.Bool().Draw(rt, "air time"),
		}
		await := rapid.Bool().Draw(rt, "await")
		var errs [2]error
		synctest.Test(t, func(t *testing.T) {
			initiator, target := radios(field.New(opts), await)
			errs[0], errs[1] = tp.run(t.Context(), initiator, target)
		})
		for _, err := range errs {
			if errors.Is(err, errWrongMessage) || err != nil && !errors.Is(err, drivers.ErrLost) {
				rt.Fatalf("initiator: %v; target: %v", errs[0], errs[1])
			}
		}
	})
}

// A stalled end leaves a queue of stale frames, which must drain and not breed.
func TestStall(t *testing.T) {
	tp := tap{messages: messages(10, 10, 10, 10, 5000, 5000)}
	clean := countFrames(t, tp)
	for stalled := range 4 {
		synctest.Test(t, func(t *testing.T) {
			tp.before = func(_ context.Context, _ *dep.Link, i int) error {
				if i == stalled {
					time.Sleep(800 * time.Millisecond)
				}
				return nil
			}
			const attention = 2 * 9 // an ATN and its answer for each waiting time
			if n := tp.must(t, field.Options{}).Frames(); n > clean+attention {
				t.Errorf("a stall before message %d: %d frames, against %d with none", stalled, n, clean)
			}
		})
	}
}
