package llcp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
)

// ErrNotLLCP means that the peer's general bytes do not announce LLCP.
var ErrNotLLCP = errors.New("the peer does not speak LLCP")

const (
	magic   = "Ffm" // 6.2.3.1
	version = 0x11

	minMIU    = 128
	maxMIU    = minMIU + 0x7ff
	maxWindow = 15
	ltoUnit   = 10 * time.Millisecond

	maxServices = int(sapDialled - sapNamed)
	maxName     = 254 // an SDREQ has room for no more

	nameDiscovery = "urn:nfc:sn:sdp"
	nameSNEP      = "urn:nfc:sn:snep"

	// classDatagrams is the OPT parameter of an end that takes no connections (4.5.7).
	classDatagrams = 1
)

// Config describes this end of a link. The zero value is good for an end that only dials.
type Config struct {
	// MIU is the largest information field to accept, from 128 to 2175, on the
	// link and on each connection. Zero means the largest.
	MIU int
	// Window is how many I PDUs the peer may send unacknowledged on a
	// connection, from 1 to 15. Zero means the most.
	Window int
	// LinkTimeout is how long the peer is asked to wait for this end's next PDU,
	// from 10 ms to 2.55 s. Zero means one second.
	LinkTimeout time.Duration
	// Listen holds up to 16 service names that take connections and datagrams.
	Listen []string
	// Records promises that connections carry records, each a two-octet length
	// and a body, and that the ends take turns, the dialler first; only a notice,
	// whose body is a single octet, needs no answer. The link then knows just when
	// an answer is due, and keeps its slot for it. This is a hint about timing:
	// data that breaks the promise is delayed, never harmed.
	Records bool
}

// Check reports what [Start] would refuse in c.
func (c Config) Check() error {
	c = c.withDefaults()
	switch {
	case c.MIU < minMIU || c.MIU > maxMIU:
		return fmt.Errorf("llcp: the MIU is %d; it must be from %d to %d", c.MIU, minMIU, maxMIU)
	case c.Window < 1 || c.Window > maxWindow:
		return fmt.Errorf("llcp: the window is %d; it must be from 1 to %d", c.Window, maxWindow)
	case c.LinkTimeout < ltoUnit || c.LinkTimeout > 255*ltoUnit:
		return fmt.Errorf("llcp: the link timeout is %v; it must be from %v to %v", c.LinkTimeout, ltoUnit, 255*ltoUnit)
	case len(c.Listen) > maxServices:
		return fmt.Errorf("llcp: %d services listen on one link, which has addresses for %d", len(c.Listen), maxServices)
	}
	for i, name := range c.Listen {
		switch {
		case name == "" || len(name) > maxName:
			return fmt.Errorf("llcp: the service name %q must have 1 to %d octets", name, maxName)
		case name == nameDiscovery || slices.Contains(c.Listen[:i], name):
			return fmt.Errorf("llcp: the service name %q is already taken", name)
		}
	}
	return nil
}

func (c Config) withDefaults() Config {
	c.MIU = cmp.Or(c.MIU, maxMIU)
	c.Window = cmp.Or(c.Window, maxWindow)
	c.LinkTimeout = cmp.Or(c.LinkTimeout, time.Second)
	return c
}

// GeneralBytes returns what announces this end in its ATR_REQ or ATR_RES.
//
// These octets go at the slowest rate, so they leave out what a peer can do without:
// OPT, and WKS unless there is a well-known service. LTO stays, since without it a
// peer would give up after 100 ms.
func (c Config) GeneralBytes() []byte {
	c = c.withDefaults()
	b := append([]byte(magic), tlvVERSION, 1, version)
	b = appendMIUX(b, c.MIU)
	if slices.Contains(c.Listen, nameSNEP) {
		b = append(b, tlvWKS, 2, 0, byte(1<<sapLink|1<<sapDiscovery|1<<sapSNEP))
	}
	return append(b, tlvLTO, 1, byte((c.LinkTimeout+ltoUnit-1)/ltoUnit))
}

func appendMIUX(b []byte, miu int) []byte {
	if miu == minMIU {
		return b
	}
	return binary.BigEndian.AppendUint16(append(b, tlvMIUX, 2), uint16(miu-minMIU))
}

// params holds what a peer says of its link, or of one connection.
type params struct {
	version byte
	miu     int
	timeout time.Duration
	class   byte // zero if unstated
	hasWKS  bool
	window  uint8
	name    string
}

// parseParams starts from the defaults of 4.5, and skips each parameter that
// is unknown or has the wrong length (4.4). Reserved bits are ignored.
func parseParams(b []byte) (p params, whole bool) {
	p = params{miu: minMIU, timeout: 10 * ltoUnit, window: 1}
	whole = eachTLV(b, func(typ byte, v []byte) {
		switch {
		case typ == tlvVERSION && len(v) == 1:
			p.version = v[0]
		case typ == tlvMIUX && len(v) == 2:
			p.miu = minMIU + int(binary.BigEndian.Uint16(v)&0x7ff)
		case typ == tlvWKS && len(v) == 2:
			p.hasWKS = true
		case typ == tlvLTO && len(v) == 1 && v[0] != 0:
			p.timeout = time.Duration(v[0]) * ltoUnit
		case typ == tlvOPT && len(v) == 1:
			p.class = v[0] & 3
		case typ == tlvRW && len(v) == 1:
			p.window = v[0] & seqMask
		case typ == tlvSN:
			p.name = string(v)
		}
	})
	return p, whole
}

// PeerTimeout returns how long a peer with these general bytes may take over its
// next PDU, or zero if they are not LLCP's. The layer below must wait that long.
func PeerTimeout(general []byte) time.Duration {
	p, _ := parseGeneralBytes(general)
	return p.timeout
}

func parseGeneralBytes(b []byte) (params, error) {
	b, ok := bytes.CutPrefix(b, []byte(magic))
	if !ok {
		return params{}, ErrNotLLCP
	}
	p, whole := parseParams(b)
	switch {
	case !whole:
		return params{}, fmt.Errorf("%w: the peer's LLCP parameters are cut short", drivers.ErrProtocol)
	case p.version < 0x10:
		// A later major version is for the peer to fall back from (5.2.2).
		return params{}, fmt.Errorf("%w: the peer offers no LLCP version from 1.0 on", drivers.ErrProtocol)
	}
	return p, nil
}
