package door

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/warthog618/go-gpiocdev"
)

// An Address names a GPIO line as CHIP:LINE. It is a pflag.Value.
type Address struct{ chip, line string }

// Set takes a chip's name, number or path, and a line's number or name.
func (a *Address) Set(text string) error {
	i := strings.LastIndex(text, ":")
	chip, line := strings.TrimSpace(text[:max(i, 0)]), strings.TrimSpace(text[i+1:])
	if chip == "" || line == "" {
		return errors.New("want a chip and a line, such as gpiochip0:12; gpioinfo lists them")
	}
	if _, err := strconv.ParseUint(chip, 10, 16); err == nil {
		chip = "gpiochip" + chip
	}
	if !filepath.IsAbs(chip) {
		chip = "/dev/" + chip
	}
	a.chip, a.line = chip, line
	return nil
}

// String returns "" for no address.
func (a *Address) String() string { return strings.TrimPrefix(a.chip+":"+a.line, ":") }

// Type names the value in a command's help.
func (*Address) Type() string { return "CHIP:LINE" }

// OpenRelay takes a line as an output, locked from the first moment.
func OpenRelay(a Address, activeLow bool, pulse time.Duration) (*Relay, error) {
	l, err := a.request(activeLow)
	if err == nil {
		return &Relay{line: l, pulse: pulse}, nil
	}
	remedy := "gpioinfo lists the chips and their lines"
	switch {
	case errors.Is(err, fs.ErrPermission):
		remedy = fmt.Sprintf("give user %d's group the chip, with a udev rule", os.Geteuid())
	case errors.Is(err, syscall.EBUSY):
		remedy = "another door, program or driver has the line, and gpioinfo shows which"
	}
	return nil, fmt.Errorf("the relay %s: %w; %s", &a, err, remedy)
}

func (a Address) request(activeLow bool) (*gpiocdev.Line, error) {
	// A udev rule can give a USB chip a name that lasts, but the library follows no link.
	path, err := filepath.EvalSymlinks(a.chip)
	if err != nil {
		return nil, errors.New("there is no such chip")
	}
	chip, err := gpiocdev.NewChip(path, gpiocdev.WithConsumer("nfcsec door"))
	if errors.Is(err, gpiocdev.ErrNotCharacterDevice) || err != nil && !strings.HasPrefix(path, "/dev/") {
		return nil, errors.New("this is not a GPIO chip")
	} else if err != nil {
		return nil, err
	}
	defer chip.Close()
	offset, err := strconv.Atoi(a.line)
	if err != nil {
		offset, err = chip.FindLine(a.line)
	}
	if err != nil || offset < 0 || offset >= chip.Lines() {
		return nil, fmt.Errorf("the chip has no such line, only 0 to %d", chip.Lines()-1)
	}
	polarity := gpiocdev.AsActiveHigh
	if activeLow {
		polarity = gpiocdev.AsActiveLow
	}
	return chip.RequestLine(offset, polarity, gpiocdev.AsOutput(0))
}
