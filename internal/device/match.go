package device

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// Names reports whether the device string could mean a reader, through whichever
// driver holds that now. A string such as "libnfc:usb" could mean several.
func (s Spec) Names(a Attached) bool {
	switch {
	case s.Driver == PCSC:
		return s.Address != "" && a.PCSC != nil && a.PCSC.Matches(s.Address)
	case s.Driver == Kernel && a.Kernel != nil:
		return s.Address == a.Kernel.Name || s.Address == a.Kernel.StableName()
	case s.Driver == Kernel:
		socket, _, _ := strings.Cut(s.Address, ":") // its module may be about to bind
		return socket == a.Place
	case s.Driver != Libnfc || a.USB == nil:
		return false
	}
	family, where, _ := strings.Cut(s.Address, ":")
	if family != "usb" && !strings.HasPrefix(a.USB.Connstring, family+":") {
		return false
	}
	busText, unitText, byAddress := strings.Cut(where, ":")
	if !byAddress {
		return where == "" || where == a.Place
	}
	bus, _ := strconv.Atoi(busText) // Parse has checked both
	unit, _ := strconv.Atoi(unitText)
	return strings.HasSuffix(a.USB.Node, fmt.Sprintf("/%03d/%03d", bus, unit))
}

// vague reports whether the string leaves the choice among USB readers to the driver.
func (s Spec) vague() bool {
	_, where, _ := strings.Cut(s.Address, ":")
	return s.Driver == PCSC || s.Driver == Libnfc && where == ""
}

// listed reports whether the string names the kind of reader that a survey finds.
func (s Spec) listed() bool {
	family, _, _ := strings.Cut(s.Address, ":")
	return s.Driver == Kernel || s.Driver == PCSC || s.Driver == Libnfc && strings.HasSuffix(family, "usb")
}

var speedSuffix = regexp.MustCompile(`:[0-9]+$`)

// Node returns the path that the string gives for a reader on a serial line, SPI or I²C, or "".
func (s Spec) Node() string {
	if s.Driver == PN532 {
		return speedSuffix.ReplaceAllString(s.Address, "")
	}
	if s.Driver != Libnfc || s.listed() {
		return ""
	}
	_, path, _ := strings.Cut(s.Address, ":")
	return speedSuffix.ReplaceAllString(path, "")
}

// Same reports whether two strings are equal, or lead to one node.
func (s Spec) Same(other Spec) bool {
	if s == other || s.Node() == "" || other.Node() == "" {
		return s == other
	}
	a, errA := filepath.EvalSymlinks(s.Node())
	b, errB := filepath.EvalSymlinks(other.Node())
	return errA == nil && errB == nil && a == b
}
