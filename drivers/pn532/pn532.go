// Package pn532 drives NXP's PN532 on a serial line, SPI or I²C, with no C library.
//
// It raises a serial line to the fastest speed that works, slows it down again if
// it proves noisy, and leaves it at 115200 baud. On SPI and I²C it asks the chip
// whether it is ready, so the interrupt line need not be wired.
package pn532

import (
	"context"
	"fmt"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// Check checks an address without opening anything. It is safe for concurrent use.
//
// An address is the path of a device node, whose name shows the bus, and perhaps a speed:
//
//	/dev/serial0[:BAUD]       the fastest to try; by default 921600
//	/dev/spidev0.0[:HERTZ]    the clock; by default 1000000
//	/dev/i2c-1[:HERTZ]        the clock that the system has set; by default 100000
func Check(address string) error {
	_, err := parseAddress(address)
	return err
}

// Open opens the chip at an address for the given mode, and holds it against every other
// Open, in any process, until it is closed. It is safe for concurrent use. The radio is
// a [drivers.CardPoller] too, and outlives ctx.
//
// The error is that of ctx, or a [*drivers.Fault]. That matches [io/fs.ErrNotExist] if the
// node is absent, [io/fs.ErrPermission] if this user may not have it, and
// [syscall.EBUSY] if someone else has.
func Open(ctx context.Context, address string, mode drivers.Mode) (drivers.Radio, error) {
	a, err := parseAddress(address)
	if err != nil {
		return nil, &drivers.Fault{Cause: err.Error(), Remedy: "correct the reader's device string"}
	}
	if mode == 0 || mode&^drivers.Both != 0 {
		return nil, &drivers.Fault{Cause: fmt.Sprintf("there is no %v", mode), Remedy: `use "initiator", "target" or "both"`}
	}
	host, rd := node.Machine, &node.Reader{Address: address, Driver: "pn532", Name: "PN532", Bus: a.bus, Path: a.path}
	if err := host.Trace(rd); err != nil {
		return nil, err
	}
	held, err := host.Claim(rd)
	if err != nil {
		return nil, err
	}
	b, err := openBus(a, rd, held)
	if err != nil {
		held.Release()
		return nil, host.Explain(rd, err)
	}
	c := newChip(b, rd, held)
	if err := c.setUp(ctx); err != nil {
		c.Close()
		return nil, err
	}
	can := drivers.Capabilities{Modes: drivers.Both, MaxRate: drivers.Rate424, MaxFrame: maxAirFrame, Latency: c.latency()}
	return pn53x.New(ctx, c, pn53x.Config{Name: rd.String(), Capabilities: can, Mode: mode})
}

func openBus(a address, rd *node.Reader, held *node.Claim) (bus, error) {
	switch a.bus {
	case node.SPI:
		return openSPI(held, a.speed)
	case node.I2C:
		return openI2C(held, a.speed)
	}
	if a.speed == 0 {
		a.speed = defaultCeiling(node.Machine, rd.Node)
	}
	if a.speed > baseBaud { // wiring that fails outright at a higher speed leaves the chip out of reach there
		rd.Setting = fmt.Sprintf(`; if it is, keep the line slow with device = "pn532:%s:%d"`, a.path, baseBaud)
	}
	return openUART(held, a.speed)
}
