//go:build systemd

package systemd

import (
	"encoding/binary"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/test/usb"
)

// A relay hangs on line 12 of a model of the CP2108, a USB serial chip. The
// kernel's cp210x driver makes a gpiochip of it.
type relay struct {
	cable *usb.Cable

	mu     sync.Mutex
	latch  uint16
	levels string // each level that the line has changed to
}

func plugRelay(t *testing.T, latch uint16) *relay {
	t.Helper()
	r := &relay{latch: latch}
	sh(t, "modprobe cp210x")
	r.cable = usb.Plug(t, 1, usb.Device{
		Vendor: 0x10c4, Product: 0xea71, Manufacturer: "Silicon Labs", Name: "CP2108", Class: 0xff,
		Endpoints: []usb.Endpoint{{Address: usb.In | 1}, {Address: 1}}, Control: r.control,
	})
	await(t, "udevadm settle; compgen -G '/dev/gpiochip*'", "gpiochip")
	return r
}

func (r *relay) control(request usb.Request) ([]byte, bool) {
	const partNumber, readLatch, writeLatch, cp2108, line = 0x370b, 0x00c2, 0x37e1, 8, 12
	r.mu.Lock()
	defer r.mu.Unlock()
	switch le := binary.LittleEndian; request.Value {
	case partNumber:
		return []byte{cp2108, 0}, true
	case readLatch:
		return le.AppendUint16(nil, r.latch), true
	case writeLatch:
		mask, state, before := le.Uint16(request.Data), le.Uint16(request.Data[2:]), r.latch
		if r.latch = r.latch&^mask | state&mask; (r.latch^before)>>line&1 == 1 {
			r.levels += string(rune('0' + r.latch>>line&1))
		}
	}
	return make([]byte, request.Length), true
}

// want waits until the line has gone through exactly these levels since the last call.
func (r *relay) want(t *testing.T, levels string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		r.mu.Lock()
		got := r.levels
		if got == levels {
			r.levels = ""
		}
		r.mu.Unlock()
		if got == levels {
			return
		}
		if len(got) >= len(levels) || time.Now().After(deadline) {
			t.Fatalf("the line went through %q, want %q", got, levels)
		}
	}
}

// The relay is active low, and the chip starts with its lines low. The guide has the other polarity.
func TestTheUnitLocksTheDoor(t *testing.T) {
	const unit, unlocked, locked = "nfcsec-door@front", "0", "1"
	m := installed(t)
	provision(t)
	site{service: `allow_users = ["nfcsec-door"]`}.start(t)
	write(t, "/etc/nfcsec-door/members.csv", "badge\nbadge-1\n")
	write(t, "/etc/nfcsec-door/front.options", `OPTIONS="--relay /dev/relay:12 --active-low --pulse 10min"`)
	write(t, "/etc/udev/rules.d/99-relay.rules", `SUBSYSTEM=="gpio", SYMLINK+="relay", GROUP="nfcsec-door", MODE="0660"`+"\n")
	sh(t, "systemctl stop badge-app; udevadm control --reload")
	r := plugRelay(t, 0)
	sh(t, "systemctl start "+unit)
	r.want(t, locked)
	fails(t, "nfcsec door door --lock --relay 0:12", "another door")

	open := func() {
		t.Helper()
		sh(t, "nfcsec open door --socket "+badgeSocket+" --timeout 30s </dev/null", `"granted":true`)
		r.want(t, unlocked)
	}
	// With no restart, only the unit's last step can lock.
	dropIn(t, unit+".service", "Restart=no\nWatchdogSec=4s")
	for _, how := range []string{"stop", "kill --kill-who main -s KILL", "kill --kill-who main -s STOP"} {
		open()
		sh(t, "systemctl "+how+" "+unit)
		r.want(t, locked)
		sh(t, "systemctl restart "+unit)
	}

	// The door finds out by itself that the chip has gone, and takes it again when it is back.
	dropIn(t, unit+".service", "")
	r.cable.Unplug()
	await(t, m.journalctl("-u "+unit), "the relay does not answer")
	r = plugRelay(t, 0)
	r.want(t, locked)
	open()

	pid := property(t, unit, "MainPID")
	sh(t, "/var/lib/dpkg/info/nfcsec.postinst configure 0.0.0")
	r.want(t, locked)
	if now := property(t, unit, "MainPID"); now == pid || now == "0" {
		t.Errorf("the door was process %s, and after an upgrade is %s", pid, now)
	}
	sh(t, "systemctl stop "+unit)
}
