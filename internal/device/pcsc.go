package device

import (
	"errors"
	"fmt"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/pcsc"
)

// CheckAPDU says why the device can never work on a reader's carriers, if that is so:
// named is true if apdu is among them, and alone if it is the only one.
func (s Spec) CheckAPDU(named, alone bool) error {
	switch {
	case s.Driver == PCSC && !named:
		return errors.New(`a PC/SC reader reaches only phones and cards: set carrier = "apdu", or use a PN532 or PN533 reader for Linux badges`)
	case s.Driver == Kernel && alone:
		return errors.New(`the kernel cannot carry "apdu", since a card could crash it: drive the reader with device = "pcsc" or "libnfc:usb"`)
	}
	return nil
}

// CheckPosing says why the device cannot be a target on apdu, if that is so.
func (s Spec) CheckPosing() error {
	if s.Driver == UDP {
		return nil
	}
	return errors.New(`on "apdu" a target poses as a phone, which only a "udp:" device can: set mode = "initiator" to read phones, or carrier = "llcp" to be a badge`)
}

func fromPCSC(info pcsc.Info) Attached {
	return Attached{Place: info.Name, Model: info.Model(), Spec: Spec{PCSC, info.Name}, Modes: drivers.Initiator, PCSC: &info}
}

// wantsPCSC reports whether the pool may choose a PC/SC reader for the request.
func (r Request) wantsPCSC() bool {
	return r.Spec == Spec{Driver: PCSC} || r.Spec.Driver == Auto && r.APDU
}

// unfit says why a reader cannot serve the request, or is nil.
func (r Request) unfit(a Attached) *drivers.Fault {
	switch {
	case r.Spec.Driver == PCSC && a.PCSC == nil:
		return faultNoPCSC()
	case a.PCSC != nil && !r.wantsPCSC():
		return &drivers.Fault{Cause: fmt.Sprintf("%s reaches only phones and cards", a), Remedy: `add "apdu" to carrier, or use a PN532 or PN533 reader`}
	case a.Kernel != nil && r.APDUAlone:
		f := &drivers.Fault{Cause: fmt.Sprintf(`the kernel drives %s, and cannot carry "apdu"`, a), Remedy: "use another reader for phones"}
		if a.USB != nil && a.USB.Holder != "" {
			f.Remedy = "free it for pcscd or libnfc: " + remedyUnload(a.USB.Holder)
		}
		return f
	}
	return a.Unfit(r.Mode, r.DEP)
}

func faultNoPCSC() *drivers.Fault {
	return &drivers.Fault{
		Cause: "pcscd has no free reader that is known to be contactless",
		Remedy: `plug one in; nfcsec doctor lists those that pcscd has, and says if the kernel has taken one; ` +
			`name one that is not recognised, as in device = "pcsc:PART OF ITS NAME"`,
	}
}

// faultOfPCSC returns pcscd's fault, if that is why the seat has no reader.
func (s *seat) faultOfPCSC(now Survey) *drivers.Fault {
	f, failed := errors.AsType[*drivers.Fault](now.PCSCErr)
	if failed && (s.Spec.Driver == PCSC || s.home.PCSC != nil || s.wantsPCSC() && !s.settled() && !errors.Is(f, pcsc.ErrNoService)) {
		return f
	}
	return nil
}
