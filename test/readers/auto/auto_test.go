//go:build kernel

package auto_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/vm/guest"
)

func reader(name, device, mode, service string) string {
	return rig.Reader(name, device, mode, "llcp", false) + fmt.Sprintf("services = [%q]\n", service)
}

func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in:\n%s", word, text)
		}
	}
}

func wantExit(t *testing.T, cmd *exec.Cmd, want int, words ...string) string {
	t.Helper()
	p, status := rig.Run(t, cmd)
	if status != want {
		t.Errorf("%s: exit status %d, want %d:\n%s%s", p, status, want, p.Stdout(), p.Log())
	}
	wantWords(t, p.Stdout(), words...)
	return p.Stdout()
}

// awaitState waits until the reader with the given index shows the word, as its device or in its fault.
func awaitState(d *rig.Daemon, index int, word string) {
	d.WaitStatus(fmt.Sprintf("reader %d showing %q", index, word), func(s api.Status) bool {
		r := s.Readers[index]
		return strings.Contains(r.Found+r.Cause+r.Remedy, word)
	})
}

func doctor(t *testing.T, args ...string) *exec.Cmd {
	return rig.Command(t, "nfcsec", append([]string{"doctor"}, args...)...)
}

func asUser(cmd *exec.Cmd, groups ...uint32) *exec.Cmd {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 1000, Gid: 1000, Groups: groups}}
	return cmd
}

func TestWithNoReaderAndNoNFCTheDaemonLivesAndAttachesOneWhenItComes(t *testing.T) {
	bareMachine(t)
	site, field := rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	door := conformance.StartEnd(t, "[[reader]]\nname = 'front'\n"+reader("back", field, "initiator", "door")+site.Service("door", "sender", "psk", ""))
	awaitState(door.Daemon, 0, "no reader is attached")
	wantExit(t, door.Nfcsec("doctor"), 1, `"front" is down: no reader is attached`, "no NFC support")

	badge := conformance.StartEnd(t, reader("coil", field, "target", "door")+site.Service("door", "recipient", "psk", ""))
	conformance.Open(t, door, badge, "door", nil).Close()
	badge.Stop()
	time.Sleep(10 * time.Second)
	if log := door.Log(); strings.Count(log, "no NFC") != 1 || strings.Count(log, "no reader is attached") != 1 {
		t.Errorf("each should be said once:\n%s", log)
	}

	// A second daemon finds the first reader taken, and goes on to the next.
	must(t, guest.Load("nfcsim"))
	awaitState(door.Daemon, 0, "kernel:nfc0")
	badge = conformance.StartEnd(t, reader("coil", "auto", "target", "door")+site.Service("door", "recipient", "psk", ""))
	conformance.Open(t, door, badge, "door", &client.Options{Reader: "front"}).Close()
	wantExit(t, door.Nfcsec("doctor"), 0, `nfcsecd, as "front"`, "another nfcsecd")
}

func TestReadersThatTheModuleHoldsKeepTheirNamesThroughAReplug(t *testing.T) {
	p := newPair(t)
	p.plug(scl3711, "1-1", "1-2")
	service := rig.NewSite(t).Service("door", "sender", "psk", "")
	d := conformance.StartEnd(t, reader("front", "auto", "initiator", "door")+reader("back", "auto", "target", "door")+
		reader("third", "auto", "initiator", "door")+service)
	awaitLinked := func(front, back string) {
		t.Helper()
		awaitState(d.Daemon, 0, "kernel:"+front+":1.0")
		awaitState(d.Daemon, 1, "kernel:"+back+":1.0")
		awaitState(d.Daemon, 2, "belongs to another")
		d.WaitStatus("a link", func(s api.Status) bool { return s.Readers[0].PeerPresent && s.Readers[1].PeerPresent })
	}
	awaitLinked("1-1", "1-2")
	wantExit(t, d.Nfcsec("doctor"), 1, "SCM SCL3711", `nfcsecd, as "back"`, `"third" is down`)

	p.unplug()
	awaitState(d.Daemon, 0, "at 1-1 has gone")
	awaitState(d.Daemon, 1, "at 1-2 has gone")
	p.plug(scl3711, "1-2", "1-1") // with new addresses, and each other's numbers in the kernel
	awaitLinked("1-1", "1-2")
}

func TestAutoLeavesANamedReaderToItsName(t *testing.T) {
	newPair(t).plug(scl3711, "1-1", "1-2")
	d := rig.StartDaemon(t, reader("front", "auto", "initiator", "door")+reader("back", "kernel:1-1:1.0", "target", "door")+
		rig.NewSite(t).Service("door", "sender", "psk", ""))
	d.WaitUp()
	awaitState(d, 0, "kernel:1-2:1.0")
	if strings.Contains(d.Log(), "reader down") {
		t.Error(d.Log())
	}
}

func TestAReaderThatCannotBeATargetSaysSoAtTheStart(t *testing.T) {
	newPair(t).plug(acr122u, "1-1", "1-2")
	d := rig.StartDaemon(t, reader("coil", "auto", "target", "door")+rig.NewSite(t).Service("door", "recipient", "psk", ""))
	awaitState(d, 0, "ACR122U at 1-1 cannot be a target")
	d.Stop()
	wantExit(t, doctor(t, "--self-test"), 1, "neither reader can be a target")
}

func TestTheProgramThatHoldsAReaderIsNamed(t *testing.T) {
	bareMachine(t)
	node, err := os.Open(plugUSB(t, "1-1", acr122u, 2, "usbfs"))
	must(t, err)
	defer node.Close()
	d := rig.StartDaemon(t, reader("front", "auto", "initiator", "door")+rig.NewSite(t).Service("door", "sender", "psk", ""))

	// Any program that waits will do for pcscd.
	name := filepath.Join(rig.Dir(t), "pcscd")
	must(t, os.Symlink("/bin/nfcsec", name))
	cmd := exec.Command(name, "monitor", "--socket", d.Socket)
	cmd.ExtraFiles = []*os.File{node}
	pcscd := rig.Start(t, cmd)
	node.Close()

	holder, remedy := fmt.Sprintf(`"pcscd" (process %d)`, pcscd.PID()), "systemctl disable --now pcscd.socket"
	awaitState(d, 0, holder)
	awaitState(d, 0, remedy)
	wantExit(t, doctor(t), 1, "ACS ACR122U", "held by "+holder, remedy)
}

func TestNotPermittedIsToldApartFromBusy(t *testing.T) {
	bareMachine(t)
	write(t, "/etc/passwd", "door:x:1000:1000::/:/bin/false", 0o644)
	write(t, "/etc/group", "door:x:1000:\nplugdev:x:46:", 0o644)
	t.Cleanup(func() { os.Remove("/etc/passwd"); os.Remove("/etc/group") })
	node := plugUSB(t, "1-1", scl3711, 2, "")
	must(t, os.Chown(node, 0, 46))
	must(t, os.Chmod(node, 0o660))

	out := wantExit(t, asUser(doctor(t)), 1, "user door is not permitted to open "+node+" (group plugdev, mode 0660)",
		"sudo usermod -aG plugdev door", `ATTR{idVendor}=="04e6", ATTR{idProduct}=="5591", GROUP="door"`)
	if strings.Contains(out, "held by") {
		t.Error(out)
	}
	if out := wantExit(t, asUser(doctor(t), 46), 1, "no libnfc driver"); strings.Contains(out, "not permitted") {
		t.Error(out)
	}

	// With the package's account there, even root's doctor judges by that.
	write(t, "/etc/passwd", "nfcsec:x:999:999::/:/bin/false", 0o644)
	write(t, "/etc/group", "nfcsec:x:999:", 0o644)
	wantExit(t, doctor(t), 1, "user nfcsec is not permitted", "94-nfcsec.rules", `GROUP="nfcsec"`)
}

func TestDoctorAndSelfTestOnTheKernelsReaders(t *testing.T) {
	bareMachine(t)
	must(t, guest.Load("nfcsim"))
	wantExit(t, doctor(t), 0, "kernel:nfc0", "kernel:nfc1")
	wantExit(t, asUser(doctor(t)), 1, "CAP_NET_ADMIN", "setcap")
	wantExit(t, asUser(doctor(t, "--self-test")), 1, "run the self-test with sudo")
	t.Log(wantExit(t, doctor(t, "--self-test", "--size", "3000"), 0, "kernel:nfc0 polls kernel:nfc1", "kernel:nfc1 polls kernel:nfc0"))

	switches, _ := filepath.Glob("/sys/class/nfc/nfc1/rfkill*/soft")
	for _, file := range switches {
		write(t, file, "1", 0)
	}
	wantExit(t, doctor(t), 1, "nfc1 is blocked", "sudo rfkill unblock nfc")
}

func TestLookingForAReaderLeaksNoDescriptor(t *testing.T) {
	newPair(t)
	plugUSB(t, "1-1", acr122u, 2, "usbfs")
	d := rig.StartDaemon(t, reader("front", "auto", "initiator", "door")+rig.NewSite(t).Service("door", "sender", "psk", ""))
	// The fewest of several looks, since a try has some open.
	descriptors := func() (fewest int) {
		for range 5 {
			time.Sleep(700 * time.Millisecond)
			entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.PID()))
			must(t, err)
			if fewest == 0 || len(entries) < fewest {
				fewest = len(entries)
			}
		}
		return fewest
	}
	before := descriptors()
	time.Sleep(time.Minute)
	if after := descriptors(); after > before {
		t.Errorf("descriptors went from %d to %d", before, after)
	}
}
