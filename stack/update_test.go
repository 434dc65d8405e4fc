package stack_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

func (n *node) update() { n.t.Helper(); must(n.t, n.Update(n.config)) }

func (n *node) addService(name string) {
	svc := n.config.Services[0]
	svc.Name = name
	n.config.Services = append(n.config.Services, svc)
}

func TestAnUpdateKeepsOpenChannels(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		waiting := w.door.wait(stack.Request{})
		w.door.config.Services[0].Name = "gate"
		w.door.update()
		time.Sleep(10 * time.Second)
		pass(t, door, badge, []byte("still open"))
		if _, _, err := waiting.Next(patient(t)); !errors.Is(err, stack.ErrStopped) {
			t.Errorf("a wait on the old service gave %v", err)
		}
	})
}

func TestAHeldRequestIsJudgedByTheNewRules(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		w.start()
		a := w.door.wait(stack.Request{})
		time.Sleep(time.Second)
		strict := *w.door.security()
		strict.Allow = func(sec.Peer) bool { return false }
		w.door.config.Services[0].Security = &strict
		w.door.update()
		w.badge.wait(stack.Request{})
		wantRefusal(t, a, sec.NotAllowed)
	})
}

func TestANewServiceReachesADockedPeer(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		w.door.addService("log")
		w.start()
		a := w.door.wait(stack.Request{Service: "log"})
		wantNothing(t, a)
		w.badge.addService("log")
		w.badge.update()
		b := w.badge.wait(stack.Request{Service: "log"})
		pass(t, result(t, a).Channel, result(t, b).Channel, []byte("new"))
	})
}

func TestAnUpdateGivesNoSecondChannelToABadgeLeftLying(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		door, _ := w.open()
		must(t, door.Close())
		w.door.addService("log")
		w.door.update()
		w.badge.wait(stack.Request{})
		wantNothing(t, w.door.wait(stack.Request{}))
	})
}

func TestAChangedReaderIsRestarted(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, _ := w.open()
		w.door.reader().Rate = drivers.Rate212
		w.door.update()
		wantEnd(t, door, stack.Shutdown, 0)
		door, badge := w.open()
		pass(t, door, badge, []byte("anew"))
	})
}

func TestABadConfigurationChangesNothing(t *testing.T) {
	for want, spoil := range map[string]func(*node){
		"exactly one service": func(n *node) { n.reader().Carrier = stack.DEP; n.addService("log") },
		"used twice":          func(n *node) { n.addService("door") },
		"no service \"log\"":  func(n *node) { n.reader().Services = []string{"log"} },
		"shorten it to 44":    func(n *node) { n.addService(strings.Repeat("x", 45)) },
		"cannot be printed":   func(n *node) { n.reader().Name = "a\nb" },
		"Mode must be":        func(n *node) { n.reader().Mode = 0 },
		"Rate must be":        func(n *node) { n.reader().Rate = 848 },
		"Security is nil":     func(n *node) { n.config.Services[0].Security = nil },
	} {
		inLayout(t, plainLLCP, func(t *testing.T, w *world) {
			w.start()
			spoil(w.door)
			if err := w.door.Update(w.door.config); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error with %q", err, want)
			}
			door, badge := w.open()
			pass(t, door, badge, []byte("as before"))
		})
	}
}

func TestEachUpdateDuringATapIsNoticed(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		door, _ := w.open()
		must(t, door.Close())
		w.door.addService("log")
		w.door.update()
		time.Sleep(time.Second)
		w.door.reader().Repeat = true
		w.door.update()
		door, badge := w.open()
		pass(t, door, badge, []byte("repeated"))
	})
}
