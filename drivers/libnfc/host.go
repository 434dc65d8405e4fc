package libnfc

import (
	"fmt"
	"strings"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
)

// A reader is an address that has been traced to a device node.
type reader struct {
	address
	node.Reader
	caps drivers.Capabilities
}

func (a address) reader(name string) *reader {
	rd := &reader{a, node.Reader{Address: a.text, Driver: a.driver, Name: name, Bus: a.bus, Path: a.path}, a.capabilities()}
	if a.bus == node.Serial {
		rd.Setting = fmt.Sprintf(" at %d baud", a.speed)
	}
	return rd
}

func (rd *reader) isPN531() bool { return rd.USBID == "04cc:0531" || rd.USBID == "054c:0193" }

// connstring is what the library is given.
func (rd *reader) connstring() string {
	switch {
	case rd.bus == node.USB:
		return fmt.Sprintf("%s:%03d:%03d", rd.driver, rd.busNum, rd.unit)
	case rd.speed != 0:
		return fmt.Sprintf("%s:%s:%d", rd.driver, rd.Node, rd.speed)
	}
	return rd.driver + ":" + rd.Node
}

// A host finds the readers that the library can drive.
type host struct{ *node.Host }

var machine = host{node.Machine}

// take claims the first reader that a matches and that is fit and free.
func (h host) take(a address, mode drivers.Mode) (*reader, *node.Claim, error) {
	find := h.findNode
	if a.bus == node.USB {
		find = h.findUSB
	}
	readers, err := find(a)
	for _, rd := range readers {
		if unfit := rd.checkMode(mode); unfit != nil {
			if err == nil {
				err = unfit
			}
			continue
		}
		var c *node.Claim
		if c, err = h.Claim(&rd.Reader); err == nil {
			return rd, c, nil
		}
	}
	return nil, nil, err
}

// findNode follows links here, because the library cuts a path at its first
// colon, and the names under /dev/serial/by-path have several.
func (h host) findNode(a address) ([]*reader, error) {
	rd := a.reader(a.driver + " reader")
	if err := h.Trace(&rd.Reader); err != nil {
		return nil, err
	}
	if strings.Contains(rd.Node, ":") {
		return nil, &drivers.Fault{Cause: "libnfc cannot open " + rd.Node + ", which has a colon in it", Remedy: "name the node under /dev"}
	}
	return []*reader{rd}, nil
}
