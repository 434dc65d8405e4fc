package llcp

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

func FuzzPDU(f *testing.F) {
	for _, seed := range []string{"0000", "4320 21 aa", "0520 020207ff", agf("4360 01", "4160")} {
		f.Add(unhex(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := parsePDU(b)
		if err != nil {
			return
		}
		again := appendHeader(nil, p.dsap, p.typ, p.ssap)
		if p.typ.numbered() {
			again = append(again, p.ns<<4|p.nr)
		}
		if again = append(again, p.info...); !bytes.Equal(again, b) {
			t.Errorf("%x was parsed as %+v", b, p)
		}
		if first, rest, err := nextAggregated(p.info); err == nil && 2+len(first)+len(rest) != len(p.info) {
			t.Errorf("%x was split into %x and %x", p.info, first, rest)
		}
	})
}

func FuzzGeneralBytes(f *testing.F) {
	f.Add(unhex(linuxPeer))
	f.Add(Config{}.GeneralBytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := parseGeneralBytes(b)
		if err == nil && (p.miu < minMIU || p.miu > maxMIU || p.timeout <= 0 || p.window > maxWindow) {
			t.Errorf("%x gave %+v", b, p)
		}
	})
}

// FuzzLink feeds frames, each after its one-octet length, to a link whose users
// accept, dial, echo and close. Whatever comes in, what goes out must be sound.
func FuzzLink(f *testing.F) {
	for _, frames := range [][]string{
		{"0520 05010f 060f" + echoHex, "4320 00 0001aa", "4320 11 0001ff", "4360 02", "41e0 00", "0140"},
		{"0000", "8190 020207ff 050102", "8390 01", "8350 01", "8310 01 aa", "8150"},
		{agf("4120", "4121", "4320 00 aa", "4321 10"), "0641 08020178 09020110", "40e0 aa", "4220 00", "4120"},
	} {
		var seed []byte
		for _, frame := range frames {
			seed = append(append(seed, byte(len(unhex(frame)))), unhex(frame)...)
		}
		f.Add(seed, true)
		f.Add(seed, false)
	}
	f.Fuzz(func(t *testing.T, frames []byte, records bool) {
		runScript(t, plainPeer, Config{MIU: 128, Records: records, Listen: []string{echo}}, func(s *script) {
			var users sync.WaitGroup
			startUsers(s.Context(), s.link, &users)
			for len(frames) > 0 && s.link.Err() == nil {
				n := min(int(frames[0]), len(frames)-1)
				start := time.Now()
				out := s.exchange(frames[1 : 1+n])
				frames = frames[1+n:]
				if p := must(parsePDU(out)); len(p.info) > minMIU || time.Since(start) > maxHold {
					t.Fatalf("sent %x after %v", out, time.Since(start))
				}
				if describe(out) == "DISC" && out[0] == 1 {
					<-s.link.Done()
				}
			}
			users.Wait() // the peer falls silent, and that must free every one
			if err := s.link.Err(); !errors.Is(err, drivers.ErrLost) && !errors.Is(err, drivers.ErrProtocol) {
				t.Errorf("the link ended with %v", err)
			}
		})
	})
}

func startUsers(ctx context.Context, l *Link, users *sync.WaitGroup) {
	serve := func(c drivers.Conn, p []byte) {
		defer c.Close()
		for err := error(nil); err == nil && c.Send(ctx, p) == nil && !bytes.HasSuffix(p, []byte{0xff}); {
			p, err = c.Receive(ctx)
		}
	}
	users.Go(func() {
		for c, err := l.Accept(ctx, echo); err == nil; c, err = l.Accept(ctx, echo) {
			conn := c
			users.Go(func() { serve(conn, nil) })
		}
	})
	users.Go(func() {
		if c, err := l.Dial(ctx, echo); err == nil {
			serve(c, make([]byte, 300))
		}
	})
	users.Go(func() {
		if to, err := l.Discover(ctx, echo); err == nil {
			_ = l.SendTo(ctx, echo, to, []byte{1}) // the peer may have named any address
		}
	})
}
