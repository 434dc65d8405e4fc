package stack

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
)

// A Carrier is the way NFC-SEC PDUs travel over a link.
type Carrier uint8

// The carriers.
const (
	// LLCP uses one data link connection for each service, and works on every driver.
	LLCP = Carrier(carrier.LLCP)
	// DEP uses NFC-DEP's protected PDUs, as ECMA-385 does. It needs a
	// [drivers.Radio], and carries one service.
	DEP = Carrier(carrier.DEP)
	// APDU uses ISO-DEP, as phones do. An initiator is the reader, needs a
	// [drivers.Terminal] or a [drivers.CardPoller], and offers its Sender services.
	// A target is the card, needs a [drivers.CardEmulator], and offers its Recipient services.
	APDU = Carrier(carrier.APDU)
)

// String returns the carrier as a configuration spells it.
func (c Carrier) String() string {
	switch c {
	case DEP:
		return "dep"
	case APDU:
		return "apdu"
	}
	return "llcp"
}

// A Reader describes one reader to keep alive.
type Reader struct {
	Name string
	// Device says which reader Open opens, for people and for [Stack.Update].
	Device  string
	Open    drivers.Opener
	Mode    drivers.Mode
	Carrier Carrier
	// Carriers, if set, takes the place of Carrier. It may have APDU beside LLCP or DEP.
	// One that the device cannot do is left out, as APDU then is in the role of target.
	Carriers []Carrier
	// Services names the services on offer. Nil means all.
	Services []string
	// Repeat drops the link after a channel or a refusal, once none is open,
	// for a peer that never leaves the field.
	Repeat bool
	// Rate is the fastest rate that an initiator asks for. Zero means the reader's own limit.
	Rate drivers.Rate
	// MIU is the largest LLCP information field to accept. Zero means the largest there is.
	MIU int
	// Observer, if set, sees the reader's traffic.
	Observer drivers.Observer
}

// sameLink reports whether a running reader can go on as r.
func (r Reader) sameLink(old Reader) bool {
	return r.Device == old.Device && r.Mode == old.Mode && r.kinds() == old.kinds() &&
		r.Rate == old.Rate && r.MIU == old.MIU
}

func (r Reader) uses(c Carrier) bool {
	if len(r.Carriers) == 0 {
		return r.Carrier == c
	}
	return slices.Contains(r.Carriers, c)
}

func (r Reader) kinds() (set carrier.Set) {
	for kind := range set {
		set[kind] = r.uses(Carrier(kind))
	}
	return set
}

// carries reports whether any of the reader's carriers has room for a role.
func (r Reader) carries(role sec.Role) bool {
	return r.uses(LLCP) || r.uses(DEP) || r.Mode == drivers.Both || (role == sec.Sender) == (r.Mode == drivers.Initiator)
}

// Offers reports whether the reader offers a service, should there be one of that name.
func (r Reader) Offers(service string) bool {
	return r.Services == nil || slices.Contains(r.Services, service)
}

// A Service describes one service that apps can wait on.
type Service struct {
	// Name is the same at both ends on the LLCP and APDU carriers.
	Name     string
	Role     sec.Role
	Security *sec.Config
}

// A Config is everything that a [Stack] runs.
type Config struct {
	Readers  []Reader
	Services []Service
}

// MaxServices is how many services one reader can offer: LLCP has 16 addresses for
// named ones, and APDU as many lines.
const MaxServices = 16

// CheckName says what, if anything, makes name unfit for a reader or a service.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case len(name) > carrier.MaxName:
		return fmt.Errorf("the name is %d octets long: shorten it to %d", len(name), carrier.MaxName)
	case name == "." || name == ".." || strings.Contains(name, "/"):
		return fmt.Errorf("the name %q cannot stand in a URL's path: use letters, digits and dashes", name)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the name %q has a character that cannot be printed: remove it", name)
	}
	return nil
}

// Check returns the error that [New] and [Stack.Update] would.
func (c Config) Check() error {
	var services, readers []string
	for _, s := range c.Services {
		if err := s.check(services); err != nil {
			return fmt.Errorf("service %q: %w", s.Name, err)
		}
		services = append(services, s.Name)
	}
	for _, r := range c.Readers {
		if err := r.check(readers, services); err != nil {
			return fmt.Errorf("reader %q: %w", r.Name, err)
		}
		readers = append(readers, r.Name)
	}
	return nil
}

var errNameTaken = errors.New("the name is used twice")

func (s Service) check(earlier []string) error {
	switch {
	case slices.Contains(earlier, s.Name):
		return errNameTaken
	case s.Role != sec.Sender && s.Role != sec.Recipient:
		return errors.New("its Role must be Sender or Recipient")
	case s.Security == nil:
		return errors.New("its Security is nil")
	}
	return errors.Join(CheckName(s.Name), s.Security.Check(s.Role))
}

func (r Reader) check(earlier, services []string) error {
	for _, name := range r.Services {
		if !slices.Contains(services, name) {
			return fmt.Errorf("there is no service %q", name)
		}
	}
	offered := slices.DeleteFunc(slices.Clone(services), func(name string) bool { return !r.Offers(name) })
	switch {
	case slices.Contains(earlier, r.Name):
		return errNameTaken
	case r.Open == nil:
		return errors.New("its Open is nil")
	case r.Mode == 0 || r.Mode&^drivers.Both != 0:
		return errors.New("its Mode must be Initiator, Target or Both")
	case r.kinds() == carrier.Set{} || slices.ContainsFunc(r.Carriers, func(c Carrier) bool { return c > APDU }):
		return errors.New("its carriers must be among LLCP, DEP and APDU")
	case r.uses(LLCP) && r.uses(DEP):
		return errors.New("the carriers llcp and dep exclude each other")
	case r.uses(DEP) && len(offered) != 1:
		return fmt.Errorf("the dep carrier takes exactly one service, not %d", len(offered))
	case len(offered) > MaxServices:
		return fmt.Errorf("it offers %d services, and a link has room for %d", len(offered), MaxServices)
	case !slices.Contains([]drivers.Rate{0, drivers.Rate106, drivers.Rate212, drivers.Rate424}, r.Rate):
		return errors.New("its Rate must be 106, 212 or 424")
	}
	return errors.Join(CheckName(r.Name), carrier.CheckMIU(r.MIU))
}
