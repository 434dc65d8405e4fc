package llcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

// In these scripts 41, 42 and 43 begin PDUs for address 16, and 81, 82 and 83 PDUs for address 32.

var (
	echoHex  = fmt.Sprintf("%x", echo)
	listener = Config{Listen: []string{echo}}
)

func wantErr(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// The octets are those of a session between two copies of nfcpy.
func TestAcceptedConnection(t *testing.T) {
	runScript(t, largePeer, listener, func(s *script) {
		s.expect("0520 020207ff 05010f 060f"+echoHex, "8190 020207ff 05010f")
		c := must(s.link.Accept(s.Context(), echo))
		echoed := async(func() (any, error) { return nil, c.Send(s.Context(), must(c.Receive(s.Context()))) })
		s.expect("4320 00 450001", "8310 01 450001")
		must(echoed())
		s.expect("4160", "81d0 00")
		_, err := c.Receive(s.Context())
		wantErr(t, "Receive", err, io.EOF)
		wantErr(t, "Send", c.Send(s.Context(), []byte{1}), io.ErrClosedPipe)
		s.expect("0140", "0140")
		<-s.link.Done()
		wantErr(t, "Err", s.link.Err(), drivers.ErrLost)
	})
}

// dial connects to the scripted peer's address 16.
func (s *script) dial(params string) drivers.Conn {
	s.Helper()
	dialled := async(func() (drivers.Conn, error) { return s.link.Dial(s.Context(), echo) })
	s.exchange(unhex("0000"))
	s.expect("8190"+params, "0000")
	return must(dialled())
}

func TestDialledConnection(t *testing.T) {
	runScript(t, plainPeer, Config{MIU: 128, Window: 2}, func(s *script) {
		dialled := async(func() (drivers.Conn, error) { return s.link.Dial(s.Context(), echo) })
		s.expect("0000", "0520 050102 060f"+echoHex)
		s.expect("8190 7f02abcd", "0000") // with a parameter that we do not know
		c := must(dialled())
		check(c.Send(s.Context(), nil))
		s.expect("0000", "0000")
		check(c.Send(s.Context(), []byte("hi")))
		closed := async(func() (any, error) { return nil, c.Close() })
		s.expect("0000", "4320 00 6869")
		s.expect("0000", "0000")
		s.expect("8350 01", "4160")
		s.expect("81d0 00", "0000")
		must(closed())
		_, err := c.Receive(s.Context())
		wantErr(t, "Receive", err, net.ErrClosed)
		wantErr(t, "Send", c.Send(s.Context(), []byte{1}), net.ErrClosed)
	})
}

func TestTheConnectionHasItsOwnMIU(t *testing.T) {
	for _, c := range []struct {
		name, general, params string
		want                  int
	}{
		{"no MIUX", largePeer, "", 128},
		{"smaller than the link's", largePeer, "02020010", 144},
		{"larger than the link's", plainPeer, "020207ff", 128},
		{"reserved bits set", largePeer, "0202f801", 129},
	} {
		for side, open := range map[string]func(*script, string) drivers.Conn{"CONNECT": (*script).accept, "CC": (*script).dial} {
			runScript(t, c.general, listener, func(s *script) {
				check(open(s, c.params).Send(s.Context(), make([]byte, 3000)))
				if p := must(parsePDU(s.exchange(unhex("0000")))); p.typ != typeI || len(p.info) != c.want {
					t.Errorf("%s in %s: type %d with %d octets, want %d", c.name, side, p.typ, len(p.info), c.want)
				}
				s.expect("0000", "0000") // the default window is one
			})
		}
	}
}

func TestFrameReject(t *testing.T) {
	for name, c := range map[string]struct{ send, want string }{
		"too large":       {"4320 00" + strings.Repeat("00", 129), "8210 4c 00 00 00"},
		"out of sequence": {"4320 10 aa", "8210 1c 10 00 00"},
		"bad N(R)":        {"4360 03", "8210 2d 03 00 00"},
		"RR with data":    {"4360 00 aa", "8210 cd 00 00 00"},
		"unknown type":    {"43e0", "8210 8f 00 00 00"},
	} {
		runScript(t, largePeer, Config{MIU: 128, Listen: []string{echo}}, func(s *script) {
			conn := s.accept("")
			s.expect(c.send, c.want)
			_, err := conn.Receive(s.Context())
			wantErr(t, name, err, drivers.ErrProtocol)
			s.expect("4320 00 aa", "81d0 01")
			s.accept("") // the link lives on
		})
	}
	runScript(t, largePeer, listener, func(s *script) {
		conn := s.accept("")
		s.expect("4220 4c000000", "0000")
		wantErr(t, "after the peer's FRMR", conn.Send(s.Context(), []byte{1}), drivers.ErrProtocol)
	})
}

func TestWindowAndBusyPeer(t *testing.T) {
	runScript(t, largePeer, listener, func(s *script) {
		full := strings.Repeat("00", 128)
		check(s.accept("050102").Send(s.Context(), make([]byte, 4*128+1)))
		s.expect("0000", agf("8310 00"+full, "8310 10"+full))
		s.expect("0000", "0000")
		s.expect("4360 01", "8310 20"+full)
		s.expect("43a0 03", "0000")
		s.expect("4320 03 aa", "8350 01") // an I PDU does not end RNR
		s.expect("4360 03", agf("8310 31"+full, "8310 41 00"))
	})
}

func TestASlowReaderStopsThePeer(t *testing.T) {
	// fill sends full PDUs until the answer is RNR, and returns how many.
	fill := func(s *script) int {
		for n := 1; ; n++ {
			got := s.exchange(append([]byte{0x43, 0x20, byte(n-1) << 4}, make([]byte, maxMIU)...))
			if got[2] != byte(n&seqMask) || n*maxMIU > receiveQueue+maxMIU {
				s.Fatalf("PDU %d was answered with %x", n, got)
			}
			if describe(got) == "RNR" {
				return n
			}
		}
	}
	runScript(t, largePeer, listener, func(s *script) {
		c := s.accept("")
		n := fill(s)
		s.expect(fmt.Sprintf("4320 %x0 aa", n&seqMask), "0000")
		check(c.Send(s.Context(), []byte{0xbb}))
		s.expect("0000", fmt.Sprintf("8310 0%x bb", n&seqMask)) // the window stays shut
		must(read(s.Context(), c, n*maxMIU+1))
		s.expect("4360 01", fmt.Sprintf("8350 0%x", (n+1)&seqMask))
	})
	runScript(t, largePeer, listener, func(s *script) {
		c := s.accept("")
		n := fill(s)
		for i := range maxWindow {
			s.expect(fmt.Sprintf("4320 %x0 aa", (n+i)&seqMask), "0000")
		}
		if got := describe(s.exchange(unhex(fmt.Sprintf("4320 %x0 aa", (n+maxWindow)&seqMask)))); got != "FRMR" {
			t.Errorf("a peer that heeds neither RNR nor its window got %s", got)
		}
		got, err := read(s.Context(), c, 1<<30)
		if len(got) != n*maxMIU+maxWindow || !errors.Is(err, drivers.ErrProtocol) {
			t.Errorf("read %d octets, then %v", len(got), err)
		}
	})
}

func TestRefusals(t *testing.T) {
	runScript(t, plainPeer, listener, func(s *script) {
		s.expect("0520 0603616263", "81c1 02") // no such name
		s.expect("0520", "81c1 02")            // no name
		s.expect("4520", "81d1 02")            // nothing at address 17
		s.expect("4120 0205", "81d0 03")       // a parameter cut short
		for reason, missing := range map[string]bool{"02": true, "10": true, "": true, "03": false, "21": false} {
			dialled := async(func() (drivers.Conn, error) { return s.link.Dial(s.Context(), echo) })
			from := must(parsePDU(s.exchange(unhex("0000")))).ssap
			s.expect(fmt.Sprintf("%x", appendHeader(nil, from, typeDM, sapDiscovery))+reason, "0000")
			if _, err := dialled(); err == nil || errors.Is(err, drivers.ErrNoService) != missing {
				t.Errorf("DM %s: got %v", reason, err)
			}
		}
		if _, err := s.link.Accept(s.Context(), "other"); err == nil {
			t.Error("Accept took a service that is not bound")
		}
		if _, err := s.link.Dial(s.Context(), strings.Repeat("x", 120)); err == nil {
			t.Error("Dial took a name that does not fit the peer's MIU")
		}
	})
	runScript(t, "46666d 010111 070101", listener, func(s *script) {
		_, err := s.link.Dial(s.Context(), echo)
		wantErr(t, "a peer with datagrams only", err, drivers.ErrNoService)
	})
}

func TestAnAbandonedDialIsDisconnected(t *testing.T) {
	runScript(t, plainPeer, Config{}, func(s *script) {
		ctx, cancel := context.WithCancel(s.Context())
		dialled := async(func() (drivers.Conn, error) { return s.link.Dial(ctx, echo) })
		s.exchange(unhex("0000"))
		cancel()
		_, err := dialled()
		wantErr(t, "Dial", err, context.Canceled)
		s.expect("8190", "4160")
	})
}

func TestAPeerCannotUseUpAddressesOrMemory(t *testing.T) {
	connect := func(s *script, from int) string { return describe(s.exchange([]byte{0x41, byte(from)})) }
	runScript(t, largePeer, listener, func(s *script) {
		for from := 2; from < 64; from++ {
			if got := connect(s, from); (got == "CC") != (from-2 < maxBacklog) {
				t.Fatalf("with nobody accepting, CONNECT from %d got %s", from, got)
			}
		}
	})
	runScript(t, largePeer, listener, func(s *script) {
		for from := 2; from < 64; from++ {
			if got := connect(s, from); (got == "CC") != (from-2 < maxAccepted) {
				t.Fatalf("CONNECT from %d got %s", from, got)
			} else if got == "CC" {
				must(s.link.Accept(s.Context(), echo))
			}
		}
		s.dial("")
	})
	runScript(t, plainPeer, listener, func(s *script) {
		flood := unhex("0080" + strings.Repeat("0002 4520", 500))
		for range 10 {
			if got := s.exchange(flood); len(got) > headerLen+minMIU || len(s.link.control) > maxControl {
				t.Fatalf("the answer has %d octets, and %d more wait", len(got), len(s.link.control))
			}
		}
	})
}

func TestAddressesAreReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, Config{}, listener)
		for range 200 {
			a, b := p.connect(t, echo)
			check(errors.Join(a.Close(), b.Close()))
		}
		for range sapAnonymous - sapDialled {
			time.Sleep(time.Second)
			p.connect(t, echo)
		}
		if _, err := p.initiator.Dial(t.Context(), echo); err == nil {
			t.Error("Dial found a 32nd address")
		}
	})
}

func TestANewConnectionStartsClean(t *testing.T) {
	for _, ending := range []string{"4160", "0000"} { // with DISC, or just a new CONNECT
		runScript(t, plainPeer, Config{Records: true, Listen: []string{echo}}, func(s *script) {
			old := s.accept("")
			s.expect("4320 00 0009aa", "8350 01")
			check(old.Send(s.Context(), make([]byte, 500)))
			s.exchange(unhex(ending))
			c := s.accept("")
			s.expect("4320 00 0001bb", "8350 01")
			if got := must(c.Receive(s.Context())); !bytes.Equal(got, unhex("0001bb")) {
				t.Errorf("the new connection gave %x", got)
			}
			wantErr(t, "closing the old one", old.Close(), errUnsent)
			s.expect("0000", "0000")
		})
	}
}

func TestCloseGivesUpOnAPeerThatNeverReads(t *testing.T) {
	for _, whole := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, Config{}, listener)
			a, _ := p.connect(t, echo)
			blocked := async(func() (any, error) { return nil, a.Send(t.Context(), make([]byte, 1<<20)) })
			time.Sleep(time.Second)
			closer, want := io.Closer(a), net.ErrClosed
			if whole {
				closer, want = p.initiator, drivers.ErrLost
			}
			start := time.Now()
			wantErr(t, "Close", closer.Close(), errUnsent)
			if took := time.Since(start); took < lingerStall || took > lingerStall+leaveTimeout {
				t.Errorf("Close took %v", took)
			}
			_, err := blocked()
			wantErr(t, "the blocked Send", err, want)
		})
	}
}

func TestCloseWaitsForASlowPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := Config{MIU: 128, Listen: []string{echo}}
		a, b := newPair(t, cfg, cfg, func(w *wire) { w.air = 35 * time.Millisecond }).connect(t, echo)
		data := noise(1, 32<<10)
		check(a.Send(t.Context(), data))
		check(a.Close())
		if got, err := read(t.Context(), b, 1<<30); !bytes.Equal(got, data) || !errors.Is(err, io.EOF) {
			t.Errorf("read %d octets, then %v", len(got), err)
		}
	})
}
