package pcsc

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/test/rig"
)

// These tests script what Debian 12's pcscd cannot be made to do. test/pcsc has the real one.

func words(w ...uint32) []byte {
	b, _ := binary.Append(nil, binary.NativeEndian, w)
	return b
}

func tableOf(events, state uint32) []byte {
	entries := [tableEntries]entry{1: {Events: events, State: state, ATR: [33]byte{0x3B, 0x80, 0x80, 1, 1}, Length: 5}}
	copy(entries[1].Name[:], "NFC 00 00")
	b, _ := binary.Append(nil, binary.NativeEndian, entries)
	return b
}

// script serves each request with answer, and hangs up where that returns nil.
func script(t *testing.T, answer func(command uint32, body []byte) []byte) {
	socket := filepath.Join(rig.Dir(t), "comm")
	t.Setenv("PCSCLITE_CSOCK_NAME", socket)
	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	var mu sync.Mutex
	serve := func(c conn) {
		defer c.Close()
		for header := [2]uint32{}; binary.Read(c, binary.NativeEndian, &header) == nil; {
			body, _ := c.read(int(header[0]))
			mu.Lock()
			reply := answer(header[1], body)
			mu.Unlock()
			if reply == nil {
				return
			}
			_, _ = c.Write(reply)
		}
	}
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			go serve(conn{c})
		}
	}()
}

// plain answers as a pcscd with a card in its one reader.
func plain(command uint32, body []byte) []byte {
	if command == cmdTable || command == cmdWait {
		return tableOf(1, statePresent)
	}
	return body
}

func wantFault(t *testing.T, err error, cause, remedy string) {
	t.Helper()
	if f, ok := errors.AsType[*drivers.Fault](err); !ok || !strings.Contains(f.Cause, cause) || !strings.Contains(f.Remedy, remedy) {
		t.Fatalf("got %#v; want a fault with %q and %q", err, cause, remedy)
	}
}

func TestVersionIsAgreedAndRemembered(t *testing.T) {
	agreedMinor.Store(0)
	for _, step := range []struct {
		theirs uint32
		offers []uint32
	}{{5, []uint32{4, 5}}, {5, []uint32{5}}, {4, []uint32{5, 4}}, {7, []uint32{4}}} {
		offers := make(chan uint32, 8)
		script(t, func(command uint32, body []byte) []byte {
			if command != cmdVersion {
				return plain(command, body)
			}
			offer := binary.NativeEndian.Uint32(body[4:])
			if offers <- offer; offer != step.theirs {
				return words(4, step.theirs, 0x8010001E)
			}
			return body
		})
		infos, err := List()
		if step.theirs == 7 {
			wantFault(t, err, "protocol 4.7, and this build of nfcsec only 4.4 and 4.5", "install")
		} else if err != nil || len(infos) != 1 {
			t.Fatalf("4.%d: List = %v, %v", step.theirs, infos, err)
		}
		var got []uint32
		for len(offers) > 0 {
			got = append(got, <-offers)
		}
		if !slices.Equal(got, step.offers) {
			t.Errorf("4.%d was offered %v; want %v", step.theirs, got, step.offers)
		}
	}
}

func TestAbsentService(t *testing.T) {
	t.Setenv("PCSCLITE_CSOCK_NAME", filepath.Join(rig.Dir(t), "comm"))
	_, err := Open("")
	if wantFault(t, err, "not running", "pcscd.socket"); !errors.Is(err, ErrNoService) {
		t.Errorf("%v is not ErrNoService", err)
	}
}

func TestRefusals(t *testing.T) {
	for name, refusal := range map[string]struct {
		command uint32
		reply   []byte
	}{
		"of the client":          {cmdVersion, nil},
		"of the card, up to 2.0": {cmdConnect, nil},
		"of the card, since":     {cmdConnect, append(make([]byte, 148), words(uint32(errSecurity))...)},
	} {
		t.Run(name, func(t *testing.T) {
			script(t, func(command uint32, body []byte) []byte {
				if command == refusal.command {
					return refusal.reply
				}
				return plain(command, body)
			})
			terminal, err := Open("")
			if err == nil {
				defer terminal.Close()
				_, err = terminal.Card(t.Context())
			}
			wantFault(t, err, "refuses user", "org.debian.pcsc-lite.access_pcsc")
		})
	}
}

func TestEventWithinTheTable(t *testing.T) {
	table := tableOf(0, stateAbsent)
	tables := 0
	script(t, func(command uint32, body []byte) []byte {
		switch command {
		case cmdTable:
			tables++
			return table
		case cmdWait:
			if old := table; tables == 2 { // the first was for Open
				table = tableOf(1, statePresent)
				return slices.Concat(old[:184], make([]byte, eventSize), old[184:])
			}
			return table
		}
		return body // empty for a stop, whose wait has ended already
	})
	terminal, err := Open("")
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	if _, err := terminal.Card(ctx); err != nil {
		t.Fatal(err)
	}
}

// A recording plays back what pcscd might have said.
type recording struct {
	net.Conn
	io.Reader
}

func (r recording) Read(p []byte) (int, error)  { return r.Reader.Read(p) }
func (r recording) Write(p []byte) (int, error) { return len(p), nil }

func FuzzReplies(f *testing.F) {
	f.Add(tableOf(1, statePresent)[184:368])
	f.Add(bytes.Repeat([]byte{0xFF}, 184))
	f.Add(append(words(1, 2, 8, 5, 2, 8, 2, 0), 0x90, 0))
	f.Add(words(1, 2, 8, 5, 2, 8, 1<<31, 0))
	f.Add(words(4, 5, 0x8010001E, 4, 4, 0x8010001E))
	f.Fuzz(func(t *testing.T, data []byte) {
		play := func(data []byte) conn { return conn{recording{Reader: bytes.NewReader(data)}} }
		if err := play(data).greet(); err != nil {
			wantFault(t, err, "pcscd", "")
		}
		if answer, _ := play(data).transmit(handle{}, nil); len(answer) > maxAnswer {
			t.Fatalf("an answer of %d octets", len(answer))
		}
		_, slots, _ := play(slices.Concat(data, make([]byte, tableSize))).slots()
		for _, s := range slots {
			if s.name == "" || len(s.name) >= nameSize || strings.Contains(s.name, "\x00") {
				t.Fatalf("the name %q cannot be sent back", s.name)
			}
			if s.checkCard() == nil && (s.card == 0 || s.atr[0] != 0x3B) {
				t.Fatalf("%+v passes for a contactless card", s)
			}
			if info := describe(s); info.Contactless && !info.Matches(s.name) {
				t.Fatalf("%q does not name itself", s.name)
			}
		}
	})
}
