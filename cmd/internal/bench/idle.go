package bench

import (
	"context"
	"time"

	"golang.org/x/sys/unix"
)

// idle watches a door whose badge has gone, and a silent channel on each carrier.
func (b *bench) idle(ctx context.Context) error {
	var kinds []setup
	for _, carrier := range append([]string{"llcp"}, carriers...) {
		kinds = append(kinds, setup{suite: "cert", carrier: carrier, noAir: true})
	}
	return b.withPairs(ctx, kinds, func(pairs []*pair) error {
		for _, p := range pairs {
			c, err := p.open(ctx, 0, 0)
			if err != nil {
				return err
			}
			defer c.abandonWith(ctx)()
		}
		pairs[0].badge.stop()
		clocks := []int32{unix.CLOCK_PROCESS_CPUTIME_ID, pairs[0].door.cpuClock()}
		for _, p := range pairs[1:] {
			clocks = append(clocks, p.door.cpuClock(), p.badge.cpuClock())
		}
		if err := sleep(ctx, time.Second); err != nil {
			return err
		}
		percent, err := watchCPU(ctx, clocks, b.scaled(240))
		if err != nil {
			return err
		}
		resident, err := pairs[0].door.resident()
		b.add(figure("idle with one reader, CPU", percent[1], "% core").atMost(0.5))
		b.add(figure("a bare timer at its pace, CPU", percent[0], "% core"))
		b.add(figure("idle with one reader, resident", resident, "MB").atMost(25))
		for i, carrier := range carriers {
			b.add(figure("a silent channel on "+carrier+", CPU", max(percent[2*i+2], percent[2*i+3]), "% core").atMost(2))
		}
		return err
	})
}

// watchCPU returns the percentage of a core that each clock gains while this process
// does nothing but wake n times, at the pace of an idle reader's polls.
func watchCPU(ctx context.Context, clocks []int32, n int) (percent []float64, err error) {
	const pollGap = 44 * time.Millisecond
	before, start := make([]time.Duration, len(clocks)), time.Now()
	for i, clock := range clocks {
		if before[i], err = readClock(clock); err != nil {
			return nil, err
		}
	}
	for range n {
		if err := sleep(ctx, pollGap); err != nil {
			return nil, err
		}
	}
	for i, clock := range clocks {
		after, err := readClock(clock)
		if err != nil {
			return nil, err
		}
		percent = append(percent, 100*float64(after-before[i])/float64(time.Since(start)))
	}
	return percent, nil
}
