//go:build interop

package pn53x_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

var (
	onSerial = host{name: "serial", bus: pn532.Serial, prefix: "pn532:"}
	onSPI    = host{name: "spi", bus: pn532.SPI, prefix: "pn532:"}
	onI2C    = host{name: "i2c", bus: pn532.I2C, prefix: "pn532:"}
)

func init() { hosts = append(hosts, onSerial, onSPI, onI2C) }

// wantBaud opens a chip until it has the given speed. A starved host may settle for less, or miss the chip.
func wantBaud(t *testing.T, chip *pn532.Chip, suffix string, want int) (radio drivers.Radio) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(want, " baud"), func() bool {
		if radio != nil {
			radio.Close()
		}
		var err error
		radio, err = onSerial.open(t, chip.Path()+suffix, drivers.Both)
		return err == nil && chip.Baud() == want
	})
	return radio
}

func TestLineIsRaisedAndPutBack(t *testing.T) {
	t.Parallel()
	for suffix, want := range map[string]int{"": 921600, ":115200": 115200, ":460800": 460800, ":1288000": 1288000} {
		chip := onSerial.startChip(t, rig.FreeUDP(t))
		radio := wantBaud(t, chip, suffix, want)
		_, _, err := radio.Listen(patient(t), time.Millisecond)
		wantError(t, err, drivers.ErrTimeout)
		radio.Close()
		rig.Eventually(t, "the first speed", func() bool { return chip.Baud() == 115200 })
	}
}

func TestLineFallsBackToWhatTheWiringBears(t *testing.T) {
	t.Parallel()
	for _, bears := range []int{115200, 230400, 460800} {
		chip := onSerial.startChip(t, rig.FreeUDP(t))
		chip.SetNoise(pn532.Noise{OneIn: 100, Above: bears})
		_, err := wantBaud(t, chip, "", bears).Poll(patient(t), drivers.Rate106)
		wantError(t, err, drivers.ErrTimeout)
	}
}

func TestSilentLineIsAdvisedToStaySlow(t *testing.T) {
	t.Parallel()
	chip := onSerial.startChip(t, rig.FreeUDP(t))
	chip.Set(pn532.Silent)
	for suffix, want := range map[string]bool{"": true, ":115200": false} {
		_, err := onSerial.open(t, chip.Path()+suffix, drivers.Both)
		if fault, ok := errors.AsType[*drivers.Fault](err); !ok || strings.Contains(fault.Remedy, onSerial.device(chip)+":115200") != want {
			t.Errorf("with %q: %#v", suffix, err)
		}
	}
}

func TestChipIsFoundAtTheSpeedOfAHostThatDied(t *testing.T) {
	t.Parallel()
	for _, left := range []int{230400, 921600, 1288000} {
		chip := onSerial.startChip(t, rig.FreeUDP(t))
		d := rig.StartDaemon(t, rig.Reader("a", fmt.Sprint(onSerial.device(chip), ":", left), "target", "llcp", false)+
			rig.NewSite(t).Service("door", "sender", "psk", ""))
		d.Until("listening", func() bool { return chip.Commands()[pn532.TgInitAsTarget] > 0 })
		d.Signal(syscall.SIGKILL)
		d.Wait()
		if chip.Baud() == 115200 {
			t.Fatal("the chip was left at its first speed")
		}
		wantBaud(t, chip, ":460800", 460800)
	}
}

func TestChipThatSleepsWhileItListensIsWoken(t *testing.T) {
	each(t, []host{onSerial, onSPI, onI2C}, func(t *testing.T, h host) {
		p := h.newPair(t)
		_, _, err := p.initiator.Listen(p.ctx, time.Millisecond)
		wantError(t, err, drivers.ErrTimeout)
		rig.Eventually(t, "listening", func() bool { return p.initiatorChip.Commands()[pn532.TgInitAsTarget] > 0 })
		p.initiatorChip.Doze()
		p.activate(drivers.Rate106)
	})
}

// A frame for the air is never sent again as a new command, so the transfer itself must be.
func TestRefusedI2CTransferIsRepeated(t *testing.T) {
	t.Parallel()
	p := onI2C.newPair(t)
	p.activate(drivers.Rate106)
	p.echo(10)
	p.initiatorChip.Doze()
	p.echo(10)
}

func TestLinkOutlastsNoiseOnTheBus(t *testing.T) {
	each(t, []host{onSerial, onSPI, onI2C}, func(t *testing.T, h host) {
		p, config := h.newPair(t), dep.Config{LinkTimeout: rig.Patience}
		message := bytes.Repeat([]byte("\x00\x00\xFF\x00\xFF noise"), 1000)
		p.both(func() error {
			contact, err := p.initiator.Poll(p.ctx, drivers.Rate106)
			for errors.Is(err, drivers.ErrTimeout) {
				contact, err = p.initiator.Poll(p.ctx, drivers.Rate106)
			}
			check(t, err)
			link, err := dep.Activate(p.ctx, p.initiator, contact, config)
			check(t, err)
			p.initiatorChip.SetNoise(pn532.Noise{OneIn: 1500})
			p.targetChip.SetNoise(pn532.Noise{OneIn: 1500})
			check(t, link.Send(p.ctx, message))
			got, _, err := link.Receive(p.ctx)
			check(t, errors.Join(err, same(got, message)))
			return p.target.Close()
		}, func() error {
			contact, first, err := p.target.Listen(p.ctx, rig.Patience)
			if err != nil {
				return err
			}
			link, err := dep.Accept(p.ctx, p.target, contact, first, config)
			if err != nil {
				return err
			}
			got, _, err := link.Receive(p.ctx)
			if err == nil {
				_ = link.Send(p.ctx, bytes.Clone(got)) // the initiator judges it
				_, _, _ = link.Receive(p.ctx)          // which repeats a last frame that was lost
			}
			return err
		})
	})
}

func TestLineThatTurnsNoisyIsSlowedDown(t *testing.T) {
	t.Parallel()
	p := onSerial.newPair(t)
	p.initiatorChip.SetNoise(pn532.Noise{OneIn: 80, Above: 230400})
	rig.Eventually(t, "a slower line", func() bool {
		_, err := p.initiator.Poll(p.ctx, drivers.Rate106)
		wantError(t, err, drivers.ErrTimeout)
		return p.initiatorChip.Baud() <= 230400
	})
	p.activate(drivers.Rate106)
	p.echo(254)
}

// The host must wait out what an untimed model has ready at once.
func TestFramesOnABusThatTakesItsTime(t *testing.T) {
	eachHost(t, func(t *testing.T, h host) {
		var air atomic.Int64
		p := h.newPairOf(t, pn532.Options{Timed: true, Firmware: time.Millisecond, Record: func(s pn532.Span) {
			if s.Use <= pn532.Gap {
				air.Add(int64(s.To.Sub(s.From)))
			}
		}})
		p.activate(drivers.Rate106)
		p.changeRate(drivers.Rate106, drivers.Rate424)
		for _, n := range []int{3, 5, 6, 7, 8, 9, 250, 251, 252, 253} {
			p.echo(n)
		}
		air.Store(0)
		began := time.Now()
		p.echo(254)
		// Two frames of 2,120 bits at 424 kbit/s, with their gaps, and at least 254 octets on a bus four times.
		if took, inAir := time.Since(began), time.Duration(air.Load()); took < 18*time.Millisecond || inAir.Round(100*time.Microsecond) != 10700*time.Microsecond {
			t.Errorf("a frame each way took %v, with %v in the air", took, inAir)
		}
	})
}

// No code of ours but the model takes part.
func TestNfcpysDriverRunsLLCPOverTheModelAtItsHighSpeed(t *testing.T) {
	t.Parallel()
	for _, rate := range allRates {
		t.Run(rate.String(), func(t *testing.T) {
			t.Parallel()
			field := rig.FreeUDP(t)
			initiator, target := serial.startChip(t, field), serial.startChip(t, field)
			startNfcpy(t, target, "target", rate).Until("listening", func() bool { return target.Commands()[pn532.TgInitAsTarget] > 0 })
			startNfcpy(t, initiator, "initiator", rate).WaitFor("echoed 1380")
			if target.Sent()[rate.String()] < 1380/254 {
				t.Errorf("the target's frames went at %v", target.Sent())
			}
			if initiator.Baud() != 921600 || target.Baud() != 921600 {
				t.Errorf("nfcpy ran at %d and %d baud", initiator.Baud(), target.Baud())
			}
		})
	}
}
