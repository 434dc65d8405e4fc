package device

import (
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
)

const (
	initiator = drivers.Initiator
	target    = drivers.Target
	pn533     = "pn533_usb"
)

func TestAutoUsesTheKernelDriverIfItsModuleHoldsTheReader(t *testing.T) {
	b := &bench{}
	b.plug("1-1", scl3711, pn533)
	b.plug("1-2", scl3711, "")
	s := newSite(t, b, auto("a", initiator), auto("b", initiator), auto("c", initiator))
	s.wantOpen("a", Kernel, "1-1")
	s.wantOpen("b", Libnfc, "1-2")
	s.wantDown("c", "belongs to another") // though both drivers list the first
	if got := s.Found("a") + " " + s.Found("b") + s.Found("c"); got != "kernel:1-1:1.0 libnfc:pn53x_usb:1-2" {
		t.Errorf("found %q", got)
	}

	// The driver may change with a replug, and the name does not.
	b.unplug("1-1")
	b.plug("1-1", scl3711, "")
	s.wantDown("c", "belongs to another")
	s.wantOpen("a", Libnfc, "1-1")
}

func TestAutoSaysWhatKeepsItFromAReader(t *testing.T) {
	dep := Request{Name: "a", Spec: Spec{Driver: Auto}, Mode: initiator, DEP: true}
	namespace := &drivers.Fault{Cause: "another namespace", Remedy: "PrivateNetwork=no"}
	for name, c := range map[string]struct {
		bench   *bench
		model   model
		holder  string
		request Request
		words   []string
	}{
		"a program":            {&bench{}, scl3711, USBFS, auto("a", initiator), []string{"held by usbfs"}},
		"no target":            {&bench{}, acr122u, "", auto("a", target), []string{"ACR122U at 1-1 cannot be a target", `mode = "initiator"`}},
		"not both":             {&bench{}, acr122u, pn533, auto("a", drivers.Both), []string{"cannot be a target"}},
		"dep in the kernel":    {&bench{}, scl3711, pn533, dep, []string{`carrier = "llcp"`, "modprobe -r pn533_usb"}},
		"no driver":            {&bench{noLibnfc: true}, scl3711, "", auto("a", initiator), []string{"modprobe pn533_usb", "-tags libnfc"}},
		"kernel out of reach":  {&bench{kernelErr: namespace}, scl3711, pn533, auto("a", initiator), []string{"pn533_usb", "PrivateNetwork=no"}},
		"nothing in sight":     {&bench{kernelErr: namespace}, model{}, "", auto("a", initiator), []string{"PrivateNetwork=no"}},
		"dep and no libnfc":    {&bench{noLibnfc: true}, model{}, "", dep, []string{"-tags libnfc"}},
		"nothing is connected": {&bench{}, model{}, "", auto("a", initiator), []string{"no reader is attached", "pn532:"}},
	} {
		t.Run(name, func(t *testing.T) {
			if c.model != (model{}) {
				c.bench.plug("1-1", c.model, c.holder)
			}
			newSite(t, c.bench, c.request).wantDown("a", c.words...)
		})
	}
}

func TestAutoGoesOnPastAReaderThatItCannotOpen(t *testing.T) {
	b := &bench{}
	b.plug("1-1", scl3711, USBFS)
	b.plug("1-2", scl3711, pn533).refusal = &drivers.Fault{Cause: "not permitted", Remedy: "CAP_NET_ADMIN", Err: fs.ErrPermission}
	s := newSite(t, b, auto("a", initiator))
	s.wantDown("a", "CAP_NET_ADMIN")
	b.plug("1-3", scl3711, "")
	s.wantOpen("a", Libnfc, "1-3")
}

func TestAKernelWithoutNFCIsSaidOnceAndAReaderIsTakenWhenItComes(t *testing.T) {
	b := &bench{kernelErr: &drivers.Fault{Err: kernel.ErrNoNFC}}
	s := newSite(t, b, auto("a", initiator), auto("b", initiator))
	var log strings.Builder
	s.log = slog.New(slog.NewTextHandler(&log, nil))
	for range 3 {
		s.wantDown("a", "no reader is attached")
		s.wantDown("b", "no reader is attached")
	}
	b.plug("1-1", acr122u, "")
	s.wantOpen("a", Libnfc, "1-1")
	s.wantOpen("a", Libnfc, "1-1")
	if strings.Count(log.String(), "no NFC") != 1 || strings.Count(log.String(), "libnfc:acr122_usb:1-1") != 1 {
		t.Errorf("the log:\n%s", &log)
	}
}

func TestReadersAreDealtAlikeWhoeverOpensFirst(t *testing.T) {
	for _, order := range []string{"abcd", "dcba", "bdac"} {
		b := &bench{}
		b.plug("1-4", acr122u, "")
		b.plug("1-3", scl3711, pn533)
		b.plug("1-2", scl3711, pn533)
		b.plug("1-1", scl3711, "")
		s := newSite(t, b, auto("a", initiator), auto("b", target), auto("c", target), Request{Name: "d", Spec: Spec{Driver: Auto}, Mode: target, DEP: true})
		got := map[rune]string{}
		for _, name := range order {
			d, err := s.reopen(string(name))
			if err != nil {
				t.Fatalf("in the order %s, %c: %v", order, name, err)
			}
			got[name] = d.socket
		}
		if got['a'] != "1-4" || got['d'] != "1-1" || got['b'] != "1-2" || got['c'] != "1-3" {
			t.Errorf("in the order %s: %q", order, got)
		}
	}
}

func TestEachReaderKeepsItsNameThroughAReplug(t *testing.T) {
	for holder, driver := range map[string]string{"": Libnfc, pn533: Kernel} {
		b := &bench{}
		b.plug("1-1", scl3711, holder)
		b.plug("1-2", scl3711, holder)
		b.plug("1-9", scl3711, holder) // a spare, perhaps at another door
		s := newSite(t, b, auto("front", initiator), auto("back", initiator))
		s.wantOpen("back", driver, "1-2")
		s.wantOpen("front", driver, "1-1")

		// Both go, and come back in the other order.
		b.unplug("1-1")
		b.unplug("1-2")
		b.plug("1-2", scl3711, holder)
		s.wantDown("front", "at 1-1 has gone", "1-9")
		b.plug("1-1", scl3711, holder)
		s.wantOpen("front", driver, "1-1")
		s.wantOpen("back", driver, "1-2")

		// One moves to another socket.
		b.unplug("1-2")
		b.plug("1-3", scl3711, holder)
		s.wantOpen("back", driver, "1-3")

		// Both move, and nothing tells which is which.
		b.unplug("1-1")
		b.unplug("1-3")
		b.plug("2-1", scl3711, holder)
		s.wantDown("front", "has gone")
		s.wantDown("back", "has gone")
	}
}

func TestAMovedReaderIsNotGivenToOneThatWaits(t *testing.T) {
	b := &bench{}
	b.plug("1-1", scl3711, "")
	s := newSite(t, b, auto("front", initiator), auto("back", initiator))
	s.wantOpen("front", Libnfc, "1-1")
	b.unplug("1-1")
	b.plug("1-2", acr122u, "")
	b.plug("1-3", scl3711, "")
	s.wantOpen("back", Libnfc, "1-2")
	s.wantOpen("front", Libnfc, "1-3")

	// With nobody waiting, another model may replace it.
	b.unplug("1-3")
	b.plug("1-4", acr122u, "")
	s.wantOpen("front", Libnfc, "1-4")
}

func TestAutoLeavesANamedReaderAlone(t *testing.T) {
	for device, holder := range map[string]string{
		"kernel:nfc0": pn533, "kernel:1-1:1.0": pn533, "libnfc:pn53x_usb:1-1": pn533, "kernel:1-1:1.1": "",
		"libnfc:usb:1-1": "", "libnfc:pn53x_usb:1:2": "", "libnfc:pn53x_usb": "",
	} {
		t.Run(device, func(t *testing.T) {
			b := &bench{}
			b.plug("1-1", scl3711, holder)
			s := newSite(t, b, auto("a", initiator), named(t, "b", device))
			s.wantDown("a", "belongs to another")
			b.unplug("1-1")
			b.plug("1-1", scl3711, holder) // with a new number and address
			s.wantDown("a", "belongs to another")
			b.plug("1-2", acr122u, "")
			s.wantOpen("a", Libnfc, "1-2")
		})
	}
}

func TestAReloadKeepsEachReaderUnlessItIsNowNamed(t *testing.T) {
	b := &bench{}
	b.plug("1-1", scl3711, pn533)
	s := newSite(t, b, auto("a", initiator))
	s.wantOpen("a", Kernel, "1-1")
	b.plug("1-2", acr122u, "")
	s.configure(auto("first", initiator), auto("a", initiator))
	s.wantOpen("first", Libnfc, "1-2")
	if s.devices["a"].closed {
		t.Fatal("the reload closed a reader")
	}

	s.configure(auto("first", initiator), auto("a", initiator), named(t, "b", "kernel:nfc0"))
	s.wantOpen("b", Kernel, "1-1")
	s.wantDown("a", "belongs to another")

	// A new mode that its reader lacks sets it free to take another.
	s.devices["b"].Close()
	s.configure(auto("first", target))
	s.wantOpen("first", Kernel, "1-1")
}

// The bench itself reports a second open, or one in a mode that the reader lacks.
func TestNoReaderIsOpenedTwiceWhateverComesAndGoes(t *testing.T) {
	opened := 0
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		b := &bench{}
		s := newSite(t, b, auto("a", initiator), auto("b", target), named(t, "c", "libnfc:pn53x_usb:1-2"), auto("d", initiator))
		devices := make([]drivers.Device, len(s.requests))
		for range 30 {
			socket := fmt.Sprint("1-", random.IntN(5))
			if b.unplug(socket); random.IntN(3) > 0 {
				b.plug(socket, []model{scl3711, acr122u}[random.IntN(2)], []string{"", "", pn533, USBFS}[random.IntN(4)])
			}
			var all sync.WaitGroup
			for i, r := range s.requests {
				if devices[i] != nil {
					opened++
					if random.IntN(2) == 0 {
						continue
					}
					devices[i].Close()
				}
				all.Go(func() { devices[i], _ = s.Opener(r.Name)(t.Context(), r.Mode) })
			}
			all.Wait()
		}
	}
	if opened < 1000 {
		t.Errorf("only %d opens succeeded", opened)
	}
}
