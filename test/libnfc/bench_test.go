//go:build libnfc

package libnfc_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// BenchmarkFrame sends a full frame each way, with and without the time of the serial lines.
func BenchmarkFrame(b *testing.B) {
	for _, baud := range []int{0, 115200} {
		b.Run(fmt.Sprint("baud=", baud), func(b *testing.B) {
			p := newPair(b, baud)
			p.activate(drivers.Rate424)
			p.echo(254)
			before := commandsOf(p.initiatorChip) + commandsOf(p.targetChip)
			for b.Loop() {
				p.echo(254)
			}
			b.ReportMetric(float64(commandsOf(p.initiatorChip)+commandsOf(p.targetChip)-before)/float64(b.N), "commands/op")
		})
	}
}

// BenchmarkTap times a tap between two daemons, each with a chip on a line of 115200 baud, from
// when the peer comes into range to when both apps have their channel. The air takes no time.
func BenchmarkTap(b *testing.B) {
	for _, carrier := range carriers {
		for _, suite := range []string{"psk", "cert"} {
			b.Run(carrier+"/"+suite, func(b *testing.B) {
				field := rig.FreeUDP(b)
				door, badge := startChipAt(b, field, 115200), startChipAt(b, field, 115200)
				badge.Lift()
				p := conformance.Start(b, conformance.Setup{
					Ends: conformance.Ends{A: device(door), B: device(badge)}, Tags: tags,
					A: "initiator", B: "target", Carrier: carrier, Suite: suite,
				})
				var taps, handshakes []float64
				for b.Loop() {
					presented := make(chan time.Time, 1)
					// Both apps are waiting by then, and the polls are at any phase.
					time.AfterFunc(300*time.Millisecond+rand.N(time.Second), func() { presented <- time.Now(); badge.Present() })
					c := p.Open()
					taps = append(taps, time.Since(<-presented).Seconds()*1000)
					handshakes = append(handshakes, c.A.Channel().TapMillis)
					c.Close()
					badge.Lift()
					p.A.WaitStatus("the departure", func(s api.Status) bool { return !s.Readers[0].PeerPresent })
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(median(taps), "ms-from-range")
				b.ReportMetric(median(handshakes), "ms-from-poll")
			})
		}
	}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// BenchmarkNoticeFailure times the way from a chip's failure to the radio's fault. The
// chip fails just after it was given a command, which is the worst moment.
func BenchmarkNoticeFailure(b *testing.B) {
	for _, f := range failures {
		for _, a := range activities {
			b.Run(f.name+"/"+a.name, func(b *testing.B) {
				var notice, closing time.Duration
				for b.Loop() {
					chip, radio, call := a.prepare(newPair(b, 0))
					result := untilError(b, chip, call)
					began := time.Now()
					f.strike(chip)
					if _, ok := errors.AsType[*drivers.Fault](<-result); !ok {
						b.Fatal("no fault")
					}
					notice, began = max(notice, time.Since(began)), time.Now()
					radio.Close()
					closing = max(closing, time.Since(began))
					chip.Set(pn532.Healthy)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(notice.Milliseconds()), "ms-to-notice")
				b.ReportMetric(float64(closing.Milliseconds()), "ms-to-close")
			})
		}
	}
}
