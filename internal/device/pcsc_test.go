package device

import (
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/pcsc"
)

const (
	picc1 = "ACS ACR122U PICC Interface 00 00"
	picc2 = "ACS ACR1252 Dual Reader [ACR1252 Dual Reader PICC] 01 00"
)

// pcscd adds a pcscd to a site's machine. It has a token, and the contactless slots that are named.
type pcscd struct {
	names []string
	err   error
	asked int
}

func (d *pcscd) join(s *site, b *bench) {
	s.host.ListPCSC = func() ([]pcsc.Info, error) {
		if d.asked++; d.err != nil {
			return nil, d.err
		}
		infos := []pcsc.Info{{Name: "A YubiKey 02 00"}}
		for _, name := range d.names {
			infos = append(infos, pcsc.Info{Name: name, Contactless: true})
		}
		return infos, nil
	}
	s.host.Open = func(spec Spec, mode drivers.Mode) (drivers.Device, error) {
		if spec.Driver != PCSC {
			return b.open(spec, mode)
		}
		return &fakeDevice{fakeReader: &fakeReader{socket: spec.Address}, bench: b, driver: PCSC}, nil
	}
}

func phones(t *testing.T, name, device string) Request {
	r := named(t, name, device)
	r.APDU, r.APDUAlone = true, true
	return r
}

func TestAutoAsksPCSCOnlyForAPDU(t *testing.T) {
	b, d := new(bench), &pcscd{names: []string{picc1}}
	s := newSite(t, b, auto("a", drivers.Initiator))
	d.join(s, b)
	if s.wantDown("a", "no reader is attached"); d.asked != 0 {
		t.Error("pcscd was started for a reader that has no apdu")
	}
	s.configure(auto("a", drivers.Initiator), phones(t, "b", "auto"), phones(t, "c", "auto"))
	s.wantDown("a", "only phones and cards")
	s.wantOpen("b", PCSC, picc1)
	s.wantDown("c", "belongs to another") // and not the token
}

func TestAPDUAloneLeavesTheKernelsReader(t *testing.T) {
	b := new(bench)
	b.plug("1-1", acr122u, "pn533_usb")
	s := newSite(t, b, phones(t, "a", "auto"))
	s.wantDown("a", `cannot carry "apdu"`, "pcscd or libnfc", "modprobe -r pn533_usb")
}

func TestBarePCSCKeepsToItsOwnReader(t *testing.T) {
	b, d := new(bench), &pcscd{names: []string{picc1, picc2}}
	b.plug("1-1", scl3711, "")
	s := newSite(t, b, phones(t, "a", "pcsc"), phones(t, "b", "pcsc:acr122u"), phones(t, "c", "pcsc"))
	d.join(s, b)
	s.wantDown("c", "no free reader")
	s.wantOpen("a", PCSC, picc2)
	if got := s.Found("a"); got != "pcsc:"+picc2 {
		t.Errorf("found %q", got)
	}

	d.err = &drivers.Fault{Cause: "pcscd is not running", Remedy: "start it", Err: pcsc.ErrNoService}
	s.wantDown("a", "pcscd is not running")
	renumbered := strings.Replace(picc2, "01 00", "00 00", 1)
	d.err, d.names = nil, []string{renumbered}
	s.wantDown("c", "no free reader")
	s.wantOpen("a", PCSC, renumbered)
}

func TestWhatPCSCAndTheKernelCannotCarry(t *testing.T) {
	reader, kernel := Spec{PCSC, "ACR"}, Spec{Kernel, "nfc0"}
	for _, err := range []error{reader.CheckAPDU(false, false), reader.Check(drivers.Both, false), kernel.CheckAPDU(true, true)} {
		if err == nil {
			t.Error("an impossible reader passed")
		}
	}
	for _, err := range []error{reader.CheckAPDU(true, false), reader.Check(drivers.Initiator, false), kernel.CheckAPDU(true, false)} {
		if err != nil {
			t.Error(err)
		}
	}
}
