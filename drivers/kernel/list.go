package kernel

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// Info describes one of the kernel's NFC devices.
type Info struct {
	// Name is the kernel's name for it, such as nfc0. A replug may change it.
	Name string
	// Parent is the sysfs folder of the hardware behind it, such as a USB
	// interface or an I2C client. It is empty for a simulated device.
	Parent string
	// Module is the kernel module that drives Parent, if there is one.
	Module string
	// USB is the USB device above Parent, or nil if there is none.
	USB *USB
	// Modes holds the roles that it can take. It is zero if it reads cards only.
	Modes drivers.Mode

	index     uint32
	protocols uint32
	folder    string // in sysfs
}

// USB identifies a USB device.
type USB struct {
	// Path is its sysfs folder, with links resolved.
	Path string
	// Bus and Address are the two numbers of /dev/bus/usb/BBB/AAA, and of
	// libnfc's connection strings.
	Bus, Address int
	// Vendor and Product are its IDs.
	Vendor, Product uint16
	// Serial is the device's own claim, and empty for most readers.
	Serial string
}

// StableName returns a name for [Open] that outlasts replugs and restarts: that
// of the port the reader is on, such as 1-1.2:1.0. Failing that, it returns Name.
func (i Info) StableName() string {
	if i.Parent == "" {
		return i.Name
	}
	return filepath.Base(i.Parent)
}

// List returns the kernel's NFC devices, in the order of their numbers. It needs
// no privilege and disturbs no reader. Its error is a [*drivers.Fault].
func List() ([]Info, error) {
	c, err := dialControl()
	if err != nil {
		return nil, err
	}
	defer c.close()
	return list(c, "/sys")
}

func list(c commander, sysfs string) ([]Info, error) {
	reports, err := c.do(context.Background(), request{command: unix.NFC_CMD_GET_DEVICE, all: true})
	if err != nil {
		return nil, &drivers.Fault{Cause: "the kernel does not list its NFC devices", Remedy: "see `sudo dmesg`", Err: err}
	}
	devices := make([]Info, len(reports))
	for i, r := range reports {
		devices[i] = describe(r, sysfs)
	}
	slices.SortFunc(devices, func(a, b Info) int { return cmp.Compare(a.index, b.index) })
	return devices, nil
}

// describe adds what sysfs knows to a device's netlink report.
func describe(r report, sysfs string) Info {
	info := Info{Name: r.name, index: r.device, protocols: r.protocols, folder: filepath.Join(sysfs, "class/nfc", r.name)}
	if r.protocols&unix.NFC_PROTO_NFC_DEP_MASK != 0 {
		info.Modes = drivers.Both
	}
	parent, err := filepath.EvalSymlinks(filepath.Join(info.folder, "device"))
	if err != nil {
		return info
	}
	info.Parent = parent
	if module, err := os.Readlink(filepath.Join(parent, "driver/module")); err == nil {
		info.Module = filepath.Base(module)
	}
	for dir := parent; dir != "/" && info.USB == nil; dir = filepath.Dir(dir) {
		info.USB = readUSB(dir)
	}
	// The ACR122U's firmware keeps its PN532 from being a target.
	if usb := info.USB; usb != nil && usb.Vendor == 0x072f && usb.Product == 0x2200 {
		info.Modes &= drivers.Initiator
	}
	// This driver leaves discovery to the chip's InAutoPoll, which never listens.
	if info.Module == "pn532_uart" {
		info.Modes &= drivers.Initiator
	}
	return info
}

// readUSB returns nil unless dir is a USB device.
func readUSB(dir string) *USB {
	vendor, err := strconv.ParseUint(attribute(dir, "idVendor"), 16, 16)
	if err != nil {
		return nil
	}
	product, _ := strconv.ParseUint(attribute(dir, "idProduct"), 16, 16)
	usb := &USB{Path: dir, Vendor: uint16(vendor), Product: uint16(product), Serial: attribute(dir, "serial")}
	usb.Bus, _ = strconv.Atoi(attribute(dir, "busnum"))
	usb.Address, _ = strconv.Atoi(attribute(dir, "devnum"))
	return usb
}

// blocked reports whether rfkill forbids the device to send. The kernel itself
// does not stop one that is polling or linked.
func (i Info) blocked() bool {
	entries, _ := os.ReadDir(i.folder)
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
		dir := filepath.Join(i.folder, e.Name())
		return strings.HasPrefix(e.Name(), "rfkill") && (attribute(dir, "soft") == "1" || attribute(dir, "hard") == "1")
	})
}

// attribute returns a sysfs attribute, or "" if there is none.
func attribute(dir, name string) string {
	b, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(b))
}
