package device

import (
	"errors"
	"fmt"
	"slices"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
)

// A seat is a configured reader, and the hardware that is its own. A reader's
// name may decide which door opens, so a seat would rather stay empty than take
// hardware that could be another's.
type seat struct {
	Request
	home   Attached       // what it last had; zero if it never had any
	beside []string       // the places of the others that were attached then
	trying string         // the place that it is opening
	device drivers.Device // what "auto" last opened; it may have been closed since
}

func (s *seat) auto() bool    { return s.Spec.Chooses() }
func (s *seat) settled() bool { return s.home.Place != "" }

// bereft reports whether the seat's hardware has gone.
func (s *seat) bereft(now Survey) bool { return s.settled() && now.index(s.home.Place) < 0 }

func (s *seat) fits(a Attached) bool { return a.Fault == nil && s.unfit(a) == nil }

func (s *seat) vacate() { s.home, s.beside, s.device = Attached{}, nil, nil }

func (s *seat) settle(a Attached, now Survey) {
	s.home = a
	for _, other := range now.Readers {
		if !slices.Contains(s.beside, other.Place) {
			s.beside = append(s.beside, other.Place)
		}
	}
	s.beside = slices.DeleteFunc(s.beside, func(place string) bool { return place == a.Place })
}

// seats are in the configuration's order.
type seats []*seat

func (all seats) where(keep func(*seat) bool) seats {
	return slices.DeleteFunc(slices.Clone(all), func(s *seat) bool { return !keep(s) })
}

func (all seats) first(match func(*seat) bool) *seat {
	if i := slices.IndexFunc(all, match); i >= 0 {
		return all[i]
	}
	return nil
}

func (all seats) named(name string) *seat {
	return all.first(func(s *seat) bool { return s.Name == name })
}

func (all seats) naming(a Attached) *seat {
	return all.first(func(s *seat) bool { return s.Spec.Names(a) })
}

// owner returns the seat that has a reader, or whose device string keeps it from "auto".
func (all seats) owner(a Attached) *seat {
	if s := all.first(func(s *seat) bool { return s.home.Place == a.Place || s.trying == a.Place }); s != nil {
		return s
	}
	return all.naming(a)
}

// trackNamed gives a home to each seat whose device string names one reader.
// It comes before "auto", even at a socket where that had another reader.
func (all seats) trackNamed(now Survey) {
	for _, a := range now.Readers {
		claimed := all.first(func(s *seat) bool { return !s.settled() && s.Spec.Names(a) }) != nil
		if s := all.owner(a); claimed && s.auto() && s.trying == "" {
			s.vacate()
		}
		if s := all.owner(a); s != nil && !s.auto() && !s.Spec.vague() && (!s.settled() || s.bereft(now)) {
			s.settle(a, now)
		}
	}
}

// heirs returns the bereft seats whose reader a could be: moved to another socket
// or, if no seat has lost one of that model and none is waiting, replaced.
func (all seats) heirs(a Attached, now Survey) seats {
	bereft := all.where(func(s *seat) bool { return s.bereft(now) && !slices.Contains(s.beside, a.Place) })
	moved := bereft.where(func(s *seat) bool {
		// Of the named ones, only a name such as nfc0 follows its reader to another socket.
		follows := s.auto() || s.home.Kernel != nil && s.Spec.Driver == Kernel && s.Spec != s.home.Spec
		return follows && s.home.Model == a.Model
	})
	if len(moved) > 0 || all.first(func(s *seat) bool { return s.auto() && !s.settled() && s.fits(a) }) != nil {
		return moved
	}
	return bereft.where(func(s *seat) bool { return s.auto() && s.fits(a) })
}

// choices returns the readers that an "auto" seat may try, the best first.
func (all seats) choices(s *seat, now Survey) (choices []Attached) {
	if i := now.index(s.home.Place); i >= 0 {
		return now.Readers[i : i+1]
	}
	var spare []Attached
	for _, a := range now.Readers {
		if all.owner(a) != nil {
			continue
		}
		switch heirs := all.heirs(a, now); {
		case len(heirs) == 0:
			spare = append(spare, a)
		case len(heirs) == 1 && heirs[0] == s:
			choices = append(choices, a)
		}
	}
	if s.settled() {
		return choices
	}
	dealt := all.where(func(s *seat) bool { return s.auto() && !s.settled() && s.trying == "" }).deal(spare)
	for i, a := range spare {
		if dealt[i] == s {
			choices = slices.Insert(choices, 0, a)
		} else if dealt[i] == nil && s.fits(a) {
			choices = append(choices, a)
		}
	}
	return choices
}

// deal gives each seat in turn the first reader that fits, and that leaves as many
// seats as possible with one. What remains of such a deal once any seat has taken its
// reader is the deal of the rest, so it does not matter who opens first.
func (all seats) deal(readers []Attached) seats {
	dealt := make(seats, len(readers))
	for n, s := range all {
		most := all[n:].capacity(readers, dealt)
		for i, a := range readers {
			if dealt[i] != nil || !s.fits(a) {
				continue
			}
			if dealt[i] = s; 1+all[n+1:].capacity(readers, dealt) == most {
				break
			}
			dealt[i] = nil
		}
	}
	return dealt
}

// capacity returns how many of the seats can each have a reader not yet dealt:
// the size of a maximum matching, found by augmenting paths.
func (all seats) capacity(readers []Attached, dealt seats) (n int) {
	given := make(seats, len(readers))
	var place func(s *seat, asked []bool) bool
	place = func(s *seat, asked []bool) bool {
		for i, a := range readers {
			if asked[i] || dealt[i] != nil || !s.fits(a) {
				continue
			}
			if asked[i] = true; given[i] == nil || place(given[i], asked) {
				given[i] = s
				return true
			}
		}
		return false
	}
	for _, s := range all {
		if place(s, make([]bool, len(readers))) {
			n++
		}
	}
	return n
}

// explain says why an "auto" seat has no reader to try.
func (all seats) explain(s *seat, now Survey, haveLibnfc bool) *drivers.Fault {
	if f := s.faultOfPCSC(now); f != nil {
		return f
	}
	free := slices.DeleteFunc(slices.Clone(now.Readers), func(a Attached) bool { return all.owner(a) != nil })
	if s.settled() {
		f := &drivers.Fault{Cause: fmt.Sprintf("%s has gone", s.home), Remedy: "plug it in again"}
		if len(free) > 0 {
			f.Remedy += fmt.Sprintf(" where it was; or, to use %s in its place, set device = %q", free[0], free[0].Spec)
		}
		return f
	}
	if s.Spec.Driver == PCSC {
		return faultNoPCSC()
	}
	// A reader that would do but for an obstacle says more than one that never will.
	for _, a := range free {
		if a.Fault != nil && s.unfit(a) == nil {
			return a.Fault
		}
	}
	for _, a := range free {
		if fault := s.unfit(a); fault != nil {
			return fault
		}
	}
	if len(now.Readers) > 0 {
		return &drivers.Fault{
			Cause:  "each attached reader belongs to another [[reader]] of the configuration",
			Remedy: "attach one more, or give each [[reader]] its own device: nfcsec doctor lists them",
		}
	}
	if s.APDU && now.PCSCErr != nil {
		return &drivers.Fault{Cause: "no reader is in sight", Remedy: "for a PC/SC reader, install and start pcscd; for another, " + remedyAttach}
	}
	return faultNoReader(now, s.DEP, haveLibnfc)
}

const remedyAttach = `plug one in; a reader on a serial line, SPI or I2C is never probed, so name it, ` +
	`as in device = "pn532:/dev/serial0"`

func faultNoReader(now Survey, depCarrier, haveLibnfc bool) *drivers.Fault {
	hidden, ok := errors.AsType[*drivers.Fault](now.KernelErr)
	switch {
	case depCarrier && !haveLibnfc:
		return &drivers.Fault{
			Cause:  `the carrier "dep" takes the libnfc driver, which this build of nfcsec lacks`,
			Remedy: `set carrier = "llcp" at both ends; or ` + RemedyBuild,
		}
	case now.USBErr != nil:
		return &drivers.Fault{Cause: "cannot look for USB readers", Remedy: "let the daemon read /sys/bus/usb", Err: now.USBErr}
	case ok && !depCarrier && !errors.Is(hidden, kernel.ErrNoNFC):
		return &drivers.Fault{Cause: "no reader is in sight: " + hidden.Cause, Remedy: hidden.Remedy, Err: hidden.Err}
	}
	return &drivers.Fault{Cause: "no reader is attached", Remedy: remedyAttach}
}
