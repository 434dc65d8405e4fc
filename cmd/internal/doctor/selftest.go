package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/internal/device"
)

// A SelfTest runs channels between two readers that lie on each other.
type SelfTest struct {
	// Devices holds the two, or is empty to take the two that are attached.
	Devices []device.Spec
	// Size is the length of the message that goes each way.
	Size int
	// Timeout bounds the wait for the readers to find each other.
	Timeout time.Duration
	// Progress, if set, hears of each round as it ends.
	Progress func(Round)
}

// An Outcome is what a self-test saw.
type Outcome struct {
	OK     bool    `json:"ok"`
	Rounds []Round `json:"rounds"`
	// Skipped says which role assignments the readers do not allow.
	Skipped []string `json:"skipped,omitempty"`
	// Error and Remedy are set if the test could not begin.
	Error  string `json:"error,omitempty"`
	Remedy string `json:"remedy,omitempty"`
}

// Check says what is wrong with the settings. Run needs them right.
func (t SelfTest) Check() error {
	switch {
	case len(t.Devices) != 0 && len(t.Devices) != 2,
		slices.ContainsFunc(t.Devices, func(s device.Spec) bool { return s.Driver == device.Auto }):
		return errors.New("name two devices by their drivers, or none to take the two that are attached")
	case slices.ContainsFunc(t.Devices, func(s device.Spec) bool { return s.Driver == device.PCSC }):
		return errors.New("a PC/SC reader reaches only phones and cards, and not a second reader: try it with a phone")
	case len(t.Devices) == 2 && (t.Devices[0].Node() != "" || t.Devices[0].Driver == device.Kernel) && t.Devices[0].Same(t.Devices[1]):
		return errors.New("both names mean the same reader: it takes two")
	case t.Size < 1 || t.Size > client.MaxMessage:
		return fmt.Errorf("the size must be from 1 to %d octets", client.MaxMessage)
	case t.Timeout <= 0:
		return errors.New("the timeout must be above zero")
	}
	return nil
}

// Run tries each role assignment and carrier that the two readers allow.
func (t SelfTest) Run(ctx context.Context, m Machine) *Outcome {
	o := &Outcome{Rounds: []Round{}}
	m.ListPCSC = nil // asking would start pcscd, which might take one of the two
	survey := m.Survey()
	pair, err := t.choose(ctx, m, survey)
	if err != nil {
		o.Error, o.Remedy = describe(err)
		return o
	}
	for _, ends := range [][2]device.Spec{pair, {pair[1], pair[0]}} {
		if modesOf(ends[1], survey)&drivers.Target == 0 {
			o.Skipped = append(o.Skipped, fmt.Sprintf("%s cannot be a target", ends[1]))
			continue
		}
		for _, carrier := range carriers(pair[:]...) {
			round := t.play(ctx, m.Host, ends, carrier)
			if ctx.Err() != nil {
				o.Error = "interrupted"
				return o
			}
			if o.Rounds = append(o.Rounds, round); t.Progress != nil {
				t.Progress(round)
			}
		}
	}
	if len(o.Rounds) == 0 {
		o.Error, o.Remedy = "neither reader can be a target", "use a PN532 or PN533 reader for one of the two"
	}
	o.OK = o.Error == "" && !slices.ContainsFunc(o.Rounds, func(r Round) bool { return r.Error != "" })
	return o
}

// choose returns the two devices, unless one is the daemon's.
func (t SelfTest) choose(ctx context.Context, m Machine, survey device.Survey) (pair [2]device.Spec, err error) {
	specs := t.Devices
	if len(specs) == 0 {
		for _, a := range survey.Readers {
			if a.Modes != 0 {
				specs = append(specs, a.Spec)
			}
		}
		if len(specs) != len(pair) {
			return pair, &drivers.Fault{
				Cause:  fmt.Sprintf("the self-test takes two readers, and found %d", len(specs)),
				Remedy: "attach two, or name them: nfcsec doctor --self-test DEVICE DEVICE; nfcsec doctor lists those that it finds",
			}
		}
	}
	pair = [2]device.Spec(specs)

	// A driver refuses a reader that is open, but the daemon also wants one that is down just now.
	status, err := m.askDaemon(ctx)
	if err != nil {
		return pair, nil
	}
	for _, r := range status.Readers {
		for _, spec := range pair {
			theirs := inUse(r)
			if spec.Same(theirs) || slices.ContainsFunc(survey.Readers, func(a device.Attached) bool { return spec.Names(a) && theirs.Names(a) }) {
				f := &drivers.Fault{Cause: fmt.Sprintf("%s is the running daemon's reader %q", spec, r.Name), Remedy: "stop that daemon for the test"}
				if m.User.Packaged {
					f.Remedy += ": sudo systemctl stop nfcsecd.socket nfcsecd.service"
				}
				return pair, f
			}
		}
	}
	return pair, nil
}

// modesOf returns the roles of a device, as far as they show before it is opened.
func modesOf(spec device.Spec, survey device.Survey) (modes drivers.Mode) {
	for _, a := range survey.Readers {
		if spec.Names(a) {
			modes |= a.Modes
		}
	}
	if modes != 0 {
		return modes
	}
	if can, err := libnfc.Describe(spec.Address); spec.Driver == device.Libnfc && err == nil {
		return can.Modes
	}
	return drivers.Both
}

func describe(err error) (text, remedy string) {
	if f, ok := errors.AsType[*drivers.Fault](err); ok {
		remedy = f.Remedy
	}
	// The drivers speak of the daemon, but here this command opens the reader.
	if strings.Contains(err.Error(), "CAP_NET_ADMIN") {
		remedy = "run the self-test with sudo"
	}
	return err.Error(), remedy
}
