package stack_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/isodep"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

const insSelect = 0xa4

var (
	selectOK  = []byte{0x01, 0x90, 0x00}
	noSuchApp = []byte{0x6a, 0x82}
)

// A terminal stands for a PC/SC reader. Its hook may answer a command in the card's place.
type terminal struct {
	drivers.Device
	radio *field.Radio
	hook  func(command []byte) []byte
}

type hookedCard struct {
	drivers.Card
	hook func([]byte) []byte
}

func (t terminal) Card(ctx context.Context) (drivers.Card, error) {
	contact, err := t.radio.PollCard(ctx)
	if err != nil {
		return nil, err
	} else if !contact.Card {
		return nil, drivers.ErrNotDEP
	}
	card, err := isodep.Activate(ctx, t.radio, isodep.Config{APDUTimeout: time.Minute, LinkTimeout: 800 * time.Millisecond})
	return hookedCard{card, t.hook}, err
}

func (c hookedCard) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	if c.hook != nil {
		if response := c.hook(command); response != nil {
			return response, nil
		}
	}
	return c.Card.Transmit(ctx, command)
}

func (w *world) useTerminal(hook func(command []byte) []byte) {
	w.door.reader().Open = func(context.Context, drivers.Mode) (drivers.Device, error) {
		radio := w.field.Radio()
		return terminal{radio, radio, hook}, nil
	}
}

// present lays a card on the reader. If answer returns nil, the card asks for more time
// for ever. remove returns the commands that it got.
func (w *world) present(answer func(command []byte) []byte) (remove func() (commands [][]byte)) {
	ctx, cancel := context.WithCancel(w.t.Context())
	radio := w.field.Radio()
	var commands [][]byte
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			first, err := radio.ListenAsCard(ctx, time.Second)
			if err != nil {
				continue
			}
			card, err := isodep.Accept(ctx, radio, first, isodep.Config{})
			for err == nil {
				var command []byte
				if command, err = card.Receive(ctx); err != nil {
					break
				}
				commands = append(commands, bytes.Clone(command))
				if response := answer(command); response != nil {
					err = card.Send(ctx, response)
					continue
				}
				for err == nil {
					time.Sleep(10 * time.Millisecond)
					if err = radio.Respond(ctx, []byte{0xf2, 0x01}); err == nil { // S(WTX)
						_, err = radio.Receive(ctx, time.Second)
					}
				}
			}
			if card != nil {
				_ = card.Close()
			}
		}
	})
	return func() [][]byte {
		radio.Leave()
		cancel()
		running.Wait()
		return commands
	}
}

// afterSelect is a card that takes SELECT, and gives one response to all else.
func afterSelect(response ...byte) func([]byte) []byte {
	return func(command []byte) []byte {
		switch {
		case command[1] == insSelect:
			return selectOK
		case command[0] == 0x90:
			return []byte{0x90, 0x00}
		}
		return response
	}
}

// complaints returns the reason of each refusal and each report of an unsuitable peer.
func (n *node) complaints() (reasons []string) {
	for _, e := range n.eventsOf(stack.PeerUnsuitable) {
		reasons = append(reasons, string(e.Unsuitable)+": "+e.Err.Error())
	}
	for _, e := range n.eventsOf(stack.Refused) {
		reasons = append(reasons, string(e.Refusal.Reason)+": "+e.Refusal.Err.Error())
	}
	return reasons
}

func (n *node) wantComplaint(reason, text string) {
	n.t.Helper()
	if got := n.complaints(); len(got) != 1 || !strings.HasPrefix(got[0], reason+": ") || !strings.Contains(got[0], text) {
		n.t.Errorf("the complaints are %q; want one of %s, with %q", got, reason, text)
	}
}

func TestABadCardIsReportedOnceIsBoundedAndDoesNotDelayTheNextTap(t *testing.T) {
	always := func(response ...byte) func([]byte) []byte { return func([]byte) []byte { return response } }
	drip := afterSelect(0x11, 0x61, 0x01)
	for name, c := range map[string]struct {
		answer       func([]byte) []byte
		reason, text string
		commands     int  // at most, in a minute
		strange      bool // it is to get nothing but SELECT
	}{
		"a bank card":                {always(noSuchApp...), "not-nfc-dep", "6A 82 to SELECT", 121, true},
		"more to fetch after SELECT": {always(0x61, 0x10), "not-nfc-dep", "61 10 to SELECT", 121, true},
		"any application":            {always(0x90, 0x00), "not-nfc-dep", "version 1", 121, true},
		"a later version":            {always(0x02, 0x90, 0x00), "not-nfc-dep", "version 1", 121, true},
		"no status":                  {always(0x90), "not-nfc-dep", "no status", 1, true},
		"more time for SELECT":       {always(), "not-nfc-dep", "failed to answer SELECT", 1, true},
		"silence after SELECT":       {func([]byte) []byte { time.Sleep(900 * time.Millisecond); return selectOK }, "not-nfc-dep", "falls silent", 121, true},
		"no such service":            {afterSelect(0x6a, 0x88), "no-such-service", `service "door"`, 1 + 2*121, false},
		"always a status":            {afterSelect(0x6f, 0x00), "not-nfc-dep", "6F 00", 4 * 3, false},
		"no title":                   {afterSelect(0x90, 0x00), "protocol-error", "no title", 3, false},
		"empty pieces":               {afterSelect(0x61, 0x00), "protocol-error", "empty piece", 3, false},
		"full pieces for ever":       {afterSelect(append(make([]byte, 251), 0x61, 251)...), "protocol-error", "longer than any PDU", 135, false},
		"more time for a begin":      {afterSelect(), "timeout", "for an APDU", 3, false},
		"slow pieces for ever": {
			func(command []byte) []byte { time.Sleep(40 * time.Millisecond); return drip(command) },
			"timeout", "nothing in time", 170, false,
		},
	} {
		for _, reader := range []string{"radio", "terminal"} {
			t.Run(name+" at a "+reader, func(t *testing.T) {
				inLayout(t, phone, func(t *testing.T, w *world) {
					if reader == "terminal" {
						w.useTerminal(nil)
					}
					remove := w.present(c.answer)
					w.door.start()
					w.door.wait(stack.Request{})
					time.Sleep(time.Minute)
					commands := remove()
					if len(commands) > c.commands || c.strange && slices.ContainsFunc(commands, func(c []byte) bool { return c[1] != insSelect }) {
						t.Errorf("the card got %d commands, the last %x", len(commands), commands[len(commands)-1])
					}

					removed := time.Now()
					w.badge.start()
					result(t, w.badge.wait(stack.Request{}))
					if took := time.Since(removed); took > time.Second+50*time.Millisecond {
						t.Errorf("the next tap took %v", took)
					}
					w.door.wantComplaint(c.reason, c.text)
				})
			})
		}
	}
}

func TestAPhoneThatIsUnlockedOnTheReaderGetsIn(t *testing.T) {
	for reason, lock := range map[string]func(command []byte) []byte{
		"not-nfc-dep": func([]byte) []byte { return noSuchApp },
		"no-such-service": func(command []byte) []byte {
			return map[bool][]byte{true: {0x6a, 0x88}}[command[1] != insSelect]
		},
	} {
		inLayout(t, phone, func(t *testing.T, w *world) {
			unlocked := time.Now().Add(10*time.Second + time.Millisecond)
			w.useTerminal(func(command []byte) []byte {
				if time.Now().Before(unlocked) {
					return lock(command)
				}
				return nil
			})
			door, badge := w.open()
			if late := time.Since(unlocked); late > 500*time.Millisecond || w.badge.count(stack.PeerArrived) != 1 {
				t.Errorf("it got in %v after it was unlocked, and was activated %d times", late, w.badge.count(stack.PeerArrived))
			}
			pass(t, door, badge, []byte("welcome"))
			w.door.wantComplaint(reason, "")
		})
	}
}

func TestAStatusRestartsOnlyTheServicesThatHadNoOutcomeAndOnlyThreeTimes(t *testing.T) {
	for failures := range 5 {
		inLayout(t, phone, func(t *testing.T, w *world) {
			var left, selects atomic.Int32
			w.useTerminal(func(command []byte) []byte {
				if command[1] == insSelect {
					selects.Add(1)
				} else if command[2] == 1 && left.Add(-1) >= 0 { // a begin
					return []byte{0x69, 0x85}
				}
				return nil
			})
			w.door.addService("log")
			w.badge.addService("log")
			first, _ := w.open()
			left.Store(int32(failures))
			again := w.door.wait(stack.Request{})
			w.badge.wait(stack.Request{})
			w.badge.wait(stack.Request{Service: "log"})
			began, log := time.Now(), w.door.wait(stack.Request{Service: "log"})
			if failures == 4 {
				wantNothing(t, log)
				w.door.wantComplaint("not-nfc-dep", "69 85")
			} else if result(t, log); int(time.Since(began)/(500*time.Millisecond)) != failures || len(w.door.complaints()) > 0 {
				t.Errorf("after %d failures it took %v, with the complaints %q", failures, time.Since(began), w.door.complaints())
			}
			if failures > 0 {
				wantEnd(t, first, stack.LinkLost, 0)
			}
			wantNothing(t, again)
			if n := int(selects.Load()); n != 1+min(failures, 3) {
				t.Errorf("%d SELECTs after %d failures", n, failures)
			}
		})
	}
}

func TestABadgesVerdictOutlastsSelect(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		var asked, commands atomic.Int32
		w.badge.security().Allow = func(sec.Peer) bool { return asked.Add(1) > 1 }
		w.door.reader().Open = func(context.Context, drivers.Mode) (drivers.Device, error) {
			radio := w.field.Radio()
			return forgetful{terminal{radio, radio, nil}, &commands}, nil
		}
		w.start()
		a, b := w.door.wait(stack.Request{}), w.badge.wait(stack.Request{})
		wantRefusal(t, b, sec.NotAllowed)
		wantRefusal(t, a, sec.RejectedByPeer)
		if wantNothing(t, b); asked.Load() != 1 || commands.Load() != 2 {
			t.Errorf("the badge judged %d times, and sent %d ERRORs", asked.Load(), commands.Load())
		}
	})
}

// A forgetful terminal turns the card's first ERROR into a status, so that its stack starts again.
type forgetful struct {
	terminal
	errors *atomic.Int32
}

type forgetfulCard struct {
	drivers.Card
	errors *atomic.Int32
}

func (f forgetful) Card(ctx context.Context) (drivers.Card, error) {
	card, err := f.terminal.Card(ctx)
	return forgetfulCard{card, f.errors}, err
}

func (c forgetfulCard) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	response, err := c.Card.Transmit(ctx, command)
	if len(response) <= 13 && bytes.HasSuffix(response, []byte{0x1f, 0x90, 0x00}) && c.errors.Add(1) == 1 {
		return []byte{0x6f, 0x00}, nil
	}
	return response, err
}

func TestATerminalThatHangsIsDownUntilItsCallReturns(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		back := time.Now().Add(10 * time.Second)
		w.useTerminal(func([]byte) []byte { time.Sleep(time.Until(back)); return nil })
		w.start()
		time.Sleep(6 * time.Second)
		if w.door.Status().Readers[0].Fault == nil {
			t.Error("it counts as up")
		}
		w.open()
		if fault := w.door.Status().Readers[0].Fault; fault != nil || w.door.count(stack.ReaderDown) != 1 {
			t.Errorf("its fault is %v, after %d reports", fault, w.door.count(stack.ReaderDown))
		}
	})
}

func TestATerminalsAPDUsAreObservedAndATapTakesFew(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		w.use(sec.PSK)
		w.useTerminal(nil)
		var commands, responses atomic.Int32
		w.door.reader().Observer = func(f drivers.Frame) {
			if f.Layer == drivers.LayerAPDU {
				map[bool]*atomic.Int32{true: &commands, false: &responses}[f.Sent].Add(1)
			}
		}
		door, _ := w.open()
		time.Sleep(30 * time.Millisecond) // the door's app decides
		opened := commands.Load()
		must(t, door.Send(patient(t), []byte("welcome")))
		must(t, door.Flush(patient(t), 1))
		if opened != 3 || commands.Load() != 4 || responses.Load() != 4 {
			t.Errorf("%d commands until open, and %d and %d responses until the answer had arrived", opened, commands.Load(), responses.Load())
		}
	})
}

func TestOneReaderServesLinuxBadgesAndPhones(t *testing.T) {
	for _, linux := range []stack.Carrier{stack.LLCP, stack.DEP} {
		inLayout(t, phone, func(t *testing.T, w *world) {
			w.door.reader().Carriers = []stack.Carrier{stack.APDU, linux}
			w.door.start()
			for _, carriers := range [][]stack.Carrier{{stack.APDU}, {linux}, {stack.APDU}, {linux, stack.APDU}} {
				w.badge = w.node("badge-1", sec.Recipient, drivers.Target)
				w.badge.reader().Carriers = carriers
				door, badge := w.open()
				pass(t, door, badge, []byte("welcome"))
				if got := w.badge.Status().Readers[0].Carriers(); door.Info().Carrier != carriers[0] || !slices.Equal(got, carriers[:1]) {
					t.Errorf("a badge with %v has %v, and came over %v", carriers, got, door.Info().Carrier)
				}
				must(t, w.badge.Close())
			}
			if status := w.door.Status().Readers[0]; status.Carrier != linux || !slices.Equal(status.Carriers(), []stack.Carrier{linux, stack.APDU}) {
				t.Errorf("the door has %v and %v", status.Carrier, status.Carriers())
			}
		})
	}
}

func TestEachKindOfReaderSaysWhyItCannotServeTheOtherKindOfBadge(t *testing.T) {
	for door, reason := range map[stack.Carrier]string{stack.APDU: "wrong-carrier", stack.LLCP: "not-nfc-dep"} {
		inLayout(t, phone, func(t *testing.T, w *world) {
			w.door.reader().Carrier, w.badge.reader().Carrier = door, stack.APDU+stack.LLCP-door
			w.start()
			wantNothing(t, w.door.wait(stack.Request{}))
			w.door.wantComplaint(reason, "")
		})
	}
}

// A cardFinder is a Linker that, like the kernel's driver, finds a card and does not activate it.
type cardFinder struct{ drivers.Device }

func (cardFinder) Link(context.Context, drivers.LinkConfig) (drivers.Link, error) {
	return nil, drivers.ErrNotDEP
}

func TestACarrierThatTheDeviceLacksIsLeftOut(t *testing.T) {
	linker := func(r *field.Radio) drivers.Device { return cardFinder{r} }
	radio := func(r *field.Radio) drivers.Device { return struct{ drivers.Radio }{r} }
	pcsc := func(r *field.Radio) drivers.Device { return terminal{r, r, nil} }
	both, toPCSC := []stack.Carrier{stack.LLCP, stack.APDU}, `"pcsc" or "libnfc"`
	for _, c := range []struct {
		device      func(*field.Radio) drivers.Device
		asked, left []stack.Carrier
		remedy      string
	}{
		{linker, both, both[:1], toPCSC}, {linker, both[1:], nil, toPCSC},
		{radio, both, both[:1], toPCSC}, {radio, both[1:], nil, toPCSC},
		{pcsc, both, both[1:], ""}, {pcsc, both[:1], nil, `carrier = "apdu"`},
	} {
		inLayout(t, phone, func(t *testing.T, w *world) {
			w.door.reader().Carriers = c.asked
			w.door.reader().Open = func(context.Context, drivers.Mode) (drivers.Device, error) { return c.device(w.field.Radio()), nil }
			w.field.Card()
			w.door.start()
			time.Sleep(10 * time.Second)
			status := w.door.Status().Readers[0]
			if c.left == nil {
				if status.Fault == nil || !strings.Contains(status.Fault.Remedy, c.remedy) {
					t.Errorf("asked for %v, its fault is %+v", c.asked, status.Fault)
				}
				return
			}
			if status.Fault != nil || !slices.Equal(status.Carriers(), c.left) {
				t.Errorf("asked for %v, it has %v and the fault %v", c.asked, status.Carriers(), status.Fault)
			}
			w.door.wantComplaint("not-nfc-dep", c.remedy)
		})
	}
}

func TestAPDULeavesOutTheServicesOfTheOtherRole(t *testing.T) {
	for _, carriers := range [][]stack.Carrier{{stack.APDU}, {stack.LLCP, stack.APDU}} {
		inLayout(t, phone, func(t *testing.T, w *world) {
			w.door.reader().Carriers = carriers
			for n, role := range map[*node]sec.Role{w.door: sec.Recipient, w.badge: sec.Sender} {
				n.config.Services = append(n.config.Services, stack.Service{Name: "log", Role: role, Security: n.security()})
			}
			w.open()
			w.badge.wait(stack.Request{Service: "log"})
			wantNothing(t, w.door.wait(stack.Request{Service: "log"}))
			if _, err := w.door.Wait(stack.Request{Service: "log", Reader: "front"}); errors.Is(err, stack.ErrNoSuchReader) != (len(carriers) == 1) {
				t.Errorf("with %v, a wait at that reader gave %v", carriers, err)
			}
		})
	}
}

func TestSixteenServicesShareATap(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		for i := 1; i < stack.MaxServices; i++ {
			w.door.addService(string(rune('a' + i)))
			w.badge.addService(string(rune('a' + i)))
		}
		w.start()
		var waits [][2]*stack.Wait
		for _, svc := range w.door.config.Services {
			waits = append(waits, [2]*stack.Wait{w.door.wait(stack.Request{Service: svc.Name}), w.badge.wait(stack.Request{Service: svc.Name})})
		}
		for i, pair := range waits {
			pass(t, result(t, pair[1]).Channel, result(t, pair[0]).Channel, numbered(i, 600))
		}
		if n := w.door.count(stack.Ended); n != 0 {
			t.Errorf("%d channels have ended", n)
		}
	})
}

// The longest messages, each way, keep the link from the other line for over five seconds.
func TestALineOutlastsAnotherLinesLongestMessages(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		f := field.New(field.Options{AirTime: true})
		for _, n := range []*node{w.door, w.badge} {
			n.reader().Open = n.opener(f)
			n.addService("log")
		}
		door, badge := w.open()
		a, b := w.door.wait(stack.Request{Service: "log"}), w.badge.wait(stack.Request{Service: "log"})
		ends := []*stack.Channel{result(t, a).Channel, result(t, b).Channel}
		for i := range 8 {
			must(t, ends[i%2].Send(patient(t), make([]byte, stack.MaxMessage)))
		}
		pass(t, door, badge, []byte("between them"))
		must(t, ends[0].Flush(patient(t), 4))
		pass(t, badge, door, []byte("after them"))
	})
}

func TestATMNThatWaitsBehindALongMessageStillGoes(t *testing.T) {
	inLayout(t, phone, func(t *testing.T, w *world) {
		w.useTerminal(func([]byte) []byte { time.Sleep(60 * time.Millisecond); return nil })
		door, badge := w.open()
		must(t, badge.Send(patient(t), make([]byte, stack.MaxMessage)))
		time.Sleep(time.Second)
		must(t, door.Close())
		wantEnd(t, badge, stack.PeerClosed, 1)
	})
}
