package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/printable"
)

func newReader(spec device.Spec, model string, modes drivers.Mode) Reader {
	r := Reader{Device: spec.String(), Model: model, Modes: []string{}, Carriers: []string{}}
	for _, mode := range []drivers.Mode{drivers.Initiator, drivers.Target} {
		if modes&mode != 0 {
			r.Modes = append(r.Modes, mode.String())
		}
	}
	if modes != 0 && spec.CheckAPDU(false, false) == nil {
		r.Carriers = carriers(spec)
	}
	if modes != 0 && spec.CheckAPDU(true, true) == nil {
		r.Carriers = append(r.Carriers, "apdu")
	}
	return r
}

// carriers returns those between Linux computers that all the devices have.
func carriers(specs ...device.Spec) []string {
	if slices.ContainsFunc(specs, func(s device.Spec) bool { return s.Check(drivers.Initiator, true) != nil }) {
		return []string{"llcp"}
	}
	return []string{"llcp", "dep"}
}

func (e *examination) daemonReaders() []client.ReaderStatus {
	if e.status == nil {
		return nil
	}
	return e.status.Readers
}

// userOf returns the daemon's reader that has a open.
func userOf(a device.Attached, readers []client.ReaderStatus) (name string, ok bool) {
	for _, r := range readers {
		spec := inUse(r)
		if r.Up && a.PCSC == nil && spec.Driver == a.Spec.Driver && spec.Names(a) && (a.Kernel != nil || a.USB.Holder == device.USBFS) {
			return r.Name, true
		}
	}
	return "", false
}

func heldByDaemon(reader string) string { return fmt.Sprintf("nfcsecd, as %q", reader) }

// checkAttached lists the readers. An obstacle is only a note if a daemon runs and has no need of that reader.
func (e *examination) checkAttached(named []device.Spec) {
	wanted := slices.Clone(named)
	for _, r := range e.daemonReaders() {
		if !r.Up {
			wanted = append(wanted, inUse(r))
		}
	}
	for _, a := range e.survey.Readers {
		if _, ours := userOf(a, e.daemonReaders()); a.PCSC != nil || !ours && e.drivenByPCSC(a, wanted) {
			continue
		}
		reader := newReader(a.Spec, a.Model, a.Modes)
		if a.USB != nil {
			reader.Node = a.USB.Node
		}
		var faults []*drivers.Fault
		if name, ok := userOf(a, e.daemonReaders()); ok {
			reader.Holder = heldByDaemon(name)
		} else if a.Kernel != nil {
			reader.Holder, faults = e.kernelObstacles(a)
		} else {
			reader.Holder, faults = e.usbObstacles(a)
		}
		e.Readers = append(e.Readers, reader)

		level := Note
		if e.status == nil && len(named) == 0 ||
			slices.ContainsFunc(wanted, func(s device.Spec) bool { return s.Driver == device.Auto || s.Names(a) }) {
			level = Problem
		}
		for _, f := range faults {
			e.addFault("reader", level, f)
		}
	}
	if len(e.survey.Readers) == 0 && e.status == nil && len(named) == 0 {
		e.addf("reader", Problem, "plug one in; a reader on a serial line, SPI or I2C is never probed, so name it: "+
			"nfcsec doctor pn532:/dev/serial0", "no reader is attached")
	}
}

func (e *examination) kernelObstacles(a device.Attached) (holder string, faults []*drivers.Fault) {
	name := a.Kernel.Name
	add := func(remedy, format string, args ...any) {
		faults = append(faults, &drivers.Fault{Cause: fmt.Sprintf(format, args...), Remedy: remedy})
	}
	if a.Kernel.Module != "" {
		holder = "the kernel's " + a.Kernel.Module + " module"
	}
	if f := a.Unfit(drivers.Initiator, false); f != nil {
		return holder, []*drivers.Fault{f}
	}
	if e.marked(name) {
		holder = "another nfcsecd"
		add("examine that daemon by naming its socket with --socket, or stop it", "%s is in use by another nfcsecd", name)
	} else if p, ok := e.running("neard"); ok {
		holder = p.String()
		add("sudo systemctl disable --now neard", "%s takes the kernel's readers, %s among them", p, name)
	}
	switches, _ := filepath.Glob(e.path("/sys/class/nfc/" + name + "/rfkill*"))
	for _, dir := range switches {
		if attribute(dir, "hard") == "1" {
			add("turn the machine's radio switch on", "%s is blocked by a switch (rfkill)", name)
		}
		if attribute(dir, "soft") == "1" {
			add("sudo rfkill unblock nfc", "%s is blocked by rfkill", name)
		}
	}
	if e.status == nil && !e.User.NetAdmin { // a daemon that runs speaks for itself
		add("sudo setcap cap_net_admin+ep $(command -v nfcsecd); the systemd unit grants it by itself",
			"the kernel's readers take the capability CAP_NET_ADMIN, which user %s lacks", e.User.Name)
	}
	return holder, faults
}

func (e *examination) usbObstacles(a device.Attached) (holder string, faults []*drivers.Fault) {
	switch {
	case a.USB.Holder == device.USBFS:
		var f *drivers.Fault
		holder, f = e.holderOf(a.USB.Node, true)
		faults = append(faults, f)
	case a.USB.Holder != "":
		return "the kernel's " + a.USB.Holder + " module", []*drivers.Fault{a.Fault}
	case !e.Libnfc:
		faults = append(faults, a.Fault)
	}
	if f := e.checkAccess(a.USB.Node, a.Place); f != nil && e.status == nil {
		faults = append(faults, f)
	}
	return holder, faults
}

// checkNamed covers the devices that no survey finds: the daemon's, and the caller's.
func (e *examination) checkNamed(named []device.Spec) {
	for _, r := range e.daemonReaders() {
		if spec := inUse(r); spec.Node() != "" {
			e.checkWired(spec, &r)
			named = slices.DeleteFunc(slices.Clone(named), func(s device.Spec) bool { return s.Same(spec) })
		}
	}
	for _, spec := range named {
		i := slices.IndexFunc(e.survey.Readers, spec.Names)
		switch {
		case spec.Node() != "":
			e.checkWired(spec, nil)
		case spec.Driver == device.PCSC: // see checkPCSC
		case spec.Driver == device.UDP:
			e.Readers = append(e.Readers, newReader(spec, "simulated field", drivers.Both))
		case i < 0 && (spec.Driver != device.Auto || len(e.survey.Readers) == 0):
			e.addf("reader", Problem, "plug it in, or name one that is listed", "no attached reader matches %s", spec)
		case i >= 0 && e.survey.Readers[i].Spec.Driver != spec.Driver:
			a := e.survey.Readers[i]
			e.addf("reader", Problem, fmt.Sprintf("set device = %q", a.Spec), "%s means %s, which only the %s driver can have now", spec, a, a.Spec.Driver)
		}
	}
}

// checkWired looks at the node of a reader on a serial line, SPI or I²C, without opening it.
func (e *examination) checkWired(spec device.Spec, user *client.ReaderStatus) {
	reader := newReader(spec, "PN532", drivers.Both)
	if spec.Driver == device.Libnfc {
		can, _ := libnfc.Describe(spec.Address) // Parse has checked it
		family, _, _ := strings.Cut(spec.Address, ":")
		reader = newReader(spec, family+" reader", can.Modes)
	}
	defer func() { e.Readers = append(e.Readers, reader) }()

	node, err := filepath.EvalSymlinks(spec.Node())
	reader.Node = node
	var held *drivers.Fault
	if user != nil && user.Up {
		reader.Holder = heldByDaemon(user.Name)
	} else if err == nil {
		reader.Holder, held = e.holderOf(node, false)
	}
	// The daemon has the node open at each try, and from its sandbox sees no other holder.
	if held != nil && (user == nil || !strings.HasPrefix(reader.Holder, `"nfcsecd"`)) {
		e.addFault("reader", Problem, held)
	}
	if user != nil {
		return
	}
	if spec.Driver == device.Libnfc && !e.Libnfc {
		e.addf("libnfc", Problem, spec.RemedyLibnfc(), "%s takes the libnfc driver, which this build lacks", spec)
	}
	info, statErr := os.Stat(node)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		e.addf("reader", Problem, "plug the reader in, correct the path, or switch its bus on (on a Raspberry Pi: sudo raspi-config)",
			"there is no %s", spec.Node())
	case err != nil:
		e.addf("reader", Problem, "correct the path, or run sudo nfcsec doctor", "%v", err)
	case statErr == nil && info.Mode()&fs.ModeCharDevice == 0:
		e.addf("reader", Problem, "name the reader's node under /dev", "%s is not a device", node)
	default:
		if f := e.checkAccess(node, ""); f != nil {
			e.addFault("reader", Problem, f)
		}
	}
}

// checkDrivers says which drivers there are. The lack of one is a problem only of a reader that needs it.
func (e *examination) checkDrivers() {
	f, failed := errors.AsType[*drivers.Fault](e.survey.KernelErr)
	switch {
	case errors.Is(e.survey.KernelErr, kernel.ErrNoNFC):
		e.addf("kernel", Note, "", "the kernel has no NFC support loaded; only kernel: devices need it")
	case failed:
		e.addFault("kernel", Note, f)
	default:
		e.addf("kernel", Good, "", "the kernel has NFC support")
	}
	e.checkBlacklist()
	if e.Libnfc {
		e.addf("libnfc", Good, "", "this build has the libnfc driver")
	} else {
		e.addf("libnfc", Note, "", "this build has no libnfc driver; only libnfc: devices need it")
	}
	if e.survey.USBErr != nil {
		e.addf("libnfc", Problem, "sudo nfcsec doctor", "%v", e.survey.USBErr)
	}
}

var blacklisting = regexp.MustCompile(`(?m)^blacklist\s+(nfc|pn533|pn533_usb)\s*$`)

// checkBlacklist explains why the kernel has no reader, where Debian's libnfc6 or an operator has seen to that.
func (e *examination) checkBlacklist() {
	if slices.ContainsFunc(e.survey.Readers, func(a device.Attached) bool { return a.Kernel != nil }) {
		return
	}
	files, _ := filepath.Glob(e.path("/etc/modprobe.d/*.conf"))
	for _, file := range files {
		if blacklisting.MatchString(attribute(filepath.Split(file))) {
			e.addf("kernel", Note, `only if you want the kernel driver: sudo sed -i -E 's/^blacklist\s+(nfc|pn533)/#&/' `+printable.ShellWord(file)+
				" && sudo modprobe pn533_usb", "%s keeps the kernel's NFC modules from loading, which leaves USB readers to libnfc", file)
		}
	}
}
