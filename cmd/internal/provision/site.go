package provision

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"errors"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"unicode/utf8"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/printable"
)

// What a new site holds, relative to its folder.
const (
	SiteCA      = "ca"
	SiteRing    = "badges.keys"
	SiteService = "door"
	SiteTTP     = "ttp"
	DoorName    = "door-1"
	BadgeName   = "badge-1"
	DoorConfig  = "door.toml"
	BadgeConfig = "badge.toml"
	DoorSocket  = "door.sock"
	BadgeSocket = "badge.sock"
)

// The addresses of a site that runs on one machine.
const (
	DefaultField = "udp:127.0.0.1:54321"
	DefaultTTP   = "127.0.0.1:5111"
)

// A Site describes a first door and badge. The zero value is the cert suite on
// the simulated field.
type Site struct {
	Suite                   string // cert or psk
	DoorDevice, BadgeDevice string // if only one is given, the other is the same simulated field, or "auto"
	Carrier                 string // of both; if empty, the door has llcp and apdu
	TTP                     string // the address of a TTP that both are to require, or empty
}

// Simulated reports whether door and badge run on the simulated field, where
// they share a machine and never part.
func (s Site) Simulated() bool {
	return strings.HasPrefix(cmp.Or(s.DoorDevice, s.BadgeDevice, DefaultField), "udp:")
}

// PhonesOnly reports whether the door is a real one that no Linux badge can reach.
func (s Site) PhonesOnly() bool {
	door, _ := device.Parse(s.DoorDevice) // Init checks it
	return door.Driver == device.PCSC || !s.Simulated() && strings.EqualFold(s.Carrier, "apdu")
}

// TTPListen returns the address on which the site's TTP is to listen.
func (s Site) TTPListen() string {
	host, port := splitTTP(s.TTP)
	if ip, err := netip.ParseAddr(host); host != "localhost" && (err != nil || !ip.IsLoopback()) {
		host = ""
	}
	return net.JoinHostPort(host, port)
}

func splitTTP(address string) (host, port string) {
	if host, port, err := net.SplitHostPort(address); err == nil {
		return host, port
	}
	_, port, _ = net.SplitHostPort(DefaultTTP)
	return strings.Trim(address, "[]"), port
}

var hostName = regexp.MustCompile(`^[\w-][\w.-]*$`)

// complete fills in the defaults, and refuses what the daemons would.
func (s *Site) complete() error {
	s.Suite, s.Carrier = strings.ToLower(cmp.Or(s.Suite, "cert")), strings.ToLower(s.Carrier)
	other := "auto"
	if s.Simulated() {
		other = cmp.Or(s.DoorDevice, s.BadgeDevice, DefaultField)
	}
	s.DoorDevice, s.BadgeDevice = cmp.Or(s.DoorDevice, other), cmp.Or(s.BadgeDevice, other)
	devices := s.DoorDevice + s.BadgeDevice
	switch {
	case s.Suite != "cert" && s.Suite != "psk":
		return inputf("the suite must be cert or psk: the others authenticate nobody, and need no provisioning")
	case !slices.Contains([]string{"", "llcp", "dep", "apdu"}, s.Carrier):
		return inputf("the carrier must be llcp, dep or apdu")
	case s.Simulated() != strings.HasPrefix(s.BadgeDevice, "udp:"):
		return inputf("a simulated device cannot meet a real one: give udp: for both or for neither")
	case !utf8.ValidString(devices) || printable.Text(devices) != devices:
		return inputf("a device's name holds an invisible character")
	}
	if err := cmp.Or(s.checkDevice(s.DoorDevice, drivers.Initiator), s.checkDevice(s.BadgeDevice, drivers.Target)); err != nil {
		return InputError{err}
	}
	return s.checkTTP()
}

func (s Site) checkDevice(name string, mode drivers.Mode) error {
	spec, err := device.Parse(name)
	if err != nil || spec.Driver == device.Libnfc { // which only the device's own build needs to have
		return err
	}
	return cmp.Or(spec.Check(mode, s.Carrier == "dep"), spec.CheckAPDU(s.Carrier == "" || s.Carrier == "apdu", s.Carrier == "apdu"))
}

func (s Site) checkTTP() error {
	switch {
	case s.TTP == "":
		return nil
	case s.Suite != "cert":
		return inputf("a TTP validates certificates, so it needs the suite cert")
	}
	host, port := splitTTP(s.TTP)
	_, notIP := netip.ParseAddr(host)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || notIP != nil && !hostName.MatchString(host) {
		return inputf("the TTP's address must be HOST or HOST:PORT, such as %s", DefaultTTP)
	}
	return nil
}

// Init writes the site into dir: all of it or, if any of its files exists, none.
// It returns the first CRL, unless the suite is psk.
func (s Site) Init(ctx context.Context, dir string) (crl CRL, err error) {
	if err := s.complete(); err != nil {
		return crl, err
	}
	err = build(dir, func(draft string) error {
		if s.Suite == "psk" {
			_, err = AddPSK(ctx, filepath.Join(draft, SiteRing), PSKOrder{Name: BadgeName, Dir: draft})
		} else {
			crl, err = s.certify(ctx, draft)
			crl.Path = CA{Dir: filepath.Join(dir, SiteCA)}.CRLPath()
		}
		return errors.Join(err, s.configure(draft, DoorConfig, true), s.configure(draft, BadgeConfig, false))
	})
	return crl, err
}

func (s Site) certify(ctx context.Context, dir string) (CRL, error) {
	ca := CA{Dir: filepath.Join(dir, SiteCA)}
	_, crl, err := ca.Init(ctx, CAOptions{})
	for _, name := range []string{DoorName, BadgeName} {
		if err == nil {
			_, err = ca.Issue(ctx, Order{Name: name, Dir: dir})
		}
	}
	if err == nil && s.TTP != "" {
		_, err = NewTTP(dir, SiteTTP, KeyOptions{}, 0)
	}
	return crl, err
}

//go:embed site.toml.tmpl
var siteTemplate string

func (s Site) configure(dir, file string, door bool) error {
	t, err := template.New(file).Parse(siteTemplate)
	if err != nil {
		return err
	}
	end := struct {
		Site
		Door                 bool
		Name, Device, Socket string
	}{s, door, BadgeName, s.BadgeDevice, BadgeSocket}
	if door {
		end.Name, end.Device, end.Socket = DoorName, s.DoorDevice, DoorSocket
	}
	var text bytes.Buffer
	if err := t.Execute(&text, end); err != nil {
		return err
	}
	return create(filepath.Join(dir, file), text.Bytes(), publicMode)
}
