package dep

import (
	"bytes"
	"reflect"
	"testing"
	"time"
)

func TestWaitingTime(t *testing.T) {
	for wt, want := range map[uint8]time.Duration{0: 302, 8: 77_329, 14: 4_949_031, 15: 4_949_031} {
		if got := waitingTime(wt).Round(time.Microsecond); got != want*time.Microsecond {
			t.Errorf("WT %d: %v, want %d µs", wt, got, int(want))
		}
	}
}

func FuzzParsePDU(f *testing.F) {
	for _, seed := range []string{"", "\xd4\x06\x00", "\xd5\x07\x3d\x01\x21data", "\xd4\x06\x52", "\xd5\x07\x94\x01\x3b", "\xd4\x06\x0c\x01"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, direction := range []byte{request, response} {
			p, err := parsePDU(frame, direction)
			if err != nil {
				continue
			}
			got := p.append(nil, direction)
			if again, err := parsePDU(got, direction); err != nil || !reflect.DeepEqual(again, p) || len(got) != p.headerLen()+len(p.data) {
				t.Fatalf("%x became %x: %v", frame, got, err)
			}
			// A DID of 0 is the one thing that is not written back.
			if zeroDID := frame[2]&pfbDID != 0 && p.did == 0; !zeroDID && !bytes.Equal(got, frame) {
				t.Fatalf("%x became %x", frame, got)
			}
		}
	})
}

func FuzzParseAttributes(f *testing.F) {
	for _, seed := range []string{"\xd4\x00", "\xd4\x000123456789\x00\x00\x00\x32Ffm", "\xd5\x010123456789\x0e\x00\x00\x0f\x81"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, direction := range []byte{request, response} {
			a, err := parseAttributes(frame, direction)
			if err != nil {
				continue
			}
			got := a.append(nil, direction)
			again, err := parseAttributes(got, direction)
			if err != nil || !reflect.DeepEqual(again, a) || a.wt > maxWT || !bytes.HasSuffix(frame, a.general) {
				t.Fatalf("%x became %x: %v", frame, got, err)
			}
		}
	})
}
