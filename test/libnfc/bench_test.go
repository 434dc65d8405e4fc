//go:build libnfc

package libnfc_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/pn532"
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
