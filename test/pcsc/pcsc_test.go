//go:build interop

package pcsc_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers/pcsc"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/rig"
)

func TestTapsAcrossRestartsAndReplugs(t *testing.T) {
	s := newSite(t)
	s.startDaemons("pcsc", "")
	wantDown(s.door, "not running", "pcscd.socket")
	s.startPCSCD()

	lift := s.lay(phone(t, s.field))
	door, locker := s.open("door"), s.open("locker")
	if got := door.A.Channel(); got.Carrier != "apdu" || got.Peer.Name != "badge-1" {
		t.Errorf("the channel is %+v", got)
	}
	door.Echo(1, 223, 224, 225, 228, 229, 4000) // on both sides of the longest command and answer
	locker.Echo(300)
	locker.Close()
	lift()
	door.AwaitEnd(door.A, client.EndLinkLost)
	door.B.Close()

	// Each time the badge is left on the reader, with a channel open.
	interruptions := []func(){
		func() { s.stopPCSCD(syscall.SIGKILL); wantDown(s.door, "pcscd", "pcscd"); s.startPCSCD() },
		func() { s.stopPCSCD(syscall.SIGTERM); wantDown(s.door, "pcscd", "pcscd"); s.startPCSCD() },
	}
	if r, ok := s.reader.(*acr122u); ok {
		replug := func() { r.unplug(); wantDown(s.door, "ACR122U", "plug it in again"); r.plug() }
		interruptions = append(interruptions, replug, replug)
	}
	s.lay(phone(t, s.field))
	c := s.open("door")
	for _, interrupt := range interruptions {
		interrupt()
		c.AwaitEnd(c.A, client.EndLinkLost)
		c.B.Close()
		c = s.open("door")
		c.Echo(300)
	}
	s.door.CheckComingsAndGoings(t, "front")
}

func TestAutoAndRepeat(t *testing.T) {
	s := newSite(t)
	s.startPCSCD()
	s.startDaemons("auto", "carrier = [\"llcp\", \"apdu\"]\nrepeat = true")
	s.lay(phone(t, s.field))
	for range 5 {
		c := s.open("door")
		c.Echo(32)
		c.Close()
	}
	s.door.WaitStatus("the reader that was found", func(status api.Status) bool { return status.Readers[0].Found == "pcsc:"+s.reader.name() })
}

var selectOurs = []byte("\x00\xA4\x04\x00\x07\xF0NFCSEC\x00")

func TestStrangeCards(t *testing.T) {
	s := startSite(t, "pcsc")
	for i, c := range []struct {
		atr, answer, message string
		untouched            bool
	}{
		{atr: "\x3B\x8F\x80\x01\x80\x4F\x0C\xA0\x00\x00\x03\x06\x03\x00\x01\x00\x00\x00\x00\x6A", message: "memory card", untouched: true},
		{atr: "\x3B\xFD\x13\x00\x00\x81\x31\xFE\x15\x80\x73\xC0\x21\xC0\x57YubiKey\x40", message: "token", untouched: true},
		{atr: string(contactlessATR), answer: "\x6A\x82", message: "6A"},
	} {
		stranger := &card{atr: []byte(c.atr), answer: func(context.Context, []byte) []byte { return []byte(c.answer) }}
		lift := s.lay(stranger)
		if e := s.await(client.EventUnsuitable, i+1); e.Reason != "not-nfc-dep" || !strings.Contains(e.Message, c.message) {
			t.Errorf("want %q in %+v", c.message, e)
		}
		s.door.Until("SELECT again", func() bool { return c.untouched || len(stranger.received()) > 2 })
		lift()
		for _, command := range stranger.received() {
			if c.untouched || !bytes.Equal(command, selectOurs) {
				t.Errorf("the %s was sent % X", c.message, command)
			}
		}
		s.tap()
		s.await(client.EventUnsuitable, i+1)
	}
	s.await(client.EventArrived, 3)
}

func TestCardLeavesAtEachAPDU(t *testing.T) {
	s := startSite(t, "pcsc")
	for last := 1; last <= 4; last++ {
		ctx, cancel := context.WithCancel(t.Context())
		var apps sync.WaitGroup
		for _, end := range []*conformance.End{s.door, s.badge} {
			apps.Go(func() {
				if _, err := end.Client.Dial(ctx, "door", nil); err == nil && end == s.door {
					t.Errorf("a channel opened, with no answer to APDU %d", last)
				}
			})
			end.WaitApps(1)
		}
		c := phone(t, s.field)
		answer := c.answer
		c.answer = func(ctx context.Context, command []byte) []byte {
			if len(c.received()) == last {
				return nil
			}
			return answer(ctx, command)
		}
		lift := s.lay(c)
		s.door.Until("the last APDU", func() bool { return len(c.received()) >= last })
		lift()
		cancel()
		apps.Wait()
	}
	s.tap()
	if down := s.door.Events(client.EventReaderDown); len(down) > 0 {
		t.Errorf("the reader was blamed: %+v", down)
	}
}

func TestReaderIsDownUntilASilentCardsCallReturns(t *testing.T) {
	s := startSite(t, "pcsc")
	speak := make(chan struct{})
	silent := &card{atr: contactlessATR, answer: func(ctx context.Context, _ []byte) []byte {
		select {
		case <-speak:
			return []byte{0x6A, 0x82}
		case <-ctx.Done():
			return nil
		}
	}}
	lift := s.lay(silent)
	wantDown(s.door, "waiting for a card to answer", "take the card off")
	time.Sleep(2 * time.Second) // several tries to open it
	wantDown(s.door, "waiting for a card to answer", "take the card off")
	close(speak)
	s.door.WaitUp()
	time.Sleep(time.Second)
	if n := len(silent.received()); n != 1 {
		t.Errorf("the card held the reader up, and was asked %d times", n)
	}
	lift()
	s.tap()
	s.await(client.EventReaderDown, 1)
}

func TestWhoElseHoldsTheReader(t *testing.T) {
	s := newSite(t)
	s.startPCSCD()
	device := "pcsc:" + strings.ToLower(s.reader.name())
	s.startDaemons(device, "")
	s.door.WaitUp()
	second := conformance.StartEnd(t, rig.Reader("back", device, "initiator", "apdu", false)+s.services("sender", "door-2"))
	owner := fmt.Sprintf("nfcsec (process %d)", s.door.PID())
	wantDown(second, owner, "one daemon")
	doctor := func(e *conformance.End, wantStatus int, words ...string) {
		t.Helper()
		p, status := rig.Run(t, e.Nfcsec("doctor"))
		for _, word := range append(words, "pcsc:"+s.reader.name(), "apdu") {
			if status != wantStatus || !strings.Contains(p.Stdout(), word) {
				t.Fatalf("want the status %d and %q; got %d and\n%s", wantStatus, word, status, p.Stdout())
			}
		}
	}
	doctor(s.door, 0, `nfcsecd, as "front"`)
	doctor(second, 1, owner)
	second.Stop()

	// Under another name for the socket, this process is to the daemon as any PC/SC program is.
	s.door.Signal(syscall.SIGSTOP)
	alias := filepath.Join(rig.Dir(t), "comm")
	must(t, os.Symlink(pcsc.Socket(), alias))
	t.Setenv("PCSCLITE_CSOCK_NAME", alias)
	other, err := pcsc.Open(s.reader.name())
	must(t, err)
	defer other.Close()
	t.Setenv("PCSCLITE_CSOCK_NAME", "")
	s.lay(phone(t, s.field))
	_, err = other.Card(t.Context())
	must(t, err)
	s.door.Signal(syscall.SIGCONT)
	wantDown(s.door, "another program holds the card", "nfcsec doctor")
	doctor(s.door, 1, fmt.Sprintf("(process %d)", os.Getpid()))
	other.Close()
	s.open("door").Close()
}

// BenchmarkIdle reports what a door with one reader and no card costs, and pcscd beside it.
func BenchmarkIdle(b *testing.B) {
	s := startSite(b, "pcsc")
	s.tap()
	cpu := func(pid int) time.Duration {
		var used unix.Timespec
		must(b, unix.ClockGettime(int32(^pid<<3|2), &used)) // as clock_getcpuclockid makes it
		return time.Duration(used.Nano())
	}
	door, pcscd := cpu(s.door.PID()), cpu(s.pcscd.PID())
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(100*float64(cpu(s.door.PID())-door)/float64(b.Elapsed()), "%core/nfcsecd")
	b.ReportMetric(100*float64(cpu(s.pcscd.PID())-pcscd)/float64(b.Elapsed()), "%core/pcscd")
}
