package kernel

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

func usbReader(name, port string) Info {
	return Info{Name: name, Parent: "/sys/devices/usb1/" + port, USB: &USB{Vendor: 0x04e6, Product: 0x5591}}
}

func TestNameFollowsItsReader(t *testing.T) {
	front, back := usbReader("nfc0", "1-1:1.0"), usbReader("nfc1", "1-2:1.0")
	type step struct {
		present []Info
		want    string
	}
	for _, c := range []struct {
		story, name string
		steps       []step
	}{
		{"renumbered", "nfc0", []step{{[]Info{front}, "nfc0"}, {nil, ""}, {[]Info{usbReader("nfc2", "1-1:1.0")}, "nfc2"}}},
		{"moved to another port", "nfc0", []step{{[]Info{front, back}, "nfc0"}, {[]Info{back, usbReader("nfc2", "1-3:1.0")}, "nfc2"}}},
		{"its neighbour is never taken for it", "nfc0", []step{
			{[]Info{front, back}, "nfc0"},
			{[]Info{back}, ""},
			{[]Info{front}, "nfc0"},
			{[]Info{usbReader("nfc0", "1-2:1.0")}, ""},
			{[]Info{usbReader("nfc0", "1-2:1.0"), usbReader("nfc1", "1-1:1.0")}, "nfc1"},
		}},
		{"two newcomers", "nfc0", []step{{[]Info{front}, "nfc0"}, {[]Info{usbReader("nfc1", "1-3:1.0"), usbReader("nfc2", "1-4:1.0")}, ""}}},
		{"never seen", "nfc0", []step{{[]Info{back}, ""}}},
		{"a port stays a port", "1-1:1.0", []step{
			{[]Info{front, back}, "nfc0"}, {[]Info{usbReader("nfc0", "1-3:1.0")}, ""}, {[]Info{usbReader("nfc5", "1-1:1.0")}, "nfc5"},
		}},
		{"simulated", "nfc1", []step{
			{[]Info{{Name: "nfc0"}, {Name: "nfc1"}}, "nfc1"}, {[]Info{{Name: "nfc2"}}, ""}, {[]Info{{Name: "nfc1"}, {Name: "nfc2"}}, "nfc2"},
		}},
	} {
		var r register
		for i, s := range c.steps {
			if got, ok := r.find(c.name, s.present); got.Name != s.want || ok != (s.want != "") {
				t.Errorf("%s, step %d: got %q, want %q", c.story, i+1, got.Name, s.want)
			}
		}
	}
}

func TestDescribeUSBReader(t *testing.T) {
	sysfs, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	device := filepath.Join(sysfs, "devices/usb1/1-2")
	parent := filepath.Join(device, "1-2:1.0")
	for _, err := range []error{
		os.MkdirAll(filepath.Join(parent, "driver"), 0o755),
		os.MkdirAll(filepath.Join(sysfs, "class/nfc/nfc4"), 0o755),
		os.Symlink(parent, filepath.Join(sysfs, "class/nfc/nfc4/device")),
		os.Symlink("../../module/pn533_usb", filepath.Join(parent, "driver/module")),
		os.WriteFile(filepath.Join(device, "idVendor"), []byte("072f\n"), 0o644),
		os.WriteFile(filepath.Join(device, "idProduct"), []byte("2200\n"), 0o644),
		os.WriteFile(filepath.Join(device, "busnum"), []byte("1\n"), 0o644),
		os.WriteFile(filepath.Join(device, "devnum"), []byte("17\n"), 0o644),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	info := describe(report{name: "nfc4", device: 4, protocols: unix.NFC_PROTO_NFC_DEP_MASK}, sysfs)
	want := USB{Path: device, Bus: 1, Address: 17, Vendor: 0x072f, Product: 0x2200}
	if info.USB == nil || *info.USB != want || info.Module != "pn533_usb" || info.StableName() != "1-2:1.0" {
		t.Fatalf("got %+v with %+v", info, info.USB)
	}
	if checkMode(info, drivers.Initiator) != nil || checkMode(info, drivers.Target) == nil || checkMode(info, drivers.Both) == nil {
		t.Errorf("an ACR122U has the modes %v, want initiator alone", info.Modes)
	}
	if tags := describe(report{name: "nfc5", protocols: unix.NFC_PROTO_MIFARE_MASK}, sysfs); checkMode(tags, drivers.Initiator) == nil {
		t.Error("a reader without NFC-DEP was accepted")
	}
}

func TestPN532OnASerialLineIsNoTarget(t *testing.T) {
	sysfs := t.TempDir()
	driver := filepath.Join(sysfs, "class/nfc/nfc0/device/driver")
	if err := errors.Join(os.MkdirAll(driver, 0o755), os.Symlink("../module/pn532_uart", driver+"/module")); err != nil {
		t.Fatal(err)
	}
	if info := describe(report{name: "nfc0", protocols: unix.NFC_PROTO_NFC_DEP_MASK}, sysfs); info.Modes != drivers.Initiator {
		t.Errorf("it has the modes %v", info.Modes)
	}
}
