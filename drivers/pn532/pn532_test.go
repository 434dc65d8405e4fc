package pn532

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// The tests on the model of the chip are in test/pn53x.

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAddresses(t *testing.T) {
	const byPath = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0"
	dir := t.TempDir()
	link := filepath.Join(dir, "reader")
	check(t, errors.Join(os.WriteFile(dir+"/spidev1.2", nil, 0o600), os.Symlink("spidev1.2", link)))
	for text, want := range map[string]address{
		"/dev/serial0":           {"/dev/serial0", node.Serial, 0},
		"/dev/ttyUSB0:460800":    {"/dev/ttyUSB0", node.Serial, 460800},
		byPath:                   {byPath, node.Serial, 0},
		byPath + ":115200":       {byPath, node.Serial, 115200},
		"/dev/spidev0.0":         {"/dev/spidev0.0", node.SPI, 1000000},
		"/dev/spidev0.1:5000000": {"/dev/spidev0.1", node.SPI, 5000000},
		link:                     {link, node.SPI, 1000000},
		"/dev/i2c-1":             {"/dev/i2c-1", node.I2C, 100000},
		"/dev/i2c-1:400000":      {"/dev/i2c-1", node.I2C, 400000},
	} {
		if got, err := parseAddress(text); err != nil || got != want {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "full path", "ttyUSB0": "full path", "/dev/tty\nS0": "full path",
		"/dev/ttyS0:9600": "one of", "/dev/ttyS0:0": "one of", "/dev/ttyS0:": "one of", "/dev/ttyS0:fast": "one of",
		"/dev/ttyS0:99999999999999999999": "one of", "/dev/spidev0.0:1MHz": "hertz", "/dev/spidev0.0:5000001": "hertz", "/dev/i2c-1:400": "hertz",
	} {
		if err := Check(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

// /dev/null would not do: it counts as held while any program that uses libnfc has it open.
func TestWhatIsNoReaderIsNotWrittenTo(t *testing.T) {
	dir := t.TempDir()
	check(t, errors.Join(os.WriteFile(dir+"/notes", nil, 0o600), os.Symlink("/dev/full", dir+"/spidev0.0"), os.Symlink("/dev/full", dir+"/i2c-1")))
	for _, path := range []string{dir + "/notes", "/dev/full", dir + "/spidev0.0", dir + "/i2c-1"} {
		if _, err := Open(t.Context(), path, drivers.Initiator); err == nil || !strings.Contains(err.Error(), "not a device that pn532 can drive") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestSpeedThatAPortOnlyClaimsIsNotTried(t *testing.T) {
	uart16550 := func(clock uint32) node.SerialInfo { return node.SerialInfo{Type: 4, BaudBase: clock / 16} }
	for _, c := range []struct {
		wanted, claimed int
		port            node.SerialInfo
		want            bool
	}{
		{921600, 921600, node.SerialInfo{}, true},
		{921600, 923076, node.SerialInfo{}, true},
		{921600, 115200, node.SerialInfo{}, false},
		{921600, 921600, uart16550(14_745_600), true},
		{230400, 230400, uart16550(24_000_000), false}, // which is 214285
		{921600, 921600, uart16550(24_000_000), false},
	} {
		if makes(c.wanted, c.claimed, c.port) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestMiniUARTStaysAtTheFirstSpeed(t *testing.T) {
	host := node.NewHost(t.TempDir())
	check(t, os.MkdirAll(host.Path("/sys/class/tty"), 0o755))
	for name, c := range map[string]struct {
		driver string
		want   int
	}{"ttyS0": {"bcm2835-aux-uart", 115200}, "ttyAMA0": {"uart-pl011", 921600}} {
		device := host.Path("/sys/devices/" + c.driver)
		tty := device + "/port/tty/" + name
		check(t, errors.Join(os.MkdirAll(tty, 0o755), os.Symlink("../drivers/"+c.driver, device+"/driver"), os.Symlink(tty, host.Path("/sys/class/tty/"+name))))
		if got := defaultCeiling(host, "/dev/"+name); got != c.want {
			t.Errorf("%s goes up to %d", name, got)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte{pn53x.GetFirmwareVersion}, uint16(3), byte(1))
	f.Add([]byte{pn53x.InCommunicateThru, 0xB2}, uint16(7), byte(1))
	f.Add(bytes.Repeat([]byte{0x00, 0xFF}, 130), uint16(5), byte(0x80))
	f.Add([]byte("\x00\x00\xff\xff\xff\x01\x0a\xf5"), uint16(2), byte(0xFF))
	f.Fuzz(func(t *testing.T, command []byte, at uint16, flip byte) {
		if got, n := parseFrame(command); got.kind != nothing && n > len(command) || got.kind == nothing && n <= len(command) {
			t.Errorf("% x is %v up to %d", command, got, n)
		}
		if len(command) > pn53x.MaxCommand {
			return
		}
		b := appendFrame(nil, command)
		b = b[:len(b)-1]
		if got, n := parseFrame(b); got.kind != reply || n != len(b) || !bytes.Equal(got.data[1:], command) {
			t.Errorf("% x is %v up to %d", b, got, n)
		}
		if got, _ := parseFrame(b[:int(at)%len(b)]); got.kind != nothing {
			t.Errorf("the start of % x is %v", b, got)
		}
		b[int(at)%len(b)] ^= flip
		if got, _ := parseFrame(b); flip != 0 && got.kind == reply && len(got.data) == 1+len(command) {
			t.Errorf("% x passes for sound", b)
		}
	})
}

// A fakeBus has a chip on a fake clock, which answers each command with its own parameters,
// unless it waits for a peer. fate may change what the chip sends for a command.
type fakeBus struct {
	fate  func(command []byte, frames []frame) []frame
	heard []byte // the commands' codes
	queue []frame
	last  frame
	deaf  bool // from an ACK until it is woken: no other driver sends a command right behind one
}

func (b *fakeBus) write(p []byte) error {
	if b.deaf = b.deaf || bytes.Equal(p, ackFrame); b.deaf {
		return nil
	}
	if bytes.Equal(p, nackFrame) {
		b.queue = append(b.queue, b.last)
	} else if f, _ := parseFrame(p); f.kind == reply {
		command := f.data[1:]
		b.heard, b.last = append(b.heard, command[0]), frame{reply, append([]byte{toHost, command[0] + 1}, command[1:]...)}
		frames := []frame{{kind: ack}, b.last}
		if command[0] == pn53x.TgInitAsTarget {
			frames = frames[:1]
		}
		b.queue = append(b.queue, b.fate(command, frames)...)
	}
	return nil
}

func (b *fakeBus) read(ctx context.Context, deadline time.Time, _ expectation) (f frame, err error) {
	if len(b.queue) > 0 {
		f, b.queue = b.queue[0], b.queue[1:]
		return f, nil
	}
	select {
	case <-time.After(time.Until(deadline)):
	case <-ctx.Done():
	}
	return frame{}, ctx.Err()
}

func (b *fakeBus) wake() error                { b.deaf = false; return nil }
func (b *fakeBus) duration(int) time.Duration { return 0 }
func (b *fakeBus) close()                     {}

func (b *fakeBus) chip() *chip { return newChip(b, &node.Reader{Node: "/"}, nil) }

func TestEachMishapOfACommand(t *testing.T) {
	const thru, write, echo = pn53x.InCommunicateThru, pn53x.WriteRegister, pn53x.Diagnose
	for name, c := range map[string]struct {
		code   byte
		mishap func(sent []frame) (now, late []frame)
		want   error
		heard  []byte
	}{
		"lost":            {write, func([]frame) (_, _ []frame) { return }, nil, []byte{write, echo, write}},
		"lost, with data": {thru, func([]frame) (_, _ []frame) { return }, drivers.ErrTimeout, []byte{thru, echo}},
		"damaged ACK":     {thru, func(f []frame) (_, _ []frame) { return []frame{{kind: scrap}, f[1]}, nil }, nil, []byte{thru}},
		"damaged reply":   {thru, func(f []frame) (_, _ []frame) { return []frame{f[0], {kind: damaged}}, nil }, nil, []byte{thru, echo}},
		"lost reply":      {thru, func(f []frame) (_, _ []frame) { return f[:1], nil }, drivers.ErrTimeout, []byte{thru, echo}},
		"late":            {thru, func(f []frame) (_, _ []frame) { return nil, f }, nil, []byte{thru, echo}},
		"reply twice":     {thru, func(f []frame) (_, _ []frame) { return []frame{f[0], {kind: damaged}, f[1]}, nil }, nil, []byte{thru, echo}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var late []frame
			b := new(fakeBus)
			b.fate = func(_ []byte, frames []frame) []frame {
				if len(b.heard) == 1 {
					frames, late = c.mishap(frames)
				} else {
					frames, late = append(late, frames...), nil
				}
				return frames
			}
			chip := b.chip()
			if got, err := chip.Run(t.Context(), []byte{c.code, 1}, 0); !errors.Is(err, c.want) || err == nil && string(got) != "\x01" {
				t.Errorf("%s: % x, %v", name, got, err)
			}
			if got, err := chip.Run(t.Context(), []byte{c.code, 2}, 0); err != nil || string(got) != "\x02" {
				t.Errorf("%s: the next command gave % x, %v", name, got, err)
			}
			if !bytes.Equal(b.heard, append(c.heard, c.code)) {
				t.Errorf("%s: the chip heard % x", name, b.heard)
			}
		})
	}
}

func TestFrameLongerThanAnyIsNotWaitedFor(t *testing.T) {
	if f, _ := parseFrame(appendFrame(nil, make([]byte, pn53x.MaxCommand+1))[:firstRead]); f.kind != damaged {
		t.Errorf("its start is %v", f)
	}
}

func TestReplyThatIsAlwaysDamagedIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(fakeBus)
		b.fate = func(command []byte, f []frame) []frame {
			if command[0] != pn53x.Diagnose {
				b.last = frame{kind: damaged}
			}
			return []frame{f[0], b.last}
		}
		if _, err := b.chip().Run(t.Context(), []byte{pn53x.WriteRegister}, 0); !strings.Contains(fmt.Sprint(err), errNoisy.Error()) {
			t.Error(err)
		}
	})
}

func TestEarlierEchoDoesNotPassForTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &fakeBus{fate: func(_ []byte, f []frame) []frame {
			return append([]frame{{reply, []byte{toHost, pn53x.Diagnose + 1, 0x00, 0xEE}}}, f...)
		}}
		if _, err := b.chip().abort(t.Context()); !errors.Is(err, errLost) || len(b.queue) > 0 {
			t.Errorf("%v, with %d frames unread", err, len(b.queue))
		}
	})
}

func TestOnlyAPN532sVersionIsTaken(t *testing.T) {
	for version, want := range map[string]bool{"\x32\x01\x06\x07": true, "\x33\x02\x07\x07": false, "\x04\x02": false} {
		synctest.Test(t, func(t *testing.T) {
			b := &fakeBus{fate: func(command []byte, f []frame) []frame {
				if command[0] == pn53x.GetFirmwareVersion {
					f[1].data = append(f[1].data, version...)
				}
				return f
			}}
			if err := b.chip().setUp(t.Context()); (err == nil) != want {
				t.Errorf("% x: %v", version, err)
			}
		})
	}
}

func TestSilentChipIsAFaultWithinTwoSeconds(t *testing.T) {
	for _, code := range []byte{pn53x.InListPassiveTarget, pn53x.TgInitAsTarget} {
		for frames := range 2 { // that it still sends
			synctest.Test(t, func(t *testing.T) {
				b := new(fakeBus)
				b.fate = func(_ []byte, f []frame) []frame { return f[:frames*max(0, 2-len(b.heard))] }
				chip, began, err := b.chip(), time.Now(), drivers.ErrTimeout
				for errors.Is(err, drivers.ErrTimeout) {
					if code == pn53x.TgInitAsTarget {
						_, err = chip.Watch(t.Context(), []byte{code}, time.Now().Add(70*time.Millisecond))
					} else {
						_, err = chip.Run(t.Context(), []byte{code}, 0)
					}
				}
				if _, ok := errors.AsType[*drivers.Fault](err); !ok || time.Since(began) > 2*time.Second {
					t.Errorf("command %02x, %d frames: %v after %v", code, frames, err, time.Since(began))
				}
			})
		}
	}
}

func TestWaitingChipIsCheckedWithNoPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var at []time.Duration
		began := time.Now()
		b := &fakeBus{fate: func(_ []byte, f []frame) []frame { at = append(at, time.Since(began)); return f }}
		for chip := b.chip(); len(at) < 3; {
			if _, err := chip.Watch(t.Context(), []byte{pn53x.TgInitAsTarget}, time.Now().Add(time.Hour)); !errors.Is(err, drivers.ErrTimeout) {
				t.Fatal(err)
			}
		}
		if string(b.heard[:3]) != "\x8C\x00\x8C" || at[1] != turn || at[2] != turn {
			t.Errorf("the chip heard % x at %v", b.heard, at)
		}
	})
}
