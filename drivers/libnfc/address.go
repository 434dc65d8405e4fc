package libnfc

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
)

// The longest frames. Readers that take at most 254 octets in one command have
// no room for a full frame, and the next size down is 192. Nor has I²C, where
// the library reads only 264 octets of a reply that then has up to 269.
const (
	fullFrame  = 254
	shortFrame = 192
)

// A family is one of the library's drivers. Only those with a PN53x behind them
// are here: pn53x_transceive would misread any other's state.
type family struct {
	bus      node.Bus
	modes    drivers.Mode
	maxFrame int
	latency  time.Duration // beyond a serial line's own time
	baud     int           // a serial line's default speed
	example  string
}

const (
	driverUART   = "pn532_uart"
	driverPN53x  = "pn53x_usb"
	driverACR122 = "acr122_usb"
	driverAnyUSB = "usb"
)

// The latencies allow for the way the library waits on each bus: it looks at SPI
// every 10 ms, and on I²C reads a whole buffer for every look.
var families = map[string]family{
	driverUART:   {node.Serial, drivers.Both, fullFrame, 10 * time.Millisecond, 115200, "/dev/ttyAMA0"},
	"arygon":     {node.Serial, drivers.Both, shortFrame, 10 * time.Millisecond, 9600, "/dev/ttyUSB0"},
	"ACR122S":    {node.Serial, drivers.Initiator, shortFrame, 10 * time.Millisecond, 9600, "/dev/ttyUSB0"},
	"pn532_spi":  {node.SPI, drivers.Both, fullFrame, 60 * time.Millisecond, 0, "/dev/spidev0.0"},
	"pn532_i2c":  {node.I2C, drivers.Both, shortFrame, 150 * time.Millisecond, 0, "/dev/i2c-1"},
	driverPN53x:  {node.USB, drivers.Both, fullFrame, 20 * time.Millisecond, 0, ""},
	driverACR122: {node.USB, drivers.Initiator, shortFrame, 60 * time.Millisecond, 0, ""},
	driverAnyUSB: {node.USB, drivers.Both, fullFrame, 60 * time.Millisecond, 0, ""},
}

// bauds are the speeds that the library can set. It ignores any other in silence.
var bauds = []int{9600, 19200, 38400, 57600, 115200, 230400, 460800}

// An address is a parsed connection string.
type address struct {
	family
	text   string
	driver string

	path  string // of the device node, off USB
	speed int    // 0 for the library's default

	socket       string // on USB; at most one of socket and busNum is set
	busNum, unit int
}

var (
	withSpeed  = regexp.MustCompile(`^(.*):([0-9]{1,9})$`)
	usbSocket  = regexp.MustCompile(`^[0-9]+-[0-9]+(\.[0-9]+)*$`)
	usbAddress = regexp.MustCompile(`^(0*[1-9][0-9]{0,2}):(0*[1-9][0-9]{0,2})$`)
)

func parseAddress(text string) (address, error) {
	driver, rest, _ := strings.Cut(text, ":")
	f, ok := families[driver]
	if !ok {
		return address{}, fmt.Errorf("libnfc connection string %q: it must start with a driver for PN53x readers: "+
			"pn532_uart, pn532_spi, pn532_i2c, pn53x_usb, acr122_usb, usb, arygon or ACR122S", text)
	}
	a := address{family: f, text: text, driver: driver, speed: f.baud}
	parse := a.parsePath
	if f.bus == node.USB {
		parse = a.parseUSB
	}
	if err := parse(rest); err != nil {
		return address{}, fmt.Errorf("libnfc connection string %q: %w", text, err)
	}
	return a, nil
}

func (a *address) parsePath(rest string) error {
	a.path = rest
	if m := withSpeed.FindStringSubmatch(rest); m != nil {
		a.path = m[1]
		a.speed, _ = strconv.Atoi(m[2]) // nine digits at most
	}
	switch {
	case !strings.HasPrefix(a.path, "/") || strings.ContainsFunc(a.path, unicode.IsControl):
		return fmt.Errorf("give the device's full path, as in %s:%s", a.driver, a.example)
	case a.bus == node.Serial && !slices.Contains(bauds, a.speed):
		return fmt.Errorf("the speed must be one of %v", bauds)
	case a.bus == node.I2C && a.speed != 0:
		return fmt.Errorf("nothing may follow the path, as in %s:%s", a.driver, a.example)
	}
	return nil
}

func (a *address) parseUSB(rest string) error {
	switch m := usbAddress.FindStringSubmatch(rest); {
	case m != nil:
		a.busNum, _ = strconv.Atoi(m[1]) // three digits at most
		a.unit, _ = strconv.Atoi(m[2])
	case usbSocket.MatchString(rest):
		a.socket = rest
	case rest != "":
		return fmt.Errorf("name a socket (%[1]s:1-1.2), a bus and address (%[1]s:001:005), or nothing (%[1]s)", a.driver)
	}
	return nil
}

func (a address) capabilities() drivers.Capabilities {
	c := drivers.Capabilities{Modes: a.modes, MaxRate: drivers.Rate424, MaxFrame: a.maxFrame, Latency: a.latency}
	if a.bus == node.Serial {
		// A target's two commands, each with its ACK and its reply, at ten bits an octet.
		const framing, bits = 60, 10
		c.Latency += time.Duration(2*c.MaxFrame+framing) * bits * time.Second / time.Duration(a.speed)
	}
	return c
}
