// Package libnfc drives NXP PN53x readers through libnfc: a PN532 on a serial
// line, SPI or I²C, and USB readers such as the SCL3711 and the ACR122U.
//
// The library is called through cgo, and only in a build with the tag libnfc;
// [Describe] and [List] work in every build. The existing Go binding,
// clausecker/nfc, is not used because it lacks the three PN53x calls on which
// the target role rests: pn53x_transceive, pn53x_read_register and
// pn53x_write_register. This driver reaches the registers through the first,
// which lets it write several in one command.
//
// The library is never asked to look for readers, so no serial port is probed
// and no device that its configuration files or environment name is opened.
// Its log is off unless LIBNFC_LOG_LEVEL is set.
//
// The first Open installs a handler for SIGABRT, because the library aborts on
// some replies. It turns those aborts into a [drivers.Fault] and passes on
// every other SIGABRT.
package libnfc

import (
	"context"
	"errors"
	"fmt"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// Available reports whether this build has the library.
const Available = available

// Describe checks a connection string and returns what its reader can do,
// without touching it. An open USB reader may prove to do less: the string
// does not tell the model. Describe is safe for concurrent use.
//
// A connection string is one of:
//
//	pn532_uart:/dev/ttyAMA0[:BAUD]    likewise arygon and ACR122S
//	pn532_spi:/dev/spidev0.0[:HERTZ]
//	pn532_i2c:/dev/i2c-1
//	pn53x_usb                         the first free one; likewise acr122_usb, and usb for either
//	pn53x_usb:1-1.2                   the one in that socket, as [List] names it
//	pn53x_usb:001:005                 the one at that bus and address
func Describe(connstring string) (drivers.Capabilities, error) {
	a, err := parseAddress(connstring)
	if err != nil {
		return drivers.Capabilities{}, err
	}
	return a.capabilities(), nil
}

// Open opens a reader for the given mode, and holds it against every other
// Open, in any process, until it is closed. It is safe for concurrent use.
//
// The error is a [*drivers.Fault]. It matches [io/fs.ErrNotExist] if the
// reader is absent, [io/fs.ErrPermission] if this user may not have it, and
// [syscall.EBUSY] if someone else has.
func Open(connstring string, mode drivers.Mode) (drivers.Radio, error) {
	if !Available {
		return nil, &drivers.Fault{
			Cause:  "this build of nfcsec has no libnfc driver",
			Remedy: "build one that has: sudo apt-get install gcc pkg-config libnfc-dev && go build -tags libnfc -o bin/ ./cmd/...",
		}
	}
	return machine.open(connstring, mode, openLibrary)
}

func (h host) open(connstring string, mode drivers.Mode, openLib func(*reader) (library, error)) (drivers.Radio, error) {
	a, err := parseAddress(connstring)
	if err != nil {
		return nil, &drivers.Fault{Cause: err.Error(), Remedy: "correct the reader's device string"}
	}
	rd, held, err := h.take(a, mode)
	if err != nil {
		return nil, err
	}
	lib, err := openLib(rd)
	if err != nil {
		silent := errors.Is(err, errOpen)
		rd.release(held, silent)
		if silent {
			err = h.Silent(&rd.Reader)
		}
		return nil, err
	}
	return rd.start(lib, held, mode)
}

// start makes a radio of a reader that the library has opened.
func (rd *reader) start(lib library, held *node.Claim, mode drivers.Mode) (drivers.Radio, error) {
	ctx, c := context.Background(), newChip(lib, rd, held, mode)
	if err := c.setUp(ctx); err != nil {
		c.Close()
		return nil, err
	}
	config := pn53x.Config{Name: rd.String(), Capabilities: rd.caps, Mode: mode, PN531: rd.isPN531()}
	if rd.driver == driverPN53x {
		config.SwitchField = c.switchField
	}
	return pn53x.New(ctx, c, config)
}

// checkMode refuses a role that the reader cannot take.
func (rd *reader) checkMode(mode drivers.Mode) error {
	if mode != 0 && mode&^rd.caps.Modes == 0 {
		return nil
	}
	return &drivers.Fault{
		Cause:  fmt.Sprintf("%s cannot take the mode %q: it can only be an %s", rd, mode, rd.caps.Modes),
		Remedy: `set mode = "initiator", or use a PN532 or PN533 reader as the target`,
	}
}
