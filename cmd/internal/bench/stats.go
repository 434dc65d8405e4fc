package bench

import (
	"math"
	"slices"
	"time"
)

// samples holds at least one measurement of the same thing.
type samples []time.Duration

// percentile goes by the nearest rank.
func (s samples) percentile(p float64) time.Duration {
	rank := int(math.Ceil(p * float64(len(s)) / 100))
	return slices.Sorted(slices.Values(s))[max(rank, 1)-1]
}

func (s samples) median() time.Duration { return s.percentile(50) }

func (s samples) mean() (mean time.Duration) {
	for _, d := range s {
		mean += d
	}
	return mean / time.Duration(len(s))
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func kilobytesPerSecond(octets int, d time.Duration) float64 { return float64(octets) / millis(d) }
