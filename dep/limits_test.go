package dep_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

// against returns a link whose peer sends a good ATR, and then whatever get returns.
func against(t *testing.T, role drivers.Mode, cfg dep.Config, radio *stub, get func(time.Duration) ([]byte, error)) *dep.Link {
	t.Helper()
	cfg.Rate = drivers.Rate106
	radio.get = func(time.Duration) ([]byte, error) { return unhex(atrRes), nil }
	var l *dep.Link
	var err error
	if role == drivers.Initiator {
		l, err = dep.Activate(t.Context(), radio, at106, cfg)
	} else {
		l, err = dep.Accept(t.Context(), radio, at106, unhex(atrReq), cfg)
	}
	if err != nil {
		t.Fatal(err)
	}
	radio.get = get
	return l
}

func TestPeersThatNeverFinish(t *testing.T) {
	chain := func(size int) func(int, []byte) string {
		return func(n int, _ []byte) string { return fmt.Sprintf("%02x", 0x10|n&3) + octets(size) }
	}
	always := func(pdu string) func(int, []byte) string { return func(int, []byte) string { return pdu } }
	for _, c := range []struct {
		name   string
		roles  drivers.Mode
		pdu    func(n int, lastSent []byte) string // from the PFB on
		frames int
		limit  time.Duration // zero for a peer that makes progress
		want   error
	}{
		{"full frames", drivers.Both, chain(251), 65536/251 + 1, 0, drivers.ErrProtocol},
		{"tiny frames", drivers.Both, chain(1), 4161, 0, drivers.ErrProtocol},
		{"empty frames", drivers.Both, chain(0), 9, 0, drivers.ErrProtocol},
		{"ATN", drivers.Both, always("80"), 128, time.Second, drivers.ErrLost},
		{"NACK", drivers.Target, always("50"), 128, time.Second, drivers.ErrLost},
		{"one frame", drivers.Both, always("10 01"), 129, time.Second + 100*time.Millisecond, drivers.ErrLost},
		{"nonsense", drivers.Both, always("ff"), 128, time.Second, drivers.ErrProtocol},
		{"RTOX", drivers.Initiator, always("90 3b"), 257, 11 * time.Second, drivers.ErrProtocol},
		{"ATN after RTOX", drivers.Initiator, func(n int, lastSent []byte) string {
			if n == 0 {
				return "90 3b"
			} else if lastSent[2] == 0x80 {
				return "80"
			}
			return "silence"
		}, 129, 11 * time.Second, drivers.ErrLost},
	} {
		for role, header := range map[drivers.Mode]string{drivers.Initiator: "d507", drivers.Target: "d406"} {
			for _, pace := range []time.Duration{0, 50 * time.Millisecond} {
				if c.roles&role == 0 {
					continue
				}
				t.Run(fmt.Sprint(c.name, "/", role, "/", pace), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						frames, radio, start := 0, &stub{}, time.Now()
						l := against(t, role, dep.Config{}, radio, func(timeout time.Duration) ([]byte, error) {
							pdu := c.pdu(frames, radio.lastSent)
							if frames++; pdu == "silence" {
								time.Sleep(timeout)
								return nil, drivers.ErrTimeout
							}
							time.Sleep(min(pace, timeout))
							return unhex(header + pdu), nil
						})
						err := play(t, l, map[drivers.Mode]string{drivers.Initiator: "send; receive", drivers.Target: "receive"}[role])
						if took := time.Since(start); !errors.Is(err, c.want) || frames > c.frames || c.limit > 0 && took > c.limit {
							t.Errorf("after %d frames and %v: %v", frames, took, err)
						}
						if again := l.Send(t.Context(), nil); !errors.Is(again, err) {
							t.Errorf("the error did not stick: %v", again)
						}
					})
				})
			}
		}
	}
}

func TestMaxMessageAndProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var progress []int
		cfg := dep.Config{MaxMessage: 600, Progress: func(n int) { progress = append(progress, n) }}
		tap{initiator: cfg, messages: messages(601, 600)}.must(t, field.Options{})
		if want := []int{251, 502}; !slices.Equal(progress, want) {
			t.Errorf("progress %v, want %v", progress, want)
		}
		f := field.New(field.Options{})
		_, err := tap{target: cfg, messages: messages(601, 0)}.run(t.Context(), f.Radio(), f.Radio())
		if !errors.Is(err, drivers.ErrProtocol) || !strings.Contains(err.Error(), "longer than 600") {
			t.Errorf("one octet too many: %v", err)
		}
	})
}

func TestWaitingTimeFollowsLatency(t *testing.T) {
	for latency, wt := range map[time.Duration]byte{0: 8, 47 * time.Millisecond: 9, 100 * time.Millisecond: 10, time.Minute: 14} {
		radio := &stub{caps: drivers.Capabilities{MaxFrame: 254, Latency: latency}}
		against(t, drivers.Target, dep.Config{}, radio, nil)
		if got := radio.lastSent[15]; got != wt {
			t.Errorf("latency %v: WT %d, want %d", latency, got, wt)
		}
	}
}

func TestHoldingNeedsNoRecovery(t *testing.T) {
	for wt := range uint8(15) {
		synctest.Test(t, func(t *testing.T) {
			observer := func(f drivers.Frame) {
				if f.Recovery {
					t.Errorf("WT %d: the %v sent %x", wt, f.Role, f.Data)
				}
			}
			tap{
				initiator: dep.Config{Observer: observer, Rate: drivers.Rate106},
				target:    dep.Config{Observer: observer, WT: wt},
				messages:  messages(251, 251, 251, 251),
				before: func(ctx context.Context, l *dep.Link, i int) (err error) {
					hold := l.MaxHold()
					if i == 3 {
						time.Sleep(hold)
						hold, err = l.Extend(ctx, 3*time.Second)
					}
					time.Sleep(hold)
					return err
				},
			}.must(t, field.Options{AirTime: true})
		})
	}
}

func TestLongExtensionSurvivesAMishap(t *testing.T) {
	tp := tap{messages: messages(1, 1), before: func(ctx context.Context, l *dep.Link, i int) error {
		if i == 0 {
			return nil
		}
		_, err := l.Extend(ctx, 3*time.Second)
		time.Sleep(3 * time.Second)
		return err
	}}
	for n := range countFrames(t, tp) {
		for _, fate := range mishaps {
			synctest.Test(t, func(t *testing.T) {
				f := field.New(field.Options{Fate: field.At(n, fate)})
				if i, tg := tp.run(t.Context(), f.Radio(), f.Radio()); i != nil || tg != nil {
					t.Errorf("%v frame %d: initiator: %v; target: %v", fate, n, i, tg)
				}
			})
		}
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]dep.Config{
		"rate of 848":      {Rate: 848},
		"rate of 424":      {Rate: 424},
		"frames of 100":    {MaxFrame: 100},
		"frames of 254":    {MaxFrame: 254},
		"DID 15":           {DID: 15},
		"WT 15":            {WT: 15},
		"49 general bytes": {General: make([]byte, 49)},
		"negative":         {MaxMessage: -1},
	} {
		radio := &stub{caps: drivers.Capabilities{MaxRate: drivers.Rate212, MaxFrame: 192}}
		if _, err := dep.Activate(t.Context(), radio, at106, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	if _, err := dep.Accept(t.Context(), &stub{}, at106, unhex(atrReq), dep.Config{General: make([]byte, 48)}); err == nil {
		t.Error("a target took 48 general bytes")
	}
}

func TestMisuseChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tap{messages: messages(300, 300), before: func(_ context.Context, l *dep.Link, _ int) error {
			calls := []string{"receive", "wakeup", "protect 01", "extend 1s"}
			if l.Role() == drivers.Target {
				calls[3] = "deselect"
			}
			for _, call := range calls {
				if play(t, l, call) == nil {
					t.Errorf("the %v could %s", l.Role(), call)
				}
			}
			return nil
		}}.must(t, field.Options{})
	})
}

func TestFaultIsNotRetried(t *testing.T) {
	fault := &drivers.Fault{Cause: "the reader has stalled", Err: drivers.ErrTimeout}
	for role, call := range map[drivers.Mode]string{drivers.Initiator: "send", drivers.Target: "receive"} {
		calls := 0
		l := against(t, role, dep.Config{}, &stub{}, func(time.Duration) ([]byte, error) {
			calls++
			return nil, fault
		})
		if err := play(t, l, call); !errors.Is(err, fault) || l.Close(t.Context()) != nil || calls != 1 {
			t.Errorf("%v: %v, after %d calls", role, err, calls)
		}
	}
}

func TestCancelledTapLeavesRadiosFit(t *testing.T) {
	tp := everything()
	for n := range countFrames(t, tp) - 2 {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			f := field.New(field.Options{Fate: func(f field.Frame) field.Fate {
				if f.Index == n {
					cancel()
				}
				return field.Pass
			}})
			initiator, target := f.Radio(), f.Radio()
			if err, _ := tp.run(ctx, initiator, target); !errors.Is(err, context.Canceled) {
				t.Errorf("frame %d: %v", n, err)
			}
			if i, tg := tp.run(t.Context(), initiator, target); i != nil || tg != nil {
				t.Errorf("frame %d, the next tap: initiator: %v; target: %v", n, i, tg)
			}
		})
	}
}
