package sec

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/sec/internal/mac"
)

// BenchmarkRing sets the search beside its baseline. The two take turns, and medians
// are compared, so that a busy machine matters little.
func BenchmarkRing(b *testing.B) {
	for _, size := range []int{1_000, 10_000, 100_000} {
		b.Run(fmt.Sprintf("keys=%d", size), func(b *testing.B) {
			ring := ringOf(size, shortKeys)
			h := newHandshake(end{}, &Config{PeerKeys: ring}, Sender, PSK, SCH)
			h.na, h.nb = h.random().octets(pskNonceSize), h.random().octets(pskNonceSize)
			if err := h.identify(); err != nil {
				b.Fatal(err)
			}
			sealed := must(newAuthData(h, ring[size/2].Key)).seal(ActRes, make([]byte, zseedSize))
			var search, baseline []time.Duration
			for b.Loop() {
				start := time.Now()
				if key, found, err := h.findKey(b.Context(), sealed); !found || key.Name != ring[size/2].Name {
					b.Fatal(key.Name, err)
				}
				middle := time.Now()
				ringBaseline(size)
				search, baseline = append(search, middle.Sub(start)), append(baseline, time.Since(middle))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(search)/float64(size), "ns/key")
			b.ReportMetric(median(search)/median(baseline), "x-baseline")
		})
	}
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2])
}

// ringBaseline is 3 AES key schedules and 15 blocks for each key, on all cores.
func ringBaseline(keys int) {
	var wg sync.WaitGroup
	cores := runtime.GOMAXPROCS(0)
	for range cores {
		wg.Go(func() {
			block := new(mac.Block)
			for range 3 * keys / cores {
				cipher := mac.AES(block)
				for range 5 {
					cipher.Encrypt(block[:], block[:])
				}
			}
		})
	}
	wg.Wait()
}

// BenchmarkHandshake times both ends, with no air between them.
func BenchmarkHandshake(b *testing.B) {
	site := newSite(b)
	for _, suite := range []Suite{ECDH192, ECDH256, PSK} {
		b.Run(suite.String(), func(b *testing.B) {
			cfgA, cfgB := site.configs(suite)
			for b.Loop() {
				if a, _ := tap(cfgA, cfgB); a.err != nil {
					b.Fatal(a.err)
				}
			}
		})
	}
}

// BenchmarkChannel seals and opens the largest message.
func BenchmarkChannel(b *testing.B) {
	for _, suite := range []Suite{ECDH192, PSK} {
		b.Run(suite.String(), func(b *testing.B) {
			sender, recipient := tap(newSite(b).configs(suite))
			from, to, data := sender.session.Channel, recipient.session.Channel, make([]byte, MaxMessage)
			b.SetBytes(MaxMessage)
			for b.Loop() {
				must(to.Open(must(from.Seal(data))))
				from, to = to, from
			}
		})
	}
}
