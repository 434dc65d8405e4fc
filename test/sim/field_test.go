package sim

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/stack"
)

var (
	seeds  = flag.Uint64("seeds", 4000, "how many seeds TestBadField runs")
	first  = flag.Uint64("first", 1, "the first of those seeds")
	replay = flag.Uint64("seed", 0, "the only seed for TestBadField to run, showing its frames and events")
	taps   = flag.Int("taps", 800, "how many taps TestFivePercentLoss makes")
)

// simulate plays and audits a scenario. A goroutine that is left over fails the bubble.
// again holds the flags that run the scenario alone.
func simulate(t *testing.T, site site, s scenario, again string) (w *world) {
	pprof.Do(t.Context(), pprof.Labels("replay", again), func(context.Context) {
		synctest.Test(t, func(t *testing.T) { w = play(t, site, s) })
	})
	w.audit()
	if len(w.problems) > 0 {
		t.Errorf("%s\n%+v\nreplay it with: go test ./test/sim -v %s", strings.Join(w.problems, "\n"), s, again)
	}
	// The order of goroutines within one instant is not the seed's to choose, so a failure shows its own run.
	if len(w.problems) > 0 || *replay != 0 {
		t.Log("\n" + w.timeline())
	}
	return w
}

// inEveryLayout runs test for each layout, in parallel, and returns when all have ended.
func inEveryLayout(t *testing.T, test func(*testing.T, layout)) {
	t.Run("layout", func(t *testing.T) {
		for _, l := range layouts {
			t.Run(l.String(), func(t *testing.T) {
				t.Parallel()
				test(t, l)
			})
		}
	})
}

// A tally counts what runs have met.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(what string, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[what] += n
}

func (t *tally) count(w *world) {
	t.add("seeds", 1)
	t.add("frames", len(w.air))
	for _, e := range w.ends {
		for _, s := range e.sessions {
			t.add("messages delivered", len(s.received))
			t.add("messages unacknowledged", s.end.Unacknowledged)
		}
		for _, event := range e.events {
			switch event.Kind {
			case stack.Ended:
				t.add("ended as "+string(event.End.Reason), 1)
			case stack.Refused:
				t.add("refused as "+string(event.Refusal.Reason), 1)
			case stack.SecretShared:
				t.add("secrets", 1)
			}
		}
	}
}

func TestBadField(t *testing.T) {
	site, from, count := newSite(t), *first, *seeds
	if *replay != 0 {
		from, count = *replay, 1
	}
	var met tally
	inEveryLayout(t, func(t *testing.T, l layout) {
		for seed := from; seed < from+count && !t.Failed(); seed++ {
			if layoutOf(seed) == l {
				met.count(simulate(t, site, randomScenario(seed), fmt.Sprint("-run TestBadField -seed ", seed)))
			}
		}
	})
	for _, what := range slices.Sorted(maps.Keys(met.counts)) {
		t.Logf("%10d %s", met.counts[what], what)
	}
}

func TestRemovalAfterEachFrame(t *testing.T) {
	site := newSite(t)
	inEveryLayout(t, func(t *testing.T, l layout) {
		s := plainScenario(l)
		for s.removeAt = 0; !t.Failed(); s.removeAt++ {
			w := simulate(t, site, s, "-run "+t.Name())
			if s.removeAt >= len(w.air) || w.air[s.removeAt].fate != field.Remove {
				if s.removeAt < 10 { // activation and the handshake alone take more
					t.Errorf("the peer was removed at only %d frames", s.removeAt)
				}
				return
			}
		}
	})
}

// A badge that loses the field for a moment resets, and must soon be found again.
func TestDropoutAtEachFrame(t *testing.T) {
	site := newSite(t)
	inEveryLayout(t, func(t *testing.T, l layout) {
		s, longest := plainScenario(l), time.Duration(0)
		for s.absence, s.removeAt = field.Dropout, 0; !t.Failed(); s.removeAt++ {
			w := simulate(t, site, s, "-run "+t.Name())
			if s.removeAt >= len(w.air) || w.air[s.removeAt].fate != field.Remove {
				break
			}
			after := w.air[s.removeAt+1:]
			found := after[slices.IndexFunc(after, func(f flight) bool { return f.from == drivers.Target })]
			took := found.at - w.air[s.removeAt].at
			if longest = max(longest, took); took > 300*ms {
				t.Errorf("after a dropout at frame %d, the target next spoke in %v\n%s", s.removeAt, took, w.timeline())
			}
		}
		t.Logf("the longest of %d dropouts cost %v", s.removeAt, longest)
	})
}

// A tap counts only if its first link carries the whole dialogue to a graceful end.
func TestFivePercentLoss(t *testing.T) {
	site := newSite(t)
	var met tally
	inEveryLayout(t, func(t *testing.T, l layout) {
		s := plainScenario(l)
		s.chance, s.fates = 0.05, []field.Fate{field.Lose}
		for s.seed = 0; s.seed < uint64(*taps); s.seed++ {
			if layoutOf(s.seed) != l {
				continue
			}
			w := simulate(t, site, s, fmt.Sprint("-run ", t.Name(), " -taps ", s.seed+1))
			met.add("taps", 1)
			if w.both((*end).firstTapSucceeded) {
				met.add("good", 1)
			}
		}
	})
	good, all := met.counts["good"], met.counts["taps"]
	t.Logf("%d of %d taps succeeded", good, all)
	if good*100 < all*99 {
		t.Error("that is under 99%")
	}
}

func (e *end) firstTapSucceeded() bool {
	return strings.HasPrefix(storyOf(e.events), "reader-up peer-arrived open end ") &&
		graceful(e.sessions[0].end) && len(e.sessions[0].received) == 1
}
