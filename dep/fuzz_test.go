package dep_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
)

// A fuzzer's input is a run of frames, each after its length. One length stands for
// silence and one for damage.
const (
	fuzzSilence = 0xFF
	fuzzDamage  = 0xFE
)

func sequence(frames string) (b []byte) {
	for frame := range strings.SplitSeq(frames, ";") {
		switch frame = strings.TrimSpace(frame); frame {
		case "silence":
			b = append(b, fuzzSilence)
		case "damage":
			b = append(b, fuzzDamage)
		default:
			b = append(append(b, byte(len(unhex(frame)))), unhex(frame)...)
		}
	}
	return b
}

func FuzzInitiator(f *testing.F) {
	f.Add(uint8(0), sequence(atrRes+"; d505 00; d507 40; d507 31 01; damage; d507 22 02; silence; d507 80; d507 90 02; d507 03"))
	f.Add(uint8(0x0F), sequence("silence; d501"+peerID+"01 00 00 00 83 4666; silence; d507 84 01; d507 44 01; d507 0d 01 01 aa; d509 01; d503 01"))
	f.Fuzz(func(t *testing.T, options uint8, input []byte) { fuzzMachine(t, drivers.Initiator, options, input) })
}

func FuzzTarget(f *testing.F) {
	f.Add(uint8(0), sequence(atrReq+";"+atrReq+"; d404 00 12 00; d406 30 01; damage; d406 50; d406 21 02; d406 80; d406 02; d40a"))
	f.Add(uint8(0x0F), sequence("d400"+peerID+"01 00 00 83 4666; d406 0c 01 21 aa; d406 94 01 01; d408 01; d402"+peerID+"01"))
	f.Fuzz(func(t *testing.T, options uint8, input []byte) { fuzzMachine(t, drivers.Target, options, input) })
}

// fuzzMachine echoes whatever a peer sends. Whatever that is, the link ends within
// its bounds with a link error, and every frame sent is one that the peer can take.
func fuzzMachine(t *testing.T, role drivers.Mode, options uint8, input []byte) {
	synctest.Test(t, func(t *testing.T) {
		cfg := dep.Config{DID: options & 1, NAD: options & 2, MaxFrame: frameSizes[options>>4&3], Secure: true, MaxMessage: 500}
		pause, frames, start := options&4 != 0, 0, time.Now()
		var peerPP byte
		var heard []byte
		cfg.Observer = func(f drivers.Frame) {
			switch d := f.Data; {
			case !f.Sent:
				heard = append(heard[:0], d...)
			case len(d) > cfg.MaxFrame || d[1]&^1 == 0x06 && len(d) > frameSizes[peerPP>>4&3]:
				t.Fatalf("sent %d octets to a peer with PP %02x", len(d), peerPP)
			case d[1]&^1 == 0x06 && d[2]&0xE0 == 0x20 && peerPP&0x80 == 0:
				t.Fatalf("sent %x to a peer with PP %02x", d, peerPP)
			}
		}
		activating := true
		radio := &stub{get: func(timeout time.Duration) ([]byte, error) {
			n := fuzzSilence
			if len(input) > 0 {
				n, input, frames = int(input[0]), input[1:], frames+1
			}
			switch n {
			case fuzzSilence:
				time.Sleep(timeout)
				return nil, drivers.ErrTimeout
			case fuzzDamage:
				return nil, drivers.ErrDamaged
			}
			frame := input[:min(n, len(input))]
			input = input[len(frame):]
			if pp := 14 + int(drivers.Both^role); activating && len(frame) > pp {
				peerPP = frame[pp]
			}
			return frame, nil
		}}
		radio.put = func(event string) { activating = activating && strings.HasPrefix(event, "d400") }

		ctx := t.Context()
		var l *dep.Link
		var err error
		if role == drivers.Initiator {
			if l, err = dep.Activate(ctx, radio, at106, cfg); err == nil {
				err = l.Send(ctx, make([]byte, 260))
			}
		} else {
			first, _ := radio.get(0)
			l, err = dep.Accept(ctx, radio, at106, first, cfg)
		}
		for err == nil {
			var data []byte
			if data, _, err = l.Receive(ctx); err != nil {
				if data != nil {
					t.Fatalf("got %x beside %v", data, err)
				}
				break
			}
			// The last frame heard ends the message, after a header of 3 to 5 octets.
			if len(data) > cfg.MaxMessage || heard[2]&0xD0 != 0 || !bytes.HasSuffix(data, heard[min(5, len(heard)):]) {
				t.Fatalf("got %x after the frame %x", data, heard)
			}
			// An error of these three sticks, so the Send below returns it.
			if pause && role == drivers.Target {
				_, _ = l.Extend(ctx, time.Millisecond)
			} else if pause && l.Deselect(ctx) == nil {
				_ = l.Wakeup(ctx)
			}
			if err = l.SendProtected(ctx, data); errors.Is(err, dep.ErrNotSecure) {
				err = l.Send(ctx, data)
			}
		}
		if !errors.Is(err, drivers.ErrLost) && !errors.Is(err, drivers.ErrProtocol) {
			t.Fatalf("ended with %v", err)
		}
		if l != nil && l.Close(ctx) != nil {
			t.Fatal("Close failed")
		}
		if took := time.Since(start); took > time.Duration(frames)*5*time.Second+19*time.Second {
			t.Fatalf("%d frames held the link for %v", frames, took)
		}
	})
}
