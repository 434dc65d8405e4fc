// Package device turns the device strings of a configuration into drivers, finds
// the attached readers, and shares them out among those that say "auto".
package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/drivers/pcsc"
	"example.com/nfcsec/drivers/pn532"
	"example.com/nfcsec/drivers/udp"
)

// The drivers, as a device string names them.
const (
	Kernel = "kernel"
	Libnfc = "libnfc"
	PCSC   = "pcsc"
	PN532  = "pn532"
	UDP    = "udp"
)

// Auto stands in a driver's place, and leaves the choice to a [Pool].
const Auto = "auto"

// A Spec is a parsed device string.
type Spec struct {
	Driver  string
	Address string
}

// Parse checks a device string without touching any device.
func Parse(s string) (Spec, error) {
	driver, address, _ := strings.Cut(strings.TrimSpace(s), ":")
	spec := Spec{strings.ToLower(driver), address}
	var err error
	switch spec.Driver {
	case Auto:
		if address != "" {
			err = errors.New(`nothing may follow "auto": remove the rest, or name a driver, as in "kernel:nfc0"`)
		}
	case Kernel:
		if address == "" {
			err = errors.New(`name the kernel's device, as in "kernel:nfc0"`)
		}
	case Libnfc:
		_, err = libnfc.Describe(address)
	case PCSC:
		spec.Address = strings.TrimSpace(address)
	case PN532:
		err = pn532.Check(address)
	case UDP:
		host, port, _ := net.SplitHostPort(address)
		if number, bad := strconv.ParseUint(port, 10, 16); bad != nil || number == 0 || host == "" {
			err = fmt.Errorf(`%q is not a host and a port: write "udp:127.0.0.1:54321"`, address)
		}
	default:
		err = fmt.Errorf(`there is no driver %q: write "auto", "kernel:nfc0", "pcsc", "pn532:/dev/serial0", "libnfc:CONNSTRING" or "udp:127.0.0.1:54321"`, driver)
	}
	return spec, err
}

// String returns the device string.
func (s Spec) String() string {
	if s.Chooses() {
		return s.Driver
	}
	return s.Driver + ":" + s.Address
}

// Chooses reports whether the string leaves the choice to a [Pool], as "auto" and a bare "pcsc" do.
func (s Spec) Chooses() bool { return s.Driver == Auto || s == Spec{Driver: PCSC} }

// Check says why the device can never work in a mode or on the dep carrier, if that is so.
func (s Spec) Check(mode drivers.Mode, depCarrier bool) error {
	if s.Driver == Kernel && depCarrier {
		return errors.New(`the kernel keeps NFC-DEP to itself: it neither shows the NFCID3s nor sends protected PDUs, so use "llcp" at both ends`)
	}
	if s.Driver == PCSC && mode&drivers.Target != 0 {
		return errors.New(`a PC/SC reader cannot be a target: set mode = "initiator"`)
	}
	if s.Driver == Libnfc {
		if can, err := libnfc.Describe(s.Address); err == nil && mode&^can.Modes != 0 {
			return fmt.Errorf(`this reader cannot be a target: set mode = "initiator", and let the peer be the target`)
		}
	}
	return nil
}

// Exclusive reports whether two readers with this device would be the same hardware.
func (s Spec) Exclusive() bool { return s.Driver != UDP && !s.Chooses() }

// Warning says why this build cannot open a device that another could, or is empty.
func (s Spec) Warning(depCarrier bool) string {
	switch {
	case libnfc.Available:
	case s.Driver == Libnfc:
		return "it will stay down, because this build has no libnfc driver; " + s.RemedyLibnfc()
	case s.Driver == Auto && depCarrier:
		return `it will stay down, because the carrier "dep" takes the libnfc driver, which this build lacks; ` + RemedyBuild
	}
	return ""
}

// RemedyLibnfc says how to have a libnfc: device in a build that lacks the driver.
func (s Spec) RemedyLibnfc() string {
	if strings.HasPrefix(s.Address, "pn532_") {
		return fmt.Sprintf("set device = %q, which every build has; or %s", Spec{PN532, s.Node()}, RemedyBuild)
	}
	return RemedyBuild
}

// Opener returns the way to open the device, for a program with only one reader.
// Several readers share a [Pool].
func (s Spec) Opener() drivers.Opener {
	pool := NewPool(Local(), nil)
	pool.Configure([]Request{{Spec: s}})
	return pool.Opener("")
}

func (s Spec) open(mode drivers.Mode) (drivers.Device, error) {
	switch s.Driver {
	case Kernel:
		return opened(kernel.Open(s.Address, mode))
	case Libnfc:
		return opened(libnfc.Open(s.Address, mode))
	case PCSC:
		return opened(pcsc.Open(s.Address))
	case PN532:
		return opened(pn532.Open(context.Background(), s.Address, mode)) // it has bounds of its own
	}
	return opened(udp.Open(s.Address, mode))
}

// opened keeps a nil pointer out of the interface.
func opened[D drivers.Device](device D, err error) (drivers.Device, error) {
	if err != nil {
		return nil, err
	}
	return device, nil
}
