package isodep_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/isodep"
)

var frameSizes = []int{16, 24, 32, 40, 48, 64, 96, 128, 256}

// busy is a tap that has every kind of block.
var busy = tap{
	reader: isodep.Config{FrameSize: 32}, card: isodep.Config{FrameSize: 32},
	apdus: apdus(5, 2, 70, 70, 0, 0, 29, 30), extend: 50 * time.Millisecond, watch: 150 * time.Millisecond,
}

func TestEveryFrameSizeIsFilledAndNeverExceeded(t *testing.T) {
	for _, fsd := range frameSizes {
		for _, fsc := range frameSizes {
			synctest.Test(t, func(t *testing.T) {
				longest := map[drivers.Mode]int{}
				tap{
					reader: isodep.Config{FrameSize: fsd}, card: isodep.Config{FrameSize: fsc},
					apdus: apdus(fsc-4, fsd-4, fsc-3, fsd-3, fsc-2, fsd-2, 600, 600),
				}.must(t, field.Options{Fate: func(f field.Frame) field.Fate {
					longest[f.Role] = max(longest[f.Role], len(f.Data)+2)
					return field.Pass
				}})
				if longest[drivers.Initiator] != fsc || longest[drivers.Target] != fsd {
					t.Errorf("FSD %d, FSC %d: the longest frames were %v", fsd, fsc, longest)
				}
			})
		}
	}
}

func TestARadioWithShortFramesOffersWhatFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rats string
		tap{apdus: apdus(600, 600)}.must(t, field.Options{Capabilities: drivers.Capabilities{MaxFrame: 192}, Fate: func(f field.Frame) field.Fate {
			if f.Index == 0 {
				rats = fmt.Sprintf("%x", f.Data)
			}
			return field.Pass
		}})
		if rats != "e070" {
			t.Errorf("RATS is %s, want FSD 128", rats)
		}
	})
}

// eachFrame runs test for each frame of a tap, up to its S(DESELECT).
func eachFrame(t *testing.T, tp tap, test func(t *testing.T, index int)) {
	var frames int
	synctest.Test(t, func(t *testing.T) { frames = tp.must(t, field.Options{AirTime: true}).Frames() })
	for i := range frames - 2 {
		synctest.Test(t, func(t *testing.T) {
			defer func() {
				if t.Failed() {
					t.Logf("at frame %d", i)
				}
			}()
			test(t, i)
		})
	}
}

func TestAnyOneMishapIsRecovered(t *testing.T) {
	for _, fate := range []field.Fate{field.Lose, field.Damage, field.Repeat, field.Delay} {
		for _, plain := range []bool{false, true} {
			if plain && (fate == field.Repeat || fate == field.Delay) {
				continue // only a path that can hold frames back does these
			}
			t.Run(fmt.Sprintf("%v/plain=%v", fate, plain), func(t *testing.T) {
				tp := busy
				tp.plain = plain
				eachFrame(t, tp, func(t *testing.T, i int) { tp.must(t, field.Options{AirTime: true, Fate: field.At(i, fate)}) })
			})
		}
	}
}

func TestABadFieldNeverChangesOrRepeatsAnAPDU(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		sizes := rapid.SliceOfN(rapid.IntRange(0, 300), 8, 8).Draw(rt, "sizes")
		tp := tap{
			reader: isodep.Config{FrameSize: rapid.SampledFrom(frameSizes).Draw(rt, "fsd"), APDUTimeout: time.Minute},
			card:   isodep.Config{FrameSize: rapid.SampledFrom(frameSizes).Draw(rt, "fsc")},
			apdus:  apdus(sizes...),
			extend: rapid.SampledFrom([]time.Duration{0, 200 * time.Millisecond}).Draw(rt, "extend"),
			watch:  rapid.SampledFrom([]time.Duration{0, 250 * time.Millisecond}).Draw(rt, "watch"),
			plain:  rapid.Bool().Draw(rt, "plain"),
		}
		fate := field.Random(rapid.Uint64().Draw(rt, "seed"), rapid.Float64Range(0, 0.4).Draw(rt, "p"), field.Lose, field.Damage, field.Repeat, field.Delay)
		var readerErr, cardErr error
		synctest.Test(t, func(t *testing.T) {
			readerErr, cardErr = tp.run(t.Context(), field.New(field.Options{AirTime: true, Fate: fate}))
		})
		if err := errors.Join(readerErr, cardErr); errors.Is(err, errWrongAPDU) {
			rt.Fatal(err)
		}
	})
}

func TestANoisyLinkIsKept(t *testing.T) {
	const taps = 1000
	failed := 0
	for seed := range uint64(taps) {
		synctest.Test(t, func(t *testing.T) {
			f := field.New(field.Options{AirTime: true, Silent: true, Fate: field.Random(seed, 0.05, field.Lose)})
			if r, c := (tap{apdus: apdus(13, 3, 252, 2, 163, 253, 5, 253, 148, 15, 29, 18)}).run(t.Context(), f); r != nil || c != nil {
				failed++
			}
		})
	}
	if failed > taps/200 {
		t.Errorf("%d of %d taps failed with 5%% of blocks lost", failed, taps)
	}
}

func TestACardThatIsPulledAwayOrResetsIsFoundOut(t *testing.T) {
	for fate, limit := range map[field.Fate]time.Duration{field.Remove: 1100 * time.Millisecond, field.Reset: 300 * time.Millisecond} {
		t.Run(fate.String(), func(t *testing.T) {
			eachFrame(t, busy, func(t *testing.T, i int) {
				var struck time.Time
				f := field.New(field.Options{AirTime: true, Silent: true, Fate: func(f field.Frame) field.Fate {
					if f.Index != i {
						return field.Pass
					}
					struck = time.Now()
					return fate
				}})
				tp := busy
				tp.apdus = append(tp.apdus[:8:8], apdus(1, 1)...) // so that there is more to come after any frame
				if r, c := tp.run(t.Context(), f); !errors.Is(r, drivers.ErrLost) || !errors.Is(c, drivers.ErrLost) || time.Since(struck) > limit {
					t.Errorf("after %v, reader: %v; card: %v", time.Since(struck), r, c)
				}
			})
		})
	}
}

func TestPresenceChecksKeepACardForAsLongAsItStays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := tap{apdus: apdus(5, 2, 5, 2), watch: time.Minute}.must(t, field.Options{})
		if checks := f.Frames() / 2; checks < 1190 || checks > 1210 {
			t.Errorf("%d exchanges in two minutes, want ten a second", checks)
		}
	})
}
