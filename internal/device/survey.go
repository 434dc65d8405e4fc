package device

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/drivers/pcsc"
)

// RemedyBuild says how to come by the libnfc driver.
const RemedyBuild = "build one that has: sudo apt-get install gcc pkg-config libnfc-dev && go build -tags libnfc -o bin/ ./cmd/..."

// USBFS is the kernel driver that stands for a program which has claimed a USB device.
const USBFS = "usbfs"

// A Host is a machine, as its drivers see it.
type Host struct {
	ListKernel func() ([]kernel.Info, error)
	ListUSB    func() ([]libnfc.Info, error)
	// ListPCSC may be nil, for a machine with no pcscd.
	ListPCSC func() ([]pcsc.Info, error)
	// Libnfc is true if the build has that driver.
	Libnfc bool
	Open   func(Spec, drivers.Mode) (drivers.Device, error)
}

// Local returns this machine.
func Local() Host {
	return Host{ListKernel: kernel.List, ListUSB: libnfc.List, ListPCSC: pcsc.List, Libnfc: libnfc.Available, Open: Spec.open}
}

// An Attached is one piece of hardware, however many drivers know it.
type Attached struct {
	// Place is its USB socket, or else the kernel's stable name. A replug does not change it.
	// pcscd tells only its name for a reader, so that has to do.
	Place string
	// Model is its make and model, as far as they show.
	Model string
	// Spec opens it through the one driver that can have it now.
	Spec  Spec
	Modes drivers.Mode
	// Fault says why that would be refused, as far as it shows from outside.
	Fault *drivers.Fault

	// Kernel and USB are what each driver knows of it. One may be nil.
	Kernel *kernel.Info
	USB    *libnfc.Info
	// PCSC is set in their place for a reader of pcscd's. USB may list the same hardware as held by a program.
	PCSC *pcsc.Info
}

// String names the reader for a person.
func (a Attached) String() string {
	if a.PCSC != nil {
		return fmt.Sprintf("the PC/SC reader %q", a.Place)
	}
	return fmt.Sprintf("the %s at %s", a.Model, a.Place)
}

// A Survey is what is attached at one moment.
type Survey struct {
	// Readers are in the order of their places, and then come pcscd's contactless ones.
	Readers []Attached
	// Slots are all that pcscd has.
	Slots []pcsc.Info
	// KernelErr, USBErr and PCSCErr say why a driver could not look.
	KernelErr, USBErr, PCSCErr error
}

// Survey lists the readers. It opens none, and never looks at a serial port:
// whatever is on one might take a probe for a command.
func (h Host) Survey() Survey { return h.survey(true) }

func (h Host) survey(withPCSC bool) Survey {
	var s Survey
	var viaKernel []kernel.Info
	var onUSB []libnfc.Info
	if withPCSC && h.ListPCSC != nil { // first, so that USB shows what it takes as it starts
		s.Slots, s.PCSCErr = h.ListPCSC()
	}
	viaKernel, s.KernelErr = h.ListKernel()
	onUSB, s.USBErr = h.ListUSB()

	for _, info := range viaKernel {
		s.Readers = append(s.Readers, fromKernel(info))
	}
	for _, info := range onUSB {
		if i := s.index(info.Socket); i >= 0 {
			s.Readers[i].USB, s.Readers[i].Model = &info, info.Name
			continue
		}
		a := Attached{
			Place: info.Socket, Model: info.Name, Spec: Spec{Libnfc, info.Connstring},
			Modes: info.Capabilities.Modes, Fault: info.Fault, USB: &info,
		}
		switch {
		case info.Holder != "" && info.Holder != USBFS:
			a.Fault = faultOutOfReach(a, s.KernelErr)
		case !h.Libnfc:
			a.Fault = &drivers.Fault{
				Cause:  fmt.Sprintf("no kernel driver has %s, and this build of nfcsec has no libnfc driver", a),
				Remedy: "load the kernel's: sudo modprobe pn533_usb; or " + RemedyBuild,
			}
			if info.Holder == USBFS { // which would stop either driver
				a.Fault = info.Fault
			}
		}
		s.Readers = append(s.Readers, a)
	}
	slices.SortStableFunc(s.Readers, func(a, b Attached) int { return cmp.Compare(a.Place, b.Place) })
	for _, info := range s.Slots {
		if info.Contactless {
			s.Readers = append(s.Readers, fromPCSC(info))
		}
	}
	return s
}

func fromKernel(info kernel.Info) Attached {
	a := Attached{
		Place: info.StableName(), Model: cmp.Or(info.Module, "simulated") + " reader",
		Spec: Spec{Kernel, info.StableName()}, Modes: info.Modes, Kernel: &info,
	}
	if info.Module == "" && info.Parent != "" {
		a.Model = "built-in reader"
	}
	if info.USB != nil {
		a.Place = filepath.Base(info.USB.Path)
	}
	return a
}

func (s Survey) index(place string) int {
	return slices.IndexFunc(s.Readers, func(a Attached) bool { return a.Place == place })
}

// faultOutOfReach explains a reader that a kernel module holds, but that is not among the kernel's devices.
func faultOutOfReach(a Attached, kernelErr error) *drivers.Fault {
	f := &drivers.Fault{
		Cause:  fmt.Sprintf("the kernel's %s module holds %s, but offers no NFC device for it", a.USB.Holder, a),
		Remedy: "free it for libnfc: " + remedyUnload(a.USB.Holder),
	}
	if why, ok := errors.AsType[*drivers.Fault](kernelErr); ok && !errors.Is(why, kernel.ErrNoNFC) {
		f.Cause = fmt.Sprintf("the kernel's %s module holds %s, and %s", a.USB.Holder, a, why.Cause)
		f.Remedy = why.Remedy + "; or " + f.Remedy
	}
	return f
}

// remedyUnload returns the command that takes a kernel module off its readers, now and after a restart.
func remedyUnload(module string) string {
	return fmt.Sprintf("echo 'blacklist %[1]s' | sudo tee -a /etc/modprobe.d/nfcsec-local.conf && sudo modprobe -r %[1]s", module)
}

// Unfit says why the reader cannot work in a mode or on the dep carrier, or is nil.
func (a Attached) Unfit(mode drivers.Mode, depCarrier bool) *drivers.Fault {
	switch {
	case a.Modes == 0:
		return &drivers.Fault{Cause: fmt.Sprintf("%s reads cards only: it has no NFC-DEP", a), Remedy: "use another reader"}
	case mode&^a.Modes != 0:
		return &drivers.Fault{
			Cause:  fmt.Sprintf("%s cannot be a target", a),
			Remedy: `set mode = "initiator", and let the peer be the target; or use a PN532 or PN533 reader`,
		}
	case depCarrier && a.Kernel != nil:
		f := &drivers.Fault{
			Cause:  fmt.Sprintf(`the kernel drives %s, and cannot carry "dep"`, a),
			Remedy: `set carrier = "llcp" at both ends`,
		}
		if a.USB != nil && a.USB.Holder != "" {
			f.Remedy += "; or free it for libnfc: " + remedyUnload(a.USB.Holder)
		}
		return f
	}
	return nil
}
