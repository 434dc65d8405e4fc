//go:build libnfc

package pn53x_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

var libnfcSerial = libnfcOn(pn532.Serial)

func init() { hosts = append(hosts, libnfcSerial) }

func libnfcOn(bus pn532.Bus) host {
	return host{
		name: "libnfc", bus: bus, tags: []string{"libnfc"}, prefix: "libnfc:" + map[pn532.Bus]string{pn532.Serial: "pn532_uart:", pn532.SPI: "pn532_spi:"}[bus],
	}
}

// The library's own SPI driver reads a reply in pieces, in a way that was found on a real chip.
func TestLibrarysSPIDriverTakesTheModelForAPN532(t *testing.T) {
	t.Parallel()
	p := libnfcOn(pn532.SPI).newPair(t)
	p.activate(drivers.Rate106)
	p.changeRate(drivers.Rate106, drivers.Rate424)
	for _, n := range []int{3, 100, 251, 254} {
		p.echo(n)
	}
}

// onlyDevice returns an environment in which libnfc's tools see chip, and look for no other reader.
func onlyDevice(chip *pn532.Chip) []string {
	return append(os.Environ(), "LIBNFC_DEVICE="+chip.Connstring(), "LIBNFC_AUTO_SCAN=false", "LIBNFC_INTRUSIVE_SCAN=false")
}

func TestStatusOnWhichTheLibraryAbortsIsOnlyAFault(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	p := h.newPair(t)
	p.activate(drivers.Rate106)
	p.initiatorChip.Set(pn532.BadStatus)
	p.targetChip.Set(pn532.BadStatus)
	_, err := p.initiator.Exchange(p.ctx, unhex(t, "d40680"), time.Millisecond)
	wantFault(t, err, "status")
	_, err = p.target.Receive(p.ctx, answerWait)
	wantFault(t, err, "status")
	p.initiator.Close()
	p.target.Close()

	p.initiatorChip.Set(pn532.Healthy)
	p.targetChip.Set(pn532.Healthy)
	p.initiator, p.target = h.openRadio(t, p.initiatorChip, drivers.Initiator), h.openRadio(t, p.targetChip, drivers.Target)
	p.activate(drivers.Rate106)
}

func TestOtherUserOfLibnfcIsNamedAndLeftAlone(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	chip := h.startChip(t, rig.FreeUDP(t))
	cmd := exec.Command("nfc-emulate-forum-tag2")
	cmd.Env = onlyDevice(chip)
	holder := rig.Start(t, cmd)
	holder.Until("listening", func() bool { return chip.Commands()[pn532.TgInitAsTarget] > 0 })

	before := commandsOf(chip)
	_, err := libnfc.Open(chip.Connstring(), drivers.Initiator)
	wantError(t, err, syscall.EBUSY)
	wantFault(t, err, "nfc-emulate")
	if commandsOf(chip) != before {
		t.Error("the refused open talked to the chip")
	}

	holder.Signal(syscall.SIGKILL)
	holder.Wait()
	h.openRadio(t, chip, drivers.Initiator)
}

func TestMarkOfAKilledProgramDoesNotBarThePort(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	chip := h.startChip(t, rig.FreeUDP(t))
	fd, err := unix.Open(chip.Path(), unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	check(t, err)
	defer unix.Close(fd)
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	check(t, err)
	settings.Iflag |= 1 << 31
	check(t, unix.IoctlSetTermios(fd, unix.TCSETS, settings))
	h.openRadio(t, chip, drivers.Initiator)
}

// This uses up the process's descriptors, so it runs alone.
func TestReaderReopensWhenAllLowDescriptorsAreTaken(t *testing.T) {
	h := libnfcSerial
	chip := h.startChip(t, rig.FreeUDP(t))
	h.openRadio(t, chip, drivers.Initiator).Close()
	for range 3 {
		for fd := 0; fd < 1024; {
			var err error
			fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
			check(t, err)
			defer unix.Close(fd)
		}
		radio := h.openRadio(t, chip, drivers.Initiator)
		_, err := radio.Poll(patient(t), drivers.Rate106)
		wantError(t, err, drivers.ErrTimeout)
		radio.Close()
	}
}

func TestNfcListSeesTheModelAndACardOnIt(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	field := rig.FreeUDP(t)
	chip := h.startChip(t, field)
	presentCard(t, field)
	var out string
	// It polls once, which the card can miss on a busy machine.
	rig.Eventually(t, "a listing with a card", func() bool {
		cmd := exec.Command("nfc-list")
		cmd.Env = onlyDevice(chip)
		out = strings.Join(strings.Fields(rig.Output(t, cmd)), " ")
		return strings.Contains(out, "ISO14443A")
	})
	for _, want := range []string{"opened", "ATQA (SENS_RES): 00 44", "UID (NFCID1): 04 11 22 33 44 55 66", "SAK (SEL_RES): 20"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in: %s", want, out)
		}
	}
}

func TestReaderThatCannotBeATargetIsRefusedAtStart(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	dir := rig.Dir(t)
	path := filepath.Join(dir, "nfcsecd.toml")
	config := fmt.Sprintf("socket = %q\n", filepath.Join(dir, "d.sock")) +
		rig.Reader("kiosk", "libnfc:acr122_usb:99-9", "target", "llcp", false) + rig.NewSite(t).Service("door", "sender", "psk", "")
	check(t, os.WriteFile(path, []byte(config), 0o600))
	p, status := rig.Run(t, exec.Command(filepath.Join(rig.Build(t, h.tags...), "nfcsecd"), "--config", path))
	if log := p.Log(); status != 2 || !strings.Contains(log, "target") || !strings.Contains(log, "initiator") {
		t.Errorf("exit status %d: %s", status, log)
	}
}

func TestLibrarysOwnSettingsOpenNoOtherReader(t *testing.T) {
	h := libnfcSerial
	named, other := h.startChip(t, rig.FreeUDP(t)), h.startChip(t, rig.FreeUDP(t))
	t.Setenv("LIBNFC_DEVICE", other.Connstring())
	t.Setenv("LIBNFC_DEFAULT_DEVICE", other.Connstring())
	rig.StartDaemon(t, rig.Reader("a", h.device(named), "initiator", "llcp", false)+rig.NewSite(t).Service("door", "sender", "psk", ""), h.tags...).WaitUp()
	if commandsOf(named) == 0 || commandsOf(other) != 0 {
		t.Errorf("the named reader got %d commands, and the other %d", commandsOf(named), commandsOf(other))
	}
}

func TestAbortFromOutsideStillEndsTheDaemon(t *testing.T) {
	t.Parallel()
	h := libnfcSerial
	chip := h.startChip(t, rig.FreeUDP(t))
	d := rig.StartDaemon(t, rig.Reader("a", h.device(chip), "target", "llcp", false)+rig.NewSite(t).Service("door", "sender", "psk", ""), h.tags...)
	d.Stop()
	// The dump that follows is wanted here, so it is kept from the rig.
	var dump bytes.Buffer
	cmd := exec.Command(filepath.Join(rig.Build(t, h.tags...), "nfcsecd"), "--config", d.Config)
	cmd.Stderr = &dump
	listens := chip.Commands()[pn532.TgInitAsTarget]
	p := rig.Start(t, cmd)
	p.Until("listening", func() bool { return chip.Commands()[pn532.TgInitAsTarget] > listens+1 })
	p.Signal(syscall.SIGABRT)
	if status := p.Wait(); status == 0 || !strings.Contains(dump.String(), "SIGABRT") {
		t.Errorf("exit status %d: %s", status, &dump)
	}
}
