package libnfc

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
)

// A testHost is a machine made of files in a folder.
type testHost struct {
	host
	t *testing.T
}

func newTestHost(t *testing.T) testHost { return testHost{host{node.NewHost(t.TempDir())}, t} }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (h testHost) file(path, content string) {
	check(h.t, os.MkdirAll(filepath.Dir(h.Path(path)), 0o755))
	check(h.t, os.WriteFile(h.Path(path), []byte(content+"\n"), 0o660))
}

func (h testHost) link(path, target string) {
	check(h.t, os.MkdirAll(filepath.Dir(h.Path(path)), 0o755))
	os.Remove(h.Path(path))
	check(h.t, os.Symlink(target, h.Path(path)))
}

func (h testHost) plug(socket, id string, unit int, holder string) {
	vendor, product, _ := strings.Cut(id, ":")
	dir := "/sys/bus/usb/devices/" + socket
	for name, value := range map[string]string{"idVendor": vendor, "idProduct": product, "busnum": "1", "devnum": fmt.Sprint(unit)} {
		h.file(dir+"/"+name, value)
	}
	h.file(fmt.Sprintf("/dev/bus/usb/001/%03d", unit), "")
	if holder != "" {
		h.link(dir+":1.0/driver", "../../bus/usb/drivers/"+holder)
	}
}

// try opens a reader, and returns the string that the library was given.
func (h testHost) try(connstring string, mode drivers.Mode) (given string, radio drivers.Radio, err error) {
	radio, err = h.open(connstring, mode, func(rd *reader) (library, error) {
		given = rd.connstring()
		return &fakeLibrary{}, nil
	})
	if err == nil {
		h.t.Cleanup(func() { radio.Close() })
	} else if given != "" {
		h.t.Errorf("%s was refused after the library had opened it", connstring)
	}
	return given, radio, err
}

func (h testHost) wantOpen(connstring string, mode drivers.Mode, want string) drivers.Radio {
	h.t.Helper()
	given, radio, err := h.try(connstring, mode)
	if err != nil || given != want {
		h.t.Fatalf("%s opened %q, %v; want %s", connstring, given, err, want)
	}
	return radio
}

func wantFault(t *testing.T, err, is error, words ...string) {
	t.Helper()
	fault, ok := errors.AsType[*drivers.Fault](err)
	if !ok || is != nil && !errors.Is(err, is) {
		t.Fatalf("got %v, want a fault that is %v", err, is)
	}
	for _, word := range words {
		if !strings.Contains(fault.Cause+" "+fault.Remedy, word) {
			t.Errorf("no %q in %q, %q", word, fault.Cause, fault.Remedy)
		}
	}
}

const (
	keyboard = "046d:c31c"
	acr122u  = "072f:2200"
	scl3711  = "04e6:5591"
)

func TestListFindsReadersAndWhoHasThem(t *testing.T) {
	h := newTestHost(t)
	if infos, err := h.list(); err != nil || len(infos) != 0 {
		t.Fatalf("with no USB: %v, %v", infos, err)
	}
	h.plug("1-1", keyboard, 2, "usbhid")
	h.plug("1-2", acr122u, 3, "")
	h.plug("1-3.1", scl3711, 4, "pn533_usb")
	infos, err := h.list()
	if err != nil || len(infos) != 2 {
		t.Fatalf("%+v, %v", infos, err)
	}
	if i := infos[0]; i.Connstring != "acr122_usb:1-2" || i.Fault != nil || i.Capabilities.Modes != drivers.Initiator || i.Capabilities.MaxFrame != 192 {
		t.Errorf("%+v", i)
	}
	if i := infos[1]; i.Connstring != "pn53x_usb:1-3.1" || i.Holder != "pn533_usb" || i.Node != h.Path("/dev/bus/usb/001/004") {
		t.Errorf("%+v", i)
	}
	wantFault(t, infos[1].Fault, syscall.EBUSY, "modprobe -r pn533_usb")
}

func TestEachOpenTakesAnotherFitReader(t *testing.T) {
	h := newTestHost(t)
	_, _, err := h.try("usb", drivers.Initiator)
	wantFault(t, err, fs.ErrNotExist, "plug")

	h.plug("1-1", keyboard, 2, "")
	h.plug("1-2", acr122u, 3, "")
	_, _, err = h.try("usb", drivers.Target)
	wantFault(t, err, nil, "ACR122U", "only be an initiator")

	h.plug("1-3", scl3711, 4, "")
	h.wantOpen("usb", drivers.Both, "pn53x_usb:001:004")
	if c := h.wantOpen("usb", drivers.Initiator, "acr122_usb:001:003").Capabilities(); c.MaxFrame != 192 {
		t.Errorf("the ACR122U has %+v", c)
	}
	_, _, err = h.try("acr122_usb:1:3", drivers.Initiator)
	wantFault(t, err, syscall.EBUSY, "this process")
}

func TestUSBReaderIsFoundAtItsNewAddress(t *testing.T) {
	h := newTestHost(t)
	for _, connstring := range []string{"pn53x_usb", "pn53x_usb:1-2", "pn53x_usb:001:005"} {
		h.plug("1-2", scl3711, 5, "")
		h.wantOpen(connstring, drivers.Both, "pn53x_usb:001:005").Close()
		h.plug("1-2", scl3711, 6, "")
		h.wantOpen(connstring, drivers.Both, "pn53x_usb:001:006").Close()
	}
}

func TestSerialAdapterIsFoundUnderItsNewNumber(t *testing.T) {
	h := newTestHost(t)
	const socket = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0"
	a, err := parseAddress("pn532_uart:" + h.Path("/dev/ttyUSB0"))
	check(t, err)
	for _, name := range []string{"ttyUSB0", "ttyUSB1"} {
		h.file("/dev/"+name, "")
		h.link(socket, "../../"+name)
		found, err := h.findNode(a)
		if err != nil || filepath.Base(found[0].Node) != name {
			t.Fatalf("found %v, %v; want %s", found, err, name)
		}
		found[0].Bus = node.USB // which lets an ordinary file be claimed
		held, err := h.Claim(&found[0].Reader)
		check(t, err)
		held.Release()
		check(t, os.Remove(h.Path("/dev/"+name)))
	}
	_, err = h.findNode(a)
	wantFault(t, err, fs.ErrNotExist, "ttyUSB0 is absent")
}

func TestReaderThatPcscdHasIsLeftAlone(t *testing.T) {
	h := newTestHost(t)
	h.plug("1-2", acr122u, 3, "usbfs")
	_, _, err := h.try("acr122_usb", drivers.Initiator)
	wantFault(t, err, syscall.EBUSY, "another program", "fuser", "pcscd.socket")

	h.file("/proc/99999999/comm", "pcscd")
	h.link("/proc/99999999/fd/7", h.Path("/dev/bus/usb/001/003"))
	_, _, err = h.try("acr122_usb", drivers.Initiator)
	wantFault(t, err, syscall.EBUSY, `"pcscd" (process 99999999)`, "systemctl disable --now pcscd.socket")
}

func TestNotPermittedNamesNodeGroupAndRule(t *testing.T) {
	h := newTestHost(t)
	h.plug("1-2", acr122u, 3, "")
	readers, err := h.usbReaders()
	check(t, err)
	fault := h.Explain(&readers[0].Reader, syscall.EACCES)
	wantFault(t, fault, fs.ErrPermission, "/dev/bus/usb/001/003", "(group ", `ATTR{idVendor}=="072f", ATTR{idProduct}=="2200", GROUP=`)
	if errors.Is(fault, syscall.EBUSY) {
		t.Error("not permitted passes for busy")
	}
}

func TestOrdinaryFileIsNotWrittenTo(t *testing.T) {
	h := newTestHost(t)
	h.file("/notes", "keep")
	_, _, err := h.try("pn532_uart:"+h.Path("/notes"), drivers.Initiator)
	wantFault(t, err, nil, "not a device")
}

func TestModelThatCannotBeATargetIsRefused(t *testing.T) {
	for id, name := range map[string]string{acr122u: "ACR122U", "054c:02e1": "RC-S360", "1fd3:0608": "LoGO"} {
		h := newTestHost(t)
		h.plug("1-2", id, 3, "")
		_, _, err := h.try("usb", drivers.Target)
		wantFault(t, err, nil, name, "only be an initiator")
	}
}
