package pn532

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"example.com/nfcsec/drivers/internal/node"
)

// The clocks in hertz. The highest are the chip's own limits.
const (
	minClock               = 10_000
	defaultSPI, highestSPI = 1_000_000, 5_000_000
	defaultI2C, highestI2C = 100_000, 400_000
)

// An address is a node and a speed, which on a serial line is 0 unless it was given.
type address struct {
	path  string
	bus   node.Bus
	speed int
}

// The names under /dev/serial/by-path have colons too, but never end in one and a number.
var withSpeed = regexp.MustCompile(`^(.*):([^/.:_-]*)$`)

func parseAddress(text string) (address, error) {
	a, speed := address{path: text}, ""
	m := withSpeed.FindStringSubmatch(text)
	if m != nil {
		a.path, speed = m[1], m[2]
	}
	if !strings.HasPrefix(a.path, "/") || strings.ContainsFunc(a.path, unicode.IsControl) {
		return address{}, errors.New(`give the full path of the PN532's node, as in "pn532:/dev/serial0", "pn532:/dev/spidev0.0" or "pn532:/dev/i2c-1"`)
	}
	a.bus = busOf(a.path)
	if a.speed, _ = strconv.Atoi(speed); m != nil && a.speed == 0 {
		a.speed = -1 // which no bus takes
	}
	highest := highestSPI
	switch a.bus {
	case node.Serial:
		if usable := bauds[slices.Index(bauds, baseBaud):]; a.speed != 0 && !slices.Contains(usable, a.speed) {
			return address{}, fmt.Errorf("a PN532's serial line cannot have the speed %q: leave it out, or give one of %v", speed, usable)
		}
		return a, nil
	case node.SPI:
		a.speed = cmp.Or(a.speed, defaultSPI)
	default:
		a.speed, highest = cmp.Or(a.speed, defaultI2C), highestI2C
	}
	if a.speed < minClock || a.speed > highest {
		return address{}, fmt.Errorf("a PN532 at %s cannot have the clock %q: leave it out, or give %d to %d hertz", a.path, speed, minClock, highest)
	}
	return a, nil
}

// busOf goes by the name of the node, or of a link to it.
func busOf(path string) node.Bus {
	target, _ := filepath.EvalSymlinks(path) // an absent node is reported when it is opened
	for _, name := range []string{filepath.Base(target), filepath.Base(path)} {
		switch {
		case strings.HasPrefix(name, "spidev"):
			return node.SPI
		case strings.HasPrefix(name, "i2c-"):
			return node.I2C
		}
	}
	return node.Serial
}
