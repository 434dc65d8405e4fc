package ttp

import (
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/internal/testpki"
)

// BenchmarkServer sets requests over loopback against their bare primitives, two
// verifications and a signature, on the same cores. The callers share those cores.
func BenchmarkServer(b *testing.B) {
	for _, certificates := range []string{"both-known", "badge-new", "both-new"} {
		b.Run(certificates, func(b *testing.B) {
			s := newSite(b)
			datagrams := make([][]byte, b.N)
			for i := range datagrams {
				req := s.request()
				switch certificates {
				case "badge-new":
					req = newRequest(s.door, s.ca.Reissue(s.badge))
				case "both-new":
					req = newRequest(s.ca.Reissue(s.door), s.ca.Reissue(s.badge))
				}
				datagrams[i] = packet(codeRequest, byte(i), req.payload())
			}
			_, address := serve(b, s.authority(), unlimited)
			callers := make([]caller, 16*runtime.GOMAXPROCS(0))
			buffers := make([][maxPacket]byte, len(callers))
			for i := range callers {
				callers[i] = dial(b, "127.0.0.1", address)
				check(b, callers[i].SetDeadline(time.Now().Add(time.Hour)))
			}

			// In alternate slices, so that other load on the machine weighs on both alike.
			var bare, served cost
			b.ResetTimer()
			for len(datagrams) > 0 {
				slice := datagrams[:min(len(datagrams), 500)]
				datagrams = datagrams[len(slice):]
				b.StopTimer()
				bare.add(b, len(slice), len(callers), func(_, i int) error { return primitives(s, slice[i]) })
				b.StartTimer()
				served.add(b, len(slice), len(callers), func(worker, i int) error {
					_, err := callers[worker].Write(slice[i])
					if err == nil {
						_, err = callers[worker].Read(buffers[worker][:])
					}
					return err
				})
			}
			b.ReportMetric(float64(b.N)/served.wall.Seconds(), "requests/s")
			b.ReportMetric(float64(b.N)/bare.wall.Seconds(), "baseline/s")
			b.ReportMetric(100*bare.wall.Seconds()/served.wall.Seconds(), "%-of-baseline")
			b.ReportMetric(100*bare.cpu.Seconds()/served.cpu.Seconds(), "%-by-cpu-time")
		})
	}
}

func primitives(s *site, message []byte) error {
	for _, id := range []*testpki.Identity{s.door, s.badge} {
		if err := id.Certificate.CheckSignatureFrom(s.ca.Certificate); err != nil {
			return err
		}
	}
	_, err := sign(s.ttp.Key, message)
	return err
}

// A cost has processor time too, which other load on the machine hardly changes.
type cost struct{ wall, cpu time.Duration }

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// add times n calls of do on several goroutines.
func (c *cost) add(b *testing.B, n, workers int, do func(worker, i int) error) {
	start, startCPU := time.Now(), cpuTime(b)
	var next atomic.Int64
	var all sync.WaitGroup
	for worker := range workers {
		all.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := do(worker, i); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	all.Wait()
	c.wall += time.Since(start)
	c.cpu += cpuTime(b) - startCPU
}
