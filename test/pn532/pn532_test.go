package pn532

import (
	"bytes"
	"encoding/hex"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A bench has the chip's line in one hand, and the field in the other.
type bench struct {
	t     *testing.T
	line  *os.File
	field net.PacketConn
}

func newBench(t *testing.T) bench {
	field, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { field.Close() })
	chip, err := Start(Options{Path: filepath.Join(t.TempDir(), "tty"), Field: field.LocalAddr().String()})
	check(t, err)
	t.Cleanup(chip.Unplug)
	line, err := os.OpenFile(chip.Path(), os.O_RDWR|syscall.O_NOCTTY, 0)
	check(t, err)
	t.Cleanup(func() { line.Close() })
	check(t, line.SetDeadline(time.Now().Add(time.Minute)))
	check(t, field.SetDeadline(time.Now().Add(time.Minute)))
	b := bench{t, line, field}
	b.write("55 55 00 00 00 00 00 00 00 00")
	return b
}

func (b bench) octets(digits string) []byte {
	p, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	check(b.t, err)
	return p
}

func (b bench) write(digits string) {
	_, err := b.line.Write(b.octets(digits))
	check(b.t, err)
}

func (b bench) expect(want []byte) {
	b.t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(b.line, got); err != nil || !bytes.Equal(got, want) {
		b.t.Fatalf("read % x, %v; want % x", got, err, want)
	}
}

func (b bench) start(command string) {
	b.t.Helper()
	b.write(hex.EncodeToString(encode(b.octets("d4" + command))))
	b.expect(ackFrame)
}

func (b bench) run(command, reply string) {
	b.t.Helper()
	b.start(command)
	b.expect(encode(b.octets("d5" + reply)))
}

func (b bench) hear() (string, net.Addr) {
	buffer := make([]byte, 1024)
	n, from, err := b.field.ReadFrom(buffer)
	check(b.t, err)
	return string(buffer[:n]), from
}

func TestFirmwareVersionOctetForOctet(t *testing.T) {
	b := newBench(t)
	b.write("00 00 ff 02 fe d4 02 2b 00") // a bad checksum, to be ignored
	b.write("00 00 ff 02 fe d4 02 2a 00")
	b.expect(b.octets("00 00 ff 00 ff 00  00 00 ff 06 fa d5 03 32 01 06 07 e8 00"))
	b.start("60 01 01 00")
	b.expect(b.octets("00 00 ff 01 ff 7f 81 00"))
}

func TestFrameIsSentOnlyIfEveryRegisterIsRight(t *testing.T) {
	b := newBench(t)
	b.run("32 02 00 0b 01", "33")
	b.run("32 01 01", "33")
	for _, c := range []struct{ mode, tx, auto, want string }{
		{"3b", "80", "40", "106A 03d406"},
		{"7b", "80", "40", "106A f003d406"},
		{"3b", "92", "00", "212F 03d406"},
		{"3b", "a2", "00", "424F 03d406"},
		{"3b", "80", "00", ""}, // type F's modulation
		{"3b", "a2", "40", ""}, // type A's
		{"3b", "a0", "00", ""}, // type A's framing
		{"3b", "82", "40", ""}, // type F's
		{"3b", "22", "00", ""}, // no CRC
		{"3b", "b2", "00", ""}, // 848 kbit/s
	} {
		b.run("08 6301"+c.mode+"6302"+c.tx+"6305"+c.auto, "09")
		b.run("42 03d406", "43 01")
		// A frame that is sure to go shows whether the one before it went.
		b.run("08 6302a2 630500", "09")
		b.run("42 02ff", "43 01")
		got := ""
		for heard, _ := b.hear(); heard != "424F 02ff"; heard, _ = b.hear() {
			got += heard
		}
		if got != c.want {
			t.Errorf("%+v: the field heard %q", c, got)
		}
	}
}

func TestFrameIsReceivedOnlyAtTheRateSet(t *testing.T) {
	b := newBench(t)
	b.run("32 02 00 0b 00", "33")
	b.run("32 01 01", "33")
	b.run("08 6302a2 6303a2", "09")
	for last, reply := range map[string]string{"424F 03d503": "43 00 03d503", "424F 04d503": "43 02"} {
		b.start("42 03d406")
		_, chip := b.hear()
		for _, text := range []string{"106A f003d501", "212F 03d502", last} {
			_, err := b.field.WriteTo([]byte(text), chip)
			check(t, err)
		}
		b.expect(encode(b.octets("d5" + reply)))
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add([]byte("\x55\x55\x00\x00"), []byte{GetFirmwareVersion})
	f.Add([]byte("\x00\xff\xff\xff\x01\x00\xff"), bytes.Repeat([]byte{0xFF}, 260))
	f.Fuzz(func(t *testing.T, noise, command []byte) {
		if len(command) == 0 || len(command) >= maxData {
			return
		}
		var d decoder
		d.feed(noise)
		d.feed(bytes.Repeat([]byte{0x55}, maxData+8)) // ends any frame that the noise began
		if got := d.feed(encode(append([]byte{toChip}, command...))); len(got) != 1 || !bytes.Equal(got[0].command, command) {
			t.Errorf("decoded %v", got)
		}
	})
}
