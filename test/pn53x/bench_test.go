//go:build libnfc || interop

package pn53x_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// A journal collects how the timed chips of one field spend their time.
type journal struct {
	mu    sync.Mutex
	spans []pn532.Span
}

func (j *journal) record(s pn532.Span) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.spans = append(j.spans, s)
}

// A profile divides up a tap, in milliseconds. Each moment counts once: for the air if that is
// in use, else for a bus, else for a chip's firmware. The rest is the hosts' and the model's own.
type profile struct{ wait, total, air, bus, firmware float64 }

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

// profile covers the time from the first poll that was answered since entered, until end.
func (j *journal) profile(entered, end time.Time) profile {
	j.mu.Lock()
	spans := slices.DeleteFunc(j.spans, func(s pn532.Span) bool { return s.To.Before(entered) })
	j.spans = nil
	j.mu.Unlock()
	slices.SortFunc(spans, func(a, b pn532.Span) int { return a.From.Compare(b.From) })
	start := entered
	for _, s := range spans {
		if s.Use == pn532.Response {
			break
		} else if s.Use == pn532.Request {
			start = s.From
		}
	}
	covered := func(upTo pn532.Use) float64 {
		var sum time.Duration
		at := start
		for _, s := range spans {
			from, to := max(s.From.Sub(at), 0), min(s.To.Sub(at), end.Sub(at))
			if s.Use <= upTo && to > from {
				sum, at = sum+to-from, at.Add(to)
			}
		}
		return millis(sum)
	}
	air, bus, firmware := covered(pn532.Gap), covered(pn532.Line), covered(pn532.Firmware)
	return profile{millis(start.Sub(entered)), millis(end.Sub(start)), air, bus - air, firmware - bus}
}

// report gives the median tap's profile, and the mean wait for its poll.
func report(b *testing.B, taps []profile) {
	slices.SortFunc(taps, func(x, y profile) int { return cmp.Compare(x.total, y.total) })
	p, wait := taps[len(taps)/2], 0.0
	for _, tap := range taps {
		wait += tap.wait / float64(len(taps))
	}
	for unit, value := range map[string]float64{
		"ns/op": 0, "ms": p.total, "ms-air": p.air, "ms-bus": p.bus, "ms-firmware": p.firmware, "ms-rest": p.total - p.air - p.bus - p.firmware,
		"ms-until-poll": wait, "x-bytes": p.total / (p.air + p.bus),
	} {
		b.ReportMetric(value, unit)
	}
}

// timed returns the options for the chips of one field. The models' threads sleep in the kernel,
// and must not keep each other from running.
func timed(b *testing.B, firmware time.Duration) (pn532.Options, *journal) {
	was := runtime.GOMAXPROCS(8)
	b.Cleanup(func() { runtime.GOMAXPROCS(was) })
	j := new(journal)
	return pn532.Options{Field: rig.FreeUDP(b), Timed: true, Firmware: firmware, Record: j.record}, j
}

// presentSoon brings a chip into range once the apps are waiting, at any phase of the polls.
func presentSoon(chip *pn532.Chip) <-chan time.Time {
	entered := make(chan time.Time, 1)
	time.AfterFunc(150*time.Millisecond+rand.N(130*time.Millisecond), func() { entered <- time.Now(); chip.Present() })
	return entered
}

// startSite starts a door and a badge on the given devices, with the credentials of nfcsec init.
func (h host) startSite(b *testing.B, suite, carrier, door, badge string) (a, z *conformance.End) {
	site := filepath.Join(rig.Dir(b), "site")
	rig.Output(b, rig.Command(b, "nfcsec", "init", site, "--suite", suite, "--carrier", carrier))
	start := func(name, device string) *conformance.End {
		config, err := os.ReadFile(filepath.Join(site, name+".toml"))
		check(b, err)
		tables := config[regexp.MustCompile(`(?m)^\[\[reader`).FindIndex(config)[0]:]
		tables = regexp.MustCompile(`(?m)^repeat = .*`).ReplaceAll(tables, nil)
		tables = regexp.MustCompile(`(?m)^device = .*`).ReplaceAll(tables, fmt.Appendf(nil, "device = %q", device))
		tables = regexp.MustCompile(`= "([\w./-]+\.(crt|key|crl|keys|psk))"`).ReplaceAll(tables, []byte(`= "`+site+`/$1"`))
		return conformance.StartEnd(b, string(tables), h.tags...)
	}
	a, z = start("door", door), start("badge", badge)
	a.WaitUp()
	z.WaitUp()
	return a, z
}

// takeAway lifts a chip, and returns once the ends have noticed.
func takeAway(moving *pn532.Chip, ends ...*conformance.End) {
	moving.Lift()
	for _, end := range ends {
		end.WaitStatus("the departure", func(s api.Status) bool { return !s.Readers[0].PeerPresent })
	}
}

// timeTaps times taps between two daemons, until both apps have their channel and
// after has returned. A phone is a daemon on the field itself, with no chip.
func (h host) timeTaps(b *testing.B, suite string, phone bool, firmware time.Duration, after func(conformance.Channel)) {
	options, j := timed(b, firmware)
	moving := h.startModel(b, options)
	door, badge, carrier := h.device(moving), "udp:"+options.Field, "apdu"
	if !phone {
		moving = h.startModel(b, options)
		badge, carrier = h.device(moving), "llcp"
	}
	moving.Lift()
	a, z := h.startSite(b, suite, carrier, door, badge)
	var taps []profile
	for b.Loop() {
		entered := presentSoon(moving)
		c := conformance.Open(b, a, z, "door", nil)
		after(c)
		taps = append(taps, j.profile(<-entered, time.Now()))
		c.Close()
		takeAway(moving, a, z)
	}
	report(b, taps)
}

// BenchmarkTap runs with no time for the chips' firmware, and with a millisecond for each command.
func BenchmarkTap(b *testing.B) {
	for _, h := range hosts {
		for _, peer := range []string{"badge", "phone"} {
			for _, suite := range []string{"cert", "psk"} {
				for _, firmware := range []time.Duration{0, time.Millisecond} {
					b.Run(fmt.Sprintf("%s/%s/%s/firmware=%v", h.name, peer, suite, firmware), func(b *testing.B) {
						h.timeTaps(b, suite, peer == "phone", firmware, func(conformance.Channel) {})
					})
				}
			}
		}
	}
}

// BenchmarkFirstEcho sets a whole cert tap and an echo of 32 octets against nfcpy's plain LLCP.
func BenchmarkFirstEcho(b *testing.B) {
	for _, h := range hosts {
		b.Run(h.name, func(b *testing.B) { h.timeTaps(b, "cert", false, 0, func(c conformance.Channel) { c.Echo(32) }) })
	}
	b.Run("nfcpy", func(b *testing.B) {
		options, j := timed(b, 0)
		door, badge := serial.startModel(b, options), serial.startModel(b, options)
		badge.Lift()
		startNfcpy(b, badge, "target", drivers.Rate424, "again")
		peer := startNfcpy(b, door, "initiator", drivers.Rate424, "again")
		peer.Until("both being ready", func() bool {
			return door.Commands()[pn532.InListPassiveTarget] > 0 && badge.Commands()[pn532.TgInitAsTarget] > 0
		})
		var taps []profile
		for b.Loop() {
			time.Sleep(500*time.Millisecond + rand.N(500*time.Millisecond))
			entered := <-presentSoon(badge)
			var echoes [][]string
			peer.Until("the echo", func() bool {
				echoes = regexp.MustCompile(`echoed 32 at (\d+)\n`).FindAllStringSubmatch(peer.Stdout(), -1)
				return len(echoes) > len(taps)
			})
			nanos, err := strconv.ParseInt(echoes[len(taps)][1], 10, 64)
			check(b, err)
			taps = append(taps, j.profile(entered, time.Unix(0, nanos)))
			time.Sleep(100 * time.Millisecond) // for the link's orderly end
			badge.Lift()
		}
		report(b, taps)
	})
}

// BenchmarkNoticeFailure times the way from a chip's failure to the radio's fault. The
// chip fails just after it was given a command, which is the worst moment.
func BenchmarkNoticeFailure(b *testing.B) {
	for _, h := range hosts {
		for _, f := range failures {
			for _, a := range activities {
				b.Run(h.name+"/"+f.name+"/"+a.name, func(b *testing.B) {
					var notice time.Duration
					for b.Loop() {
						chip, radio, call := a.prepare(h.newPair(b))
						result := untilError(b, chip, call)
						began := time.Now()
						f.strike(chip)
						wantFault(b, <-result, f.cause)
						notice = max(notice, time.Since(began))
						radio.Close()
						chip.Set(pn532.Healthy)
					}
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(millis(notice), "ms-to-notice")
				})
			}
		}
	}
}
