package carrier

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
)

var testProtocol = Protocol{
	MaxPDU:  sec.MaxPDU,
	IsTMN:   func(pdu []byte) bool { return len(pdu) > 0 && pdu[0]&0xef == 0x06 },
	IsError: func(pdu []byte) bool { return len(pdu) > 0 && pdu[0]&0xef == 0x0f },
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.NewReplacer(" ", "", ">", "", "<", "").Replace(text))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// A wire is both a card for a reader and a port for a card. The test is the other end.
type wire struct{ out, in chan []byte }

func newWire() wire { return wire{make(chan []byte), make(chan []byte)} }

func (w wire) Send(ctx context.Context, apdu []byte) error {
	select {
	case w.out <- bytes.Clone(apdu):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w wire) Receive(ctx context.Context) ([]byte, error) {
	select {
	case apdu := <-w.in:
		return apdu, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (w wire) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	if err := w.Send(ctx, command); err != nil {
		return nil, err
	}
	return w.Receive(ctx)
}

func (wire) Watch(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
func (wire) MaxHold() time.Duration          { return time.Second }
func (wire) Close() error                    { return nil }

func (w wire) ask(command []byte) []byte {
	w.in <- command
	return <-w.out
}

// A vector is a tap of a second implementation. Package sec reproduces its PDUs from
// its keys, and package isodep its frames from its APDUs. This is the step between.
type vector struct {
	apdus          [][]byte // commands and responses in turn
	pdus           [][]byte // the Sender's and the Recipient's in turn
	titleS, titleR []byte
}

func eachVector(t *testing.T, test func(*testing.T, vector)) {
	var taps []struct {
		Name  string
		APDUs []string
	}
	var handshakes []struct {
		Values, Handshake map[string]string
		Messages          []struct{ ENC string }
	}
	for path, into := range map[string]any{"isodep/testdata/taps.json": &taps, "sec/testdata/handshakes.json": &handshakes} {
		text, err := os.ReadFile("../../../" + path)
		if err = errors.Join(err, json.Unmarshal(text, into)); err != nil {
			t.Fatal(err)
		}
	}
	if len(taps) != 2 {
		t.Fatalf("%d taps", len(taps))
	}
	for i, tap := range taps {
		h := handshakes[len(handshakes)-len(taps)+i]
		v := vector{titleS: unhex(t, h.Values["title_S"]), titleR: unhex(t, h.Values["title_R"])}
		for _, apdu := range tap.APDUs {
			v.apdus = append(v.apdus, unhex(t, apdu))
		}
		for _, pdu := range []string{
			h.Handshake["ACT_REQ"], h.Handshake["ACT_RES"], h.Handshake["VFY_REQ"], h.Handshake["VFY_RES"],
			h.Messages[0].ENC, h.Messages[1].ENC, "16",
		} {
			v.pdus = append(v.pdus, unhex(t, pdu))
		}
		t.Run(tap.Name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, v) }) })
	}
}

// play sends every other PDU, from the first or the second on, and expects the rest.
func (v vector) play(t *testing.T, l Line, first int, pause func(i int)) {
	for i, pdu := range v.pdus {
		if i%2 == first {
			pause(i)
			if err := l.Send(pdu); err != nil {
				t.Error(err)
			}
		} else if got := <-l.Inbox().PDUs; !bytes.Equal(got, pdu) {
			t.Errorf("PDU %d is %x, want %x", i, got, pdu)
		}
	}
	if s, r := l.Titles(); !bytes.Equal(s, v.titleS) || !bytes.Equal(r, v.titleR) || !l.BindsTitles() {
		t.Errorf("the titles are %x and %x, bound: %t", s, r, l.BindsTitles())
	}
	l.Close()
}

func TestTheVectorsAsReader(t *testing.T) {
	eachVector(t, func(t *testing.T, v vector) {
		w := newWire()
		go func() {
			f := &Finder{cfg: Config{Protocol: testProtocol, Offered: func() Offer { return nil }}}
			found, err := f.greet(t.Context(), w, time.Now())
			if err != nil {
				t.Error(err)
				return
			}
			defer found.Link.Close()
			l, _ := found.Link.Dial(t.Context(), "door")
			copy(l.(*apduLine).own[:], v.titleS)
			v.play(t, l, 0, func(int) {})
		}()
		for i := 0; i < len(v.apdus); i += 2 {
			if got := <-w.out; !bytes.Equal(got, v.apdus[i]) {
				t.Errorf("command %d is %x, want %x", i/2, got, v.apdus[i])
			}
			w.in <- v.apdus[i+1]
		}
		select {
		case got := <-w.out:
			t.Errorf("a further command: %x", got)
		case <-time.After(time.Minute):
		}
	})
}

func TestTheVectorsAsCard(t *testing.T) {
	eachVector(t, func(t *testing.T, v vector) {
		w := newWire()
		card := newAPDUCard(w, testProtocol, []Service{{Name: "door"}})
		defer card.Close()
		late := len(v.apdus[3]) == titleSize+2 // the begin is answered with the title alone
		go func() {
			l, _ := card.Accept(t.Context(), "door")
			card.mu.Lock()
			copy(l.(*apduLine).own[:], v.titleR)
			card.mu.Unlock()
			v.play(t, l, 1, func(i int) {
				if late && i == 1 {
					time.Sleep(commandHold + time.Millisecond)
				}
			})
		}()
		for i := 0; i < len(v.apdus); i += 2 {
			time.Sleep(maxAskGap)
			if got := w.ask(v.apdus[i]); !bytes.Equal(got, v.apdus[i+1]) {
				t.Errorf("response %d is %x, want %x", i/2, got, v.apdus[i+1])
			}
		}
	})
}

const (
	selectAPDU = "00a4040007 f04e4643534543 00"
	beginDoor  = "80c20101 10 00112233445566778899 04646f6f72 10 00"
)

func TestTheStatusOfEachWrongCommand(t *testing.T) {
	for _, c := range []struct {
		want     status
		commands []string
	}{
		{statusNoLine, []string{beginDoor}}, // before SELECT
		{statusNoApp, []string{"00a404000e 325041592e5359532e4444463031 00"}},
		{statusNoLine, []string{selectAPDU, "00a4040002 3f00", beginDoor}},
		{statusNoLine, []string{selectAPDU, "80c2000100"}},
		{statusNoLine, []string{selectAPDU, beginDoor, "80c2000200"}},
		{statusNoLine, []string{selectAPDU, beginDoor, selectAPDU, "80c2000100"}},
		{statusNoLine, []string{selectAPDU, "80c2010000"}},
		{statusNoLine, []string{selectAPDU, "80c2011100"}},
		{statusOK, []string{selectAPDU, beginDoor, "80c20001 01 16 00", "80c20001 01 1f 00", "80c2000100"}},
		{statusNoService, []string{selectAPDU, "80c20101 10 00112233445566778899 0467617465 10 00"}},
		{statusNoService, []string{selectAPDU, "80c20101 0f 00112233445566778899 036c6f67 10 00"}}, // a Sender's
		{statusBadBody, []string{selectAPDU, "80c20101 0c 00112233445566778899 0464 00"}},
		{statusBadBody, []string{selectAPDU, "90c20101 0a 00112233445566778899", "00b0000000", "80c20101 06 04646f6f72 10 00"}},
		{statusBadBody, []string{selectAPDU, "90c20102 0a 00112233445566778899", "80c20101 06 04646f6f72 10 00"}},
		{statusBadLength, []string{selectAPDU, "80c20001 05 14"}},
		{statusBadLength, []string{selectAPDU, "80c20001 000001 14 0000"}},
		{statusBadLength, []string{"00a4"}},
		{statusBadP1, []string{selectAPDU, "80c2020100"}},
		{statusUnknownINS, []string{selectAPDU, "00c0000010"}},
		{statusUnknownCLA, []string{selectAPDU, "ffca000000"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := newWire()
			defer newAPDUCard(w, testProtocol, []Service{{Name: "door"}, {Name: "log", Sender: true}}).Close()
			var response []byte
			for _, command := range c.commands {
				response = w.ask(unhex(t, command))
			}
			if !bytes.Equal(response, c.want.after(nil)) {
				t.Errorf("%q got %x, want %04x", c.commands, response, uint16(c.want))
			}
		})
	}
}

func TestACardBoundsACommandInPieces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWire()
		defer newAPDUCard(w, testProtocol, []Service{{Name: "door"}}).Close()
		w.ask(unhex(t, selectAPDU))
		piece, taken := command{claMore, insCarry, p1Begin, 1, make([]byte, maxCommandPiece), 0}.encode(), 0
		for taken < 2*sec.MaxPDU && bytes.Equal(w.ask(piece), statusOK.after(nil)) {
			taken += maxCommandPiece
		}
		if taken < sec.MaxPDU-maxCommandPiece || taken > sec.MaxPDU+maxCommandPiece {
			t.Errorf("it took %d octets", taken)
		}
	})
}

func TestABeginEndsTheServicesOldLineAndWhatItHadToSay(t *testing.T) {
	for _, again := range []string{beginDoor, strings.Replace(beginDoor, "0101", "0102", 1)} {
		synctest.Test(t, func(t *testing.T) {
			w := newWire()
			card := newAPDUCard(w, testProtocol, []Service{{Name: "door"}})
			defer card.Close()
			w.ask(unhex(t, selectAPDU))
			first := w.ask(unhex(t, beginDoor))
			old, _ := card.Accept(t.Context(), "door")
			<-old.Inbox().PDUs
			_ = old.Send([]byte{0x11})
			if second := w.ask(unhex(t, again)); len(second) != titleSize+2 || bytes.Equal(first, second) {
				t.Errorf("the begins got %x and %x", first, second)
			}
			if _, open := <-old.Inbox().PDUs; open || !errors.Is(old.Inbox().Err, io.EOF) {
				t.Errorf("the old line ended with %v", old.Inbox().Err)
			}
		})
	}
}

func TestACardBoundsWhatAReaderDoesNotFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWire()
		card := newAPDUCard(w, testProtocol, []Service{{Name: "door"}})
		defer card.Close()
		w.ask(unhex(t, selectAPDU))
		w.ask(unhex(t, beginDoor))
		l, _ := card.Accept(t.Context(), "door")
		for i := range inboxSize + 1 {
			if err := l.Send([]byte{0x1f}); errors.Is(err, errFlood) != (i == inboxSize) {
				t.Errorf("PDU %d gave %v", i, err)
			}
		}
	})
}

// records cuts a fuzzer's input into APDUs, each length(1) || octets. A length of 255 stands for 257.
func records(script []byte) (apdus [][]byte) {
	for len(script) > 0 {
		n := int(script[0])
		n = min(n+2*(n/255), len(script)-1)
		apdus, script = append(apdus, script[1:1+n:1+n]), script[1+n:]
	}
	return apdus
}

func script(t testing.TB, apdus ...string) (s []byte) {
	for _, text := range apdus {
		apdu := unhex(t, text)
		s = append(append(s, byte(len(apdu))), apdu...)
	}
	return s
}

// FuzzCard sends any commands to a card whose Recipient doubles and returns each PDU.
func FuzzCard(f *testing.F) {
	long := "90c20001f7" + strings.Repeat("14", maxCommandPiece)
	f.Add(script(f, selectAPDU, beginDoor, "80c2000100", long, "80c20001011400", "00c00000fb", "00c0000001", selectAPDU))
	f.Add(script(f, selectAPDU, beginDoor, long, beginDoor, "80c20001011600", "80c20002011400", "00"))
	f.Fuzz(func(t *testing.T, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			w := newWire()
			card := newAPDUCard(w, testProtocol, []Service{{Name: "door"}})
			defer card.Close()
			go func() {
				for {
					l, err := card.Accept(context.Background(), "door")
					if err != nil {
						return
					}
					for pdu := range l.Inbox().PDUs {
						_ = l.Send(bytes.Repeat(pdu, 2))
					}
					l.Close()
				}
			}()
			for _, apdu := range records(script) {
				if c, ok := parseCommand(apdu); ok && !bytes.Equal(c.encode(), apdu) {
					t.Errorf("%x is read as %x", apdu, c.encode())
				}
				began := time.Now()
				data, s, err := parseResponse(w.ask(apdu))
				more := s&0xff00 == statusMore
				if err != nil || len(data) > maxAnswerPiece || more && len(data) == 0 || !more && s != statusOK && len(data) > 0 ||
					time.Since(began) > 50*time.Millisecond {
					t.Errorf("%x got %x and %04x after %v: %v", apdu, data, uint16(s), time.Since(began), err)
				}
			}
		})
	})
}

// A scriptedCard gives its responses in turn, and then leaves.
type scriptedCard struct {
	wire
	t         *testing.T
	responses [][]byte
	selects   int
}

func (c *scriptedCard) Transmit(_ context.Context, apdu []byte) (response []byte, err error) {
	cmd, ok := parseCommand(apdu)
	if !ok || len(cmd.data) > maxCommandPiece || cmd.ins != insCarry && cmd.ins != insGetAnswer && cmd.ins != insSelect {
		c.t.Errorf("the reader sent %x", apdu)
	}
	if len(c.responses) == 0 {
		return nil, drivers.ErrLost
	}
	response, c.responses = c.responses[0], c.responses[1:]
	if cmd.ins == insSelect && bytes.HasSuffix(response, statusOK.after(nil)) && response[0] == apduVersion {
		c.selects++
	}
	return response, nil
}

// FuzzReader gives any responses to a reader whose Sender never gives up.
func FuzzReader(f *testing.F) {
	title := "00112233445566778899"
	f.Add(script(f, "9000", title+"9000", "9000", "116102", "22336101", "449000", "9000", "139000"))
	f.Add(script(f, "9000", "6a88", "9000", "6f00", "6a82", "019000", "9000", title+"116100", "9000"))
	f.Add(script(f, "6985", "019000", "6985", "019000", "6985", "019000", "6985", "019000", "90"))
	f.Fuzz(func(t *testing.T, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			card, reports := &scriptedCard{t: t, responses: records(script)}, map[string]int{}
			r := newAPDUReader(card, Config{Protocol: testProtocol, Unsuitable: func(service string, _ error) { reports[service]++ }})
			closed := make(chan struct{})
			time.AfterFunc(time.Minute, func() { r.Close(); close(closed) })
			for {
				l, err := r.Dial(t.Context(), "door")
				if err != nil {
					break
				}
				_ = l.Send(make([]byte, 300))
				for pdu := range l.Inbox().PDUs {
					if _, title := l.Titles(); len(pdu) == 0 || len(title) != titleSize+len("door") {
						t.Errorf("got %x under the title %x", pdu, title)
					}
					_ = l.Send(pdu)
				}
				l.Close()
			}
			<-closed
			if card.selects > maxRestarts || reports[""] > 1 || reports["door"] > 1 {
				t.Errorf("%d restarts, and the reports %v", card.selects, reports)
			}
		})
	})
}
