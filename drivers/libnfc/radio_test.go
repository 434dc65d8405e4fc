package libnfc

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// A fakeLibrary has a chip with nobody near it, unless answer says otherwise.
// It stands in where the model cannot: on a fake clock, and on other buses.
type fakeLibrary struct {
	answer func(command, reply []byte) (result int, ok bool)
	silent atomic.Bool
	closed atomic.Bool
	polled atomic.Bool // an initiator is about to come, once
}

func (l *fakeLibrary) transceive(command, reply []byte, timeout time.Duration) int {
	if l.answer != nil {
		if result, ok := l.answer(command, reply); ok {
			return result
		}
	}
	switch code := command[0]; {
	case code == pn53x.TgInitAsTarget && l.polled.Swap(false):
		return copy(reply, "\x04\x03\xD4\x00")
	case l.silent.Load(), code == pn53x.TgInitAsTarget, code == pn53x.TgGetInitiatorCommand:
		time.Sleep(timeout + 50*time.Millisecond)
		return codeTimeout
	case code == pn53x.GetFirmwareVersion:
		return copy(reply, "\x32\x01\x06\x07")
	case code == pn53x.InListPassiveTarget:
		time.Sleep(5 * time.Millisecond)
		return copy(reply, "\x00")
	}
	return 0
}

func (l *fakeLibrary) initInitiator() int { return 0 }
func (l *fakeLibrary) setField(bool) int  { return 0 }
func (l *fakeLibrary) close()             { l.closed.Store(true) }

// fakeRadio claims a file of the test's own, whatever the bus.
func fakeRadio(t *testing.T, connstring string, mode drivers.Mode, lib library) drivers.Radio {
	a, err := parseAddress(connstring)
	check(t, err)
	h, rd := newTestHost(t), a.reader("fake")
	h.file("/node", "")
	rd.Node = h.Path("/node")
	held, err := h.Claim(&node.Reader{Bus: node.USB, Node: rd.Node})
	check(t, err)
	r, err := rd.start(lib, held, mode)
	check(t, err)
	t.Cleanup(func() { r.Close(); <-held.Released })
	return r
}

// waits are the calls in which a radio spends its time.
var waits = map[string]func(context.Context, drivers.Radio) error{
	"poll":   func(ctx context.Context, r drivers.Radio) error { _, err := r.Poll(ctx, drivers.Rate106); return err },
	"listen": func(ctx context.Context, r drivers.Radio) error { _, _, err := r.Listen(ctx, time.Hour); return err },
	"short listens": func(ctx context.Context, r drivers.Radio) error {
		_, _, err := r.Listen(ctx, 70*time.Millisecond)
		return err
	},
	"receive": func(ctx context.Context, r drivers.Radio) error {
		_, err := r.Receive(ctx, time.Hour)
		return err
	},
}

// prepare brings the radio to where the named wait can begin.
func (l *fakeLibrary) prepare(t *testing.T, r drivers.Radio, wait string) {
	if wait == "receive" {
		l.polled.Store(true)
		_, _, err := r.Listen(t.Context(), time.Second)
		check(t, err)
	}
}

// interrupted has strike happen at many moments of each wait, on each bus. The wait
// must end within limit, with an error that fits.
func interrupted(t *testing.T, limit time.Duration, strike func(*fakeLibrary, drivers.Radio, context.CancelFunc), fits func(error) bool) {
	for _, connstring := range []string{"pn532_uart:/x", "pn532_i2c:/x", "pn53x_usb"} {
		for name, wait := range waits {
			for at := time.Millisecond; at < 2*time.Second; at += 97 * time.Millisecond {
				synctest.Test(t, func(t *testing.T) {
					lib := new(fakeLibrary)
					r := fakeRadio(t, connstring, drivers.Both, lib)
					lib.prepare(t, r, name)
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
	interrupted(t, 2*time.Second, func(l *fakeLibrary, _ drivers.Radio, _ context.CancelFunc) { l.silent.Store(true) }, isFault)
}

func TestCloseEndsACallPromptlyWhileTheLibraryBlocks(t *testing.T) {
	interrupted(t, closeWait, func(l *fakeLibrary, r drivers.Radio, _ context.CancelFunc) { l.silent.Store(true); go r.Close() }, isFault)
}

func TestCloseWaitsOnlyForAPN533ToBeMended(t *testing.T) {
	for connstring, mended := range map[string]bool{"pn53x_usb": true, "pn532_i2c:/x": false} {
		synctest.Test(t, func(t *testing.T) {
			lib := new(fakeLibrary)
			r := fakeRadio(t, connstring, drivers.Target, lib)
			_, _, _ = r.Listen(t.Context(), time.Millisecond)
			began := time.Now()
			r.Close()
			if took := time.Since(began); lib.closed.Load() != mended || (took > closeWait) != mended {
				t.Errorf("%s: Close took %v, and the library has closed: %v", connstring, took, lib.closed.Load())
			}
		})
	}
}

func TestOnlyASilentUSBReaderIsReset(t *testing.T) {
	defer func(was func(int)) { resetUSB = was }(resetUSB)
	for _, c := range []struct {
		connstring string
		silent     bool
		want       int
	}{{"pn53x_usb", true, 1}, {"acr122_usb", true, 1}, {"pn53x_usb", false, 0}, {"pn532_i2c:/x", true, 0}} {
		resets := 0
		resetUSB = func(int) { resets++ }
		synctest.Test(t, func(t *testing.T) {
			lib := new(fakeLibrary)
			r := fakeRadio(t, c.connstring, drivers.Initiator, lib)
			lib.silent.Store(c.silent)
			_, _ = r.Poll(t.Context(), drivers.Rate106)
		})
		if resets != c.want {
			t.Errorf("%+v: %d resets", c, resets)
		}
	}
}

func TestCancelledCallReturnsAtOnce(t *testing.T) {
	interrupted(t, 0, func(_ *fakeLibrary, _ drivers.Radio, cancel context.CancelFunc) { cancel() },
		func(err error) bool { return errors.Is(err, context.Canceled) })
}

func TestLibraryThatOverrunsItsTimeoutIsAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := fakeRadio(t, "pn53x_usb", drivers.Initiator, &fakeLibrary{answer: func(command, _ []byte) (int, bool) {
			if command[0] == pn53x.InListPassiveTarget {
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

func TestStatusIsFoundBehindTheLibrarysOneError(t *testing.T) {
	const codeRF = -20
	for status, want := range map[byte]error{0x01: drivers.ErrTimeout, 0x02: drivers.ErrDamaged, 0x29: drivers.ErrLost} {
		r := fakeRadio(t, "pn53x_usb", drivers.Initiator, &fakeLibrary{answer: func(command, reply []byte) (int, bool) {
			if command[0] == pn53x.InCommunicateThru {
				reply[0] = status
				return codeRF, true
			}
			return copy(reply, "\x01\x01\x01\x01\x40\x04\x08abc"), command[0] == pn53x.InListPassiveTarget
		}})
		_, err := r.Poll(t.Context(), drivers.Rate106)
		check(t, err)
		if _, err := r.Exchange(t.Context(), []byte("\xD4\x06\x80"), time.Second); !errors.Is(err, want) {
			t.Errorf("status %02x: %v, want %v", status, err, want)
		}
	}
}

func TestUSBReaderThatSendsNoACKDoesNotAnswer(t *testing.T) {
	r := fakeRadio(t, "pn53x_usb", drivers.Initiator, &fakeLibrary{answer: func(command, _ []byte) (int, bool) {
		return codeUSBTimeout, command[0] == pn53x.InListPassiveTarget
	}})
	_, err := r.Poll(t.Context(), drivers.Rate106)
	wantFault(t, err, nil, "does not answer")
}

func TestI2CTimeoutOrRefusalIsNoEmptyReply(t *testing.T) {
	for _, previous := range []int{0, -20} {
		for _, after := range []time.Duration{turn + time.Millisecond, turn / 2} {
			for _, wait := range []string{"listen", "receive"} {
				synctest.Test(t, func(t *testing.T) {
					lib, asleep := new(fakeLibrary), false
					lib.answer = func(command, _ []byte) (int, bool) {
						if command[0] != pn53x.TgInitAsTarget && command[0] != pn53x.TgGetInitiatorCommand || lib.polled.Load() {
							refused := asleep
							asleep = false
							return 0, refused
						}
						time.Sleep(after)
						asleep = true
						return previous, true
					}
					r := fakeRadio(t, "pn532_i2c:/x", drivers.Target, lib)
					lib.prepare(t, r, wait)
					if err := waits[wait](t.Context(), r); !errors.Is(err, drivers.ErrTimeout) {
						t.Errorf("%s, with the result %d after %v: %v", wait, previous, after, err)
					}
				})
			}
		}
	}
}
