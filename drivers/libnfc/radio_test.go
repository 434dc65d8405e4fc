package libnfc

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

// A fakeLibrary has a chip with nobody near it, unless answer says otherwise.
// It stands in where the model cannot: on a fake clock, and on other buses.
type fakeLibrary struct {
	answer func(command, reply []byte) (result int, ok bool)
	silent atomic.Bool
}

func (l *fakeLibrary) transceive(command, reply []byte, timeout time.Duration) int {
	if l.answer != nil {
		if result, ok := l.answer(command, reply); ok {
			return result
		}
	}
	switch code := command[0]; {
	case l.silent.Load(), code == cmdTgInitAsTarget, code == cmdTgGetInitiatorCommand:
		time.Sleep(timeout + 50*time.Millisecond)
		return codeTimeout
	case code == cmdGetFirmwareVersion:
		return copy(reply, "\x32\x01\x06\x07")
	case code == cmdInListPassiveTarget:
		time.Sleep(5 * time.Millisecond)
		return copy(reply, "\x00")
	}
	return 0
}

func (l *fakeLibrary) initInitiator() int { return 0 }
func (l *fakeLibrary) setField(bool) int  { return 0 }
func (l *fakeLibrary) close()             {}

func fakeRadio(t testing.TB, connstring string, mode drivers.Mode, lib library) *radio {
	a, err := parseAddress(connstring)
	check(t, err)
	rd := &reader{address: a, name: "fake", node: "/", caps: a.capabilities()}
	held := &claim{host: newHost("/"), fd: -1, leaving: make(chan struct{}), released: make(chan struct{})}
	r := newRadio(newChip(lib, rd, held), rd.caps, mode)
	t.Cleanup(func() { r.Close(); <-held.released })
	check(t, r.setUp(context.Background()))
	return r
}

// waits are the calls in which a radio spends its time.
var waits = map[string]func(context.Context, *radio) error{
	"poll":   func(ctx context.Context, r *radio) error { _, err := r.Poll(ctx, drivers.Rate106); return err },
	"listen": func(ctx context.Context, r *radio) error { _, _, err := r.Listen(ctx, time.Hour); return err },
	"short listens": func(ctx context.Context, r *radio) error {
		_, _, err := r.Listen(ctx, 70*time.Millisecond)
		return err
	},
	"receive": func(ctx context.Context, r *radio) error {
		r.found(drivers.Target, drivers.Rate424)
		_, err := r.Receive(ctx, time.Hour)
		return err
	},
}

// interrupted has strike happen at many moments of each wait, on each bus. The wait
// must end within limit, with an error that fits.
func interrupted(t *testing.T, limit time.Duration, strike func(*fakeLibrary, *radio, context.CancelFunc), fits func(error) bool) {
	for _, connstring := range []string{"pn532_uart:/x", "pn532_i2c:/x", "pn53x_usb"} {
		for name, wait := range waits {
			for at := time.Millisecond; at < 2*time.Second; at += 97 * time.Millisecond {
				synctest.Test(t, func(t *testing.T) {
					lib := new(fakeLibrary)
					r := fakeRadio(t, connstring, drivers.Both, lib)
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					result := make(chan error)
					go func() {
						err := wait(ctx, r)
						for errors.Is(err, drivers.ErrTimeout) {
							err = wait(ctx, r)
						}
						result <- err
					}()
					time.Sleep(at)
					began := time.Now()
					strike(lib, r, cancel)
					if err := <-result; !fits(err) || time.Since(began) > limit {
						t.Errorf("%s, %s, struck at %v: %v after %v", connstring, name, at, err, time.Since(began))
					}
				})
			}
		}
	}
}

func isFault(err error) bool {
	_, ok := errors.AsType[*drivers.Fault](err)
	return ok
}

func TestSilentReaderIsAFaultWithinTwoSeconds(t *testing.T) {
	interrupted(t, 2*time.Second, func(l *fakeLibrary, _ *radio, _ context.CancelFunc) { l.silent.Store(true) }, isFault)
}

func TestCloseIsPromptWhileTheLibraryBlocks(t *testing.T) {
	interrupted(t, closeWait, func(l *fakeLibrary, r *radio, _ context.CancelFunc) { l.silent.Store(true); r.Close() }, isFault)
}

func TestCancelledCallReturnsAtOnce(t *testing.T) {
	interrupted(t, 0, func(_ *fakeLibrary, _ *radio, cancel context.CancelFunc) { cancel() },
		func(err error) bool { return errors.Is(err, context.Canceled) })
}

func TestLibraryThatOverrunsItsTimeoutIsAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := fakeRadio(t, "pn53x_usb", drivers.Initiator, &fakeLibrary{answer: func(command, _ []byte) (int, bool) {
			if command[0] == cmdInListPassiveTarget {
				time.Sleep(time.Hour)
			}
			return 0, false
		}})
		began := time.Now()
		if _, err := r.Poll(t.Context(), drivers.Rate106); !isFault(err) || time.Since(began) > 2*time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}

// replying returns a library that answers every frame as the real one does with this reply from the chip.
func replying(data []byte) *fakeLibrary {
	return &fakeLibrary{answer: func(command, reply []byte) (int, bool) {
		const codeRF = -20
		if !hasStatus(command[0]) && command[0] != cmdInListPassiveTarget && command[0] != cmdTgInitAsTarget {
			return 0, false
		}
		n := copy(reply, data)
		if hasStatus(command[0]) && reply[0]&0x3F != 0 {
			n = codeRF
		}
		return n, true
	}}
}

func TestExchangeTellsSilenceFromDamage(t *testing.T) {
	for reply, want := range map[string]error{
		"\x00\xF0\x04\xD5\x07\x80": nil,
		"\x01":                     drivers.ErrTimeout,
		"\x02":                     drivers.ErrDamaged,
		"\x09":                     drivers.ErrDamaged,
		"\x00":                     drivers.ErrDamaged,
		"\x00\x04\xD5\x07\x80":     drivers.ErrDamaged, // no start octet
		"\x00\xF0\x05\xD5\x07\x80": drivers.ErrDamaged,
		"\x29":                     drivers.ErrLost,
	} {
		r := fakeRadio(t, "pn53x_usb", drivers.Initiator, replying([]byte(reply)))
		r.found(drivers.Initiator, drivers.Rate106)
		frame, err := r.Exchange(t.Context(), []byte("\xD4\x06\x80"), time.Second)
		if !errors.Is(err, want) || err == nil && string(frame) != "\xD5\x07\x80" {
			t.Errorf("% x: % x, %v; want %v", reply, frame, err, want)
		}
	}
}

func TestFramesAllocateNothing(t *testing.T) {
	r := fakeRadio(t, "pn532_uart:/x", drivers.Both, replying([]byte("\x00\x04\xD5\x07\x80")))
	ctx, frame := t.Context(), make([]byte, 254)
	if n := testing.AllocsPerRun(100, func() {
		r.found(drivers.Initiator, drivers.Rate424)
		_, errExchange := r.Exchange(ctx, frame, time.Second)
		r.found(drivers.Target, drivers.Rate424)
		_, errReceive := r.Receive(ctx, time.Second)
		check(t, errors.Join(errExchange, errReceive, r.Respond(ctx, frame)))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestTimerIsNeverShorterThanAsked(t *testing.T) {
	for d, want := range map[time.Duration]byte{0: 1, 51200 * time.Microsecond: 10, 52 * time.Millisecond: 11, 3 * time.Second: 16, time.Hour: 16} {
		if got := timerCode(d); got != want {
			t.Errorf("timerCode(%v) = %d, want %d", d, got, want)
		}
	}
}

// FuzzReplies has the chip give the same reply to each call that parses one.
func FuzzReplies(f *testing.F) {
	for _, seed := range []string{
		"", "\x00", "\x01", "\x0D", "\x01\x01\x01\x01\x40\x04\x08\x01\x02\x03", "\x01\x01\x01\x01\x40\x07\x08",
		"\x01\x01\x12\x01\x01\xFEabcdef01234567", "\x01\x01\x02\x01", "\x00\xF0\x04\xD5\x07\x80", "\x26\x04\xD4\x00\x00", "\x74\x03\xD4\x00",
	} {
		for rate := range byte(3) {
			f.Add([]byte(seed), rate)
		}
	}
	f.Fuzz(func(t *testing.T, reply []byte, code byte) {
		rate := rates[code%3]
		synctest.Test(t, func(t *testing.T) {
			start := func() *radio { return fakeRadio(t, "pn53x_usb", drivers.Both, replying(reply)) }
			judge := func(frame []byte, err error) {
				known := isFault(err)
				for _, e := range []error{nil, drivers.ErrTimeout, drivers.ErrDamaged, drivers.ErrLost, drivers.ErrNotDEP} {
					known = known || errors.Is(err, e)
				}
				if !known || len(frame) > fullFrame || !bytes.Contains(reply, frame) {
					t.Errorf("% x, %v", frame, err)
				}
			}
			contact, err := start().Poll(t.Context(), rate)
			judge(contact.NFCID2, err)
			_, first, err := start().Listen(t.Context(), 0)
			judge(first, err)
			r := start()
			r.found(drivers.Initiator, rate)
			judge(r.Exchange(t.Context(), []byte("\xD4\x06\x80"), time.Second))
			r.found(drivers.Target, rate)
			judge(r.Receive(t.Context(), 0))
		})
	})
}

func TestWhatTheChipMayHaveKeptIsSetAgain(t *testing.T) {
	sent := map[string]int{}
	r := fakeRadio(t, "pn53x_usb", drivers.Target, &fakeLibrary{answer: func(command, reply []byte) (int, bool) {
		sent[string(command)]++
		if command[0] == cmdTgResponseToInitiator {
			return copy(reply, "\x00"), true
		}
		return copy(reply, "\x04\x03\xD4\x00"), command[0] == cmdTgInitAsTarget
	}})
	const taps = 3
	for range taps {
		_, _, err := r.Listen(t.Context(), time.Second)
		check(t, errors.Join(err, r.Respond(t.Context(), []byte("\xD5\x01")), r.Release(t.Context())))
	}
	if resends, mode := sent["\x32\x04\x00"], sent["\x08\x63\x01\x7B"]; resends != 1 || mode != taps {
		t.Errorf("in %d taps, resending was switched off %d times and Mode set %d times", taps, resends, mode)
	}
}

func TestUSBReaderThatSendsNoACKDoesNotAnswer(t *testing.T) {
	r := fakeRadio(t, "pn53x_usb", drivers.Initiator, &fakeLibrary{answer: func(command, _ []byte) (int, bool) {
		return codeUSBTimeout, command[0] == cmdInListPassiveTarget
	}})
	_, err := r.Poll(t.Context(), drivers.Rate106)
	wantFault(t, err, nil, "does not answer")
}

func TestI2CTimeoutIsNoEmptyReply(t *testing.T) {
	for _, previous := range []int{0, -20} {
		for _, wait := range []string{"listen", "receive"} {
			synctest.Test(t, func(t *testing.T) {
				r := fakeRadio(t, "pn532_i2c:/x", drivers.Target, &fakeLibrary{answer: func(command, _ []byte) (int, bool) {
					if command[0] != cmdTgInitAsTarget && command[0] != cmdTgGetInitiatorCommand {
						return 0, false
					}
					time.Sleep(turn + time.Millisecond)
					return previous, true
				}})
				if err := waits[wait](t.Context(), r); !errors.Is(err, drivers.ErrTimeout) {
					t.Errorf("%s, after the result %d: %v", wait, previous, err)
				}
			})
		}
	}
}
