package bench

import (
	"context"
	"time"
)

// idle watches a pair whose badge is away, and a silent channel on each carrier.
func (b *bench) idle(ctx context.Context) error {
	kinds := []setup{{suite: "cert", carrier: "llcp"}}
	for _, carrier := range carriers {
		kinds = append(kinds, setup{suite: "cert", carrier: carrier})
	}
	return b.withPairs(ctx, kinds, func(pairs []*pair) error {
		if _, err := pairs[0].tap(ctx, 0, 0); err != nil { // a door that has been used
			return err
		}
		var daemons []*process
		for i, p := range pairs {
			daemons = append(daemons, p.door.process, p.badge.process)
			if i == 0 {
				continue
			}
			c, err := p.open(ctx, 0, 0)
			if err != nil {
				return err
			}
			defer c.abandonWith(ctx)()
		}
		if err := sleep(ctx, time.Second/2); err != nil {
			return err
		}
		percent, err := watchCPU(ctx, daemons, time.Duration(b.scaled(10_000))*time.Millisecond)
		if err != nil {
			return err
		}

		var resident float64
		for _, d := range daemons[:2] {
			megabytes, err := d.resident()
			if err != nil {
				return err
			}
			resident = max(resident, megabytes)
		}
		b.add(figure("idle with one reader, CPU", max(percent[0], percent[1]), "% core").atMost(0.5))
		b.add(figure("idle with one reader, resident", resident, "MB").atMost(25))
		for i, carrier := range carriers {
			b.add(figure("a silent channel on "+carrier+", CPU", max(percent[2*i+2], percent[2*i+3]), "% core").atMost(2))
		}
		return nil
	})
}

// watchCPU returns the percentage of a core that each process takes over a time.
func watchCPU(ctx context.Context, processes []*process, d time.Duration) ([]float64, error) {
	before, start := make([]time.Duration, len(processes)), time.Now()
	for i, p := range processes {
		var err error
		if before[i], err = p.cpuTime(); err != nil {
			return nil, err
		}
	}
	if err := sleep(ctx, d); err != nil {
		return nil, err
	}
	percent := make([]float64, len(processes))
	for i, p := range processes {
		after, err := p.cpuTime()
		if err != nil {
			return nil, err
		}
		percent[i] = 100 * float64(after-before[i]) / float64(time.Since(start))
	}
	return percent, nil
}
