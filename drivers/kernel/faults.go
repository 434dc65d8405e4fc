package kernel

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// The kinds of fault that a caller may want to tell apart. A [*drivers.Fault]
// from this package matches one of them, by errors.Is, where it applies.
var (
	// ErrNoNFC means that the running kernel has no NFC subsystem.
	ErrNoNFC = errors.New("no /sys/class/nfc")
	// ErrBusy means that another program has the reader or a service name.
	ErrBusy = errors.New("busy")
)

func faultNoNFC() error {
	return &drivers.Fault{
		Cause: "the kernel has no NFC support loaded",
		Remedy: "attach the reader, and if its driver does not load, run `sudo modprobe nfc` and then the driver's module, " +
			"such as `sudo modprobe pn533_usb`; on a kernel built without CONFIG_NFC, use a libnfc: device",
		Err: ErrNoNFC,
	}
}

func faultNamespace() error {
	return &drivers.Fault{
		Cause: "the kernel offers NFC in its first network namespace only, and this process is in another",
		Remedy: "set PrivateNetwork=no with `sudo systemctl edit nfcsecd`; " +
			"give a container the host's network (`--network host`)",
	}
}

func faultSocket(err error) error {
	remedy := "see `sudo dmesg`, and the limit on open files (`ulimit -n`)"
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		remedy = "allow them: add RestrictAddressFamilies=AF_NFC AF_NETLINK with `sudo systemctl edit nfcsecd`"
	}
	return &drivers.Fault{Cause: "the sockets for the kernel's NFC cannot be opened", Remedy: remedy, Err: err}
}

func faultNoDevice(name string, present []Info) error {
	f := &drivers.Fault{
		Cause:  fmt.Sprintf("the kernel has no NFC device %q", name),
		Remedy: "attach the reader and load its driver, such as `sudo modprobe pn533_usb`; `ls /sys/class/nfc` lists the devices",
	}
	if len(present) > 0 {
		names := make([]string, len(present))
		for i, device := range present {
			names[i] = "kernel:" + device.StableName()
		}
		f.Remedy = "attach the reader, or set device to one that is there: " + strings.Join(names, ", ")
	}
	return f
}

func faultRemoved(device Info) error {
	return &drivers.Fault{
		Cause:  device.Name + " was removed",
		Remedy: "plug the reader in again, or load its driver; it is picked up when it returns",
	}
}

func faultBlocked(device Info) error {
	return &drivers.Fault{
		Cause:  device.Name + " is blocked by rfkill",
		Remedy: "run `sudo rfkill unblock nfc`; if `rfkill list nfc` shows a hard block, turn the radio switch on",
	}
}

func faultClaimed(device Info, pid int32) error {
	holder := "nfcsec in a container"
	if pid != 0 {
		holder = fmt.Sprintf("nfcsec (process %d)", pid)
	}
	return &drivers.Fault{
		Cause:  device.Name + " is in use by " + holder,
		Remedy: "name each reader once in the configuration, and run one daemon: `sudo systemctl stop nfcsecd` stops the system's",
		Err:    ErrBusy,
	}
}

func faultBusy(device Info) error {
	return &drivers.Fault{
		Cause:  device.Name + " is in use by another program",
		Remedy: "stop that program; the usual one is neard: `sudo systemctl disable --now neard`",
		Err:    ErrBusy,
	}
}

func faultNameTaken(device Info, service string) error {
	return &drivers.Fault{
		Cause:  fmt.Sprintf("another program listens on %q on %s", service, device.Name),
		Remedy: "stop that program; `sudo lsof | grep NFC_LLCP` lists those with NFC sockets",
		Err:    ErrBusy,
	}
}

func faultStalled(device Info, err error) error {
	remedy := "replug the reader or reload its driver; `sudo dmesg` may say what went wrong"
	if device.Module != "" {
		remedy = fmt.Sprintf("replug the reader, or run `sudo modprobe -r %[1]s && sudo modprobe %[1]s`", device.Module)
	}
	return &drivers.Fault{Cause: device.Name + " has stopped working", Remedy: remedy, Err: err}
}

func faultClosed(device Info) error {
	return &drivers.Fault{Cause: device.Name + " is closed", Remedy: "open it again"}
}

// explain turns the failure of a command into a fault.
func explain(device Info, err error) error {
	if _, ok := errors.AsType[*drivers.Fault](err); ok {
		return err
	}
	switch {
	case errors.Is(err, unix.EPERM):
		return &drivers.Fault{
			Cause: "using " + device.Name + " takes the capability CAP_NET_ADMIN, which this process lacks",
			Remedy: "add AmbientCapabilities=CAP_NET_ADMIN and CapabilityBoundingSet=CAP_NET_ADMIN with `sudo systemctl edit nfcsecd`; " +
				"outside systemd, run `sudo setcap cap_net_admin+ep $(command -v nfcsecd)`",
			Err: err,
		}
	case errors.Is(err, unix.ERFKILL), device.blocked():
		return faultBlocked(device)
	case errors.Is(err, unix.ENODEV):
		return faultRemoved(device)
	case errors.Is(err, unix.EBUSY):
		return faultBusy(device)
	}
	return faultStalled(device, err)
}
