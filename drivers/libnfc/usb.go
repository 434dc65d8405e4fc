package libnfc

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
)

// Info describes a USB reader that the library can drive.
type Info struct {
	// Connstring opens the reader. It names the socket, so it outlasts a replug.
	Connstring string
	// Name is the make and model.
	Name string
	// Socket is the reader's name under /sys/bus/usb/devices, such as 1-1.2.
	Socket string
	// Node is the device node, such as /dev/bus/usb/001/005.
	Node string
	// Holder is the kernel driver that has the reader: pn533_usb, say, or usbfs
	// if a program has. It is empty if the reader is free.
	Holder string
	// Capabilities are this model's.
	Capabilities drivers.Capabilities
	// Fault says why Open would be refused, as far as that shows from outside.
	Fault *drivers.Fault
}

// List returns the attached USB readers. It only reads sysfs: the library's own
// scan opens every reader, even one in use, and can be made to probe serial
// ports. A reader on a serial line, SPI or I²C cannot be found, and has to be
// named. List is safe for concurrent use.
func List() ([]Info, error) { return machine.list() }

func (h host) list() ([]Info, error) {
	readers, err := h.usbReaders()
	var infos []Info
	for _, rd := range readers {
		infos = append(infos, Info{
			Connstring: rd.driver + ":" + rd.socket, Name: rd.Name, Socket: rd.socket, Node: rd.Node,
			Holder: rd.Holder, Capabilities: rd.caps, Fault: h.Obstacle(&rd.Reader),
		})
	}
	return infos, err
}

type usbModel struct {
	driver, name string
	modes        drivers.Mode // where the model does less than its family
	maxFrame     int
}

// usbModels holds the readers that libnfc 1.8 knows, by vendor and product.
var usbModels = map[string]usbModel{
	"04cc:0531": {driverPN53x, "Philips PN531", 0, shortFrame},
	"054c:0193": {driverPN53x, "Sony PN531", 0, shortFrame},
	"04cc:2533": {driverPN53x, "NXP PN533", 0, 0},
	"04e6:5591": {driverPN53x, "SCM SCL3711", 0, 0},
	"04e6:5594": {driverPN53x, "SCM SCL3712", 0, 0},
	"1fd3:0608": {driverPN53x, "ASK LoGO", drivers.Initiator, 0},
	"054c:02e1": {driverPN53x, "Sony RC-S360", drivers.Initiator, 0}, // its firmware listens in a way of its own
	"072f:2200": {driverACR122, "ACS ACR122U", 0, 0},
	"072f:90cc": {driverACR122, "Touchatag", 0, 0},
	"072f:2214": {driverACR122, "ACS ACR1222", 0, 0},
}

func (h host) usbReaders() ([]*reader, error) {
	root := h.Path("/sys/bus/usb/devices")
	entries, err := os.ReadDir(root)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("listing USB devices: %w", err)
	}
	var readers []*reader
	for _, e := range entries {
		attribute := func(name string) string {
			b, _ := os.ReadFile(filepath.Join(root, e.Name(), name)) // an interface has none; a device may be leaving
			return strings.TrimSpace(string(b))
		}
		id := attribute("idVendor") + ":" + attribute("idProduct")
		model, ok := usbModels[id]
		if !ok {
			continue
		}
		a := address{family: families[model.driver], driver: model.driver, socket: e.Name()}
		a.modes, a.maxFrame = cmp.Or(model.modes, a.modes), cmp.Or(model.maxFrame, a.maxFrame)
		a.busNum, _ = strconv.Atoi(attribute("busnum"))
		a.unit, _ = strconv.Atoi(attribute("devnum"))
		if a.busNum == 0 || a.unit == 0 {
			continue
		}
		rd := a.reader(model.name)
		rd.USBID, rd.Socket, rd.Node = id, a.socket, h.Path(fmt.Sprintf("/dev/bus/usb/%03d/%03d", a.busNum, a.unit))
		if driver, err := os.Readlink(filepath.Join(root, e.Name()+":1.0", "driver")); err == nil {
			rd.Holder = filepath.Base(driver)
		}
		readers = append(readers, rd)
	}
	return readers, nil
}

// findUSB returns the readers that a matches. The choice is never left to the
// library, which takes the first USB device of any kind unless given an address.
func (h host) findUSB(a address) ([]*reader, error) {
	all, err := h.usbReaders()
	if err != nil {
		return nil, &drivers.Fault{Cause: "cannot look for USB readers", Remedy: "let the daemon read /sys/bus/usb", Err: err}
	}
	match := func(a address) (found []*reader) {
		for _, rd := range all {
			if (a.driver == driverAnyUSB || a.driver == rd.driver) &&
				(a.socket == "" || a.socket == rd.socket) &&
				(a.busNum == 0 || a.busNum == rd.busNum && a.unit == rd.unit) {
				found = append(found, rd)
			}
		}
		return found
	}
	found := match(a)
	// A replugged reader has a new address, in the socket where it was last seen.
	if socket := h.LastSocket(a.text); len(found) == 0 && socket != "" {
		found = match(address{driver: a.driver, socket: socket})
	}
	if len(found) == 0 {
		return nil, &drivers.Fault{
			Cause:  "no USB reader matches " + a.text,
			Remedy: "plug the reader in; nfcsec doctor lists those that are attached",
			Err:    fs.ErrNotExist,
		}
	}
	for _, rd := range found {
		rd.Address = a.text
	}
	return found, nil
}

// resetUSB has the kernel reset the port of the reader on fd, which is the nearest thing to a replug.
var resetUSB = func(fd int) {
	const usbdevfsReset = 'U'<<8 | 20
	_ = unix.IoctlSetInt(fd, usbdevfsReset, 0) // if that fails, the fault's remedy stands
}

// release lets go of a reader that the library has closed. One on USB that has stopped answering is reset first.
func (rd *reader) release(held *node.Claim, silent bool) {
	if silent && rd.bus == node.USB {
		held.Control(resetUSB)
	}
	held.Release()
}
