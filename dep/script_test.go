package dep_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
)

// A stub is a radio whose peer is two functions.
type stub struct {
	drivers.Radio
	caps     drivers.Capabilities
	put      func(event string) // each frame in hex, each change of rate, and "off" for Release
	get      func(timeout time.Duration) ([]byte, error)
	lastSent []byte
}

func (s *stub) Capabilities() drivers.Capabilities {
	if s.caps.MaxFrame == 0 {
		return drivers.Capabilities{Modes: drivers.Both, MaxRate: drivers.Rate424, MaxFrame: 254}
	}
	return s.caps
}

func (s *stub) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	_ = s.Respond(ctx, request)
	return s.get(timeout)
}

func (s *stub) Receive(_ context.Context, timeout time.Duration) ([]byte, error) {
	return s.get(timeout)
}

func (s *stub) Respond(_ context.Context, response []byte) error {
	s.lastSent = append(s.lastSent[:0], response...)
	return s.record(hex.EncodeToString(response))
}

func (s *stub) SetRate(_ context.Context, send, receive drivers.Rate) error {
	return s.record(fmt.Sprintf("%v/%v", send, receive))
}

func (s *stub) Release(context.Context) error { return s.record("off") }

func (s *stub) record(event string) error {
	if s.put != nil {
		s.put(event)
	}
	return nil
}

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// scripted returns a radio that holds the code under test to a script, and an
// observer for it. The script's steps are parted by semicolons or lines:
//
//	> d406 00 ..   it must do this next; a dot is any digit
//	>! d406 80     the same, and the observer must see it marked as recovery
//	< d507 00      it gets this frame, or "silence", "damage" or "empty"
//
// ID stands for the peer's NFCID3, and OWN for that of the code under test.
func scripted(t *testing.T, script string) (*stub, drivers.Observer) {
	steps := strings.FieldsFunc(strings.ReplaceAll(script, "ID", peerID), func(r rune) bool { return r == ';' || r == '\n' })
	own, recovery := strings.Repeat(".", 20), false
	next := func(direction, doing string) string {
		if len(steps) == 0 {
			t.Fatalf("after the end of the script: %s", doing)
		}
		step := strings.Join(strings.Fields(steps[0]), "")
		rest, ok := strings.CutPrefix(strings.ReplaceAll(step, "OWN", own), direction)
		if !ok {
			t.Fatalf("%s, where the script has %s, %d steps from its end", doing, step, len(steps))
		}
		steps = steps[1:]
		return rest
	}
	t.Cleanup(func() {
		if len(steps) > 0 && !t.Failed() {
			t.Errorf("the script was left at %q", steps)
		}
	})
	radio := &stub{
		put: func(event string) {
			want, wantRecovery := strings.CutPrefix(next(">", "sent "+event), "!")
			if !regexp.MustCompile("^"+want+"$").MatchString(event) || recovery != wantRecovery {
				t.Fatalf("sent %s (recovery %v), want %s (recovery %v)", event, recovery, want, wantRecovery)
			}
			if recovery = false; strings.HasPrefix(event, "d400") || strings.HasPrefix(event, "d501") {
				own = event[4:24]
			}
		},
		get: func(timeout time.Duration) ([]byte, error) {
			switch step := next("<", "waited"); step {
			case "silence":
				time.Sleep(timeout)
				return nil, drivers.ErrTimeout
			case "damage":
				return nil, drivers.ErrDamaged
			case "empty":
				return nil, nil
			default:
				return unhex(step), nil
			}
		},
	}
	return radio, func(f drivers.Frame) { recovery = f.Recovery }
}

const (
	peerID = "00112233445566778899"
	// The ATRs of a peer with frames of 254 octets, NFC-SEC, and no DID or NAD.
	atrReq = "d400" + peerID + "00 00 00 b0"
	atrRes = "d501" + peerID + "00 00 00 08 b0"
)

var at106 = drivers.Contact{Rate: drivers.Rate106}

// play runs calls on l, and returns the first error. A call is "send HEX",
// "protect HEX", "receive HEX", "unprotect HEX", "extend DURATION", "deselect",
// "wakeup" or "close".
func play(t *testing.T, l *dep.Link, calls string) (err error) {
	t.Helper()
	ctx := t.Context()
	for call := range strings.SplitSeq(calls, ";") {
		switch verb, arg, _ := strings.Cut(strings.TrimSpace(call), " "); verb {
		case "":
		case "send":
			err = l.Send(ctx, unhex(arg))
		case "protect":
			err = l.SendProtected(ctx, unhex(arg))
		case "receive", "unprotect":
			var data []byte
			var protected bool
			data, protected, err = l.Receive(ctx)
			if string(data) != string(unhex(arg)) || err == nil && protected != (verb == "unprotect") {
				t.Fatalf("%s: got %x, protected %v, %v", call, data, protected, err)
			}
		case "extend":
			d, _ := time.ParseDuration(arg)
			_, err = l.Extend(ctx, d)
		case "deselect":
			err = l.Deselect(ctx)
		case "wakeup":
			err = l.Wakeup(ctx)
		case "close":
			err = l.Close(ctx)
		default:
			t.Fatalf("no such call: %q", call)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// octets returns n octets in hex.
func octets(n int) string { return strings.Repeat("ab", n) }
