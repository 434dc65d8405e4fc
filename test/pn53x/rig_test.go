//go:build libnfc || interop

// These tests run the drivers of the PN53x against the model of the PN532: with the tag
// libnfc the real library, and with the tag interop our own driver, on each bus.
package pn53x_test

import (
	"context"
	"encoding/hex"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	t.Cleanup(cancel)
	return ctx
}

// A host is a driver on a bus.
type host struct {
	name   string
	bus    pn532.Bus
	tags   []string
	prefix string // makes a device string of a node's path
}

var hosts []host

func eachHost(t *testing.T, test func(*testing.T, host)) { each(t, hosts, test) }

// eachDriver is for what does not depend on the bus.
func eachDriver(t *testing.T, test func(*testing.T, host)) {
	each(t, slices.DeleteFunc(slices.Clone(hosts), func(h host) bool { return h.bus != pn532.Serial }), test)
}

func each(t *testing.T, hosts []host, test func(*testing.T, host)) {
	t.Parallel()
	for _, h := range hosts {
		t.Run(h.name, func(t *testing.T) {
			t.Parallel()
			test(t, h)
		})
	}
}

func (h host) startChip(t testing.TB, field string) *pn532.Chip {
	t.Helper()
	return h.startModel(t, pn532.Options{Field: field})
}

func (h host) startModel(t testing.TB, options pn532.Options) *pn532.Chip {
	t.Helper()
	options.Bus, options.Path = h.bus, filepath.Join(rig.Dir(t), h.bus.String())
	chip, err := pn532.Start(options)
	check(t, err)
	t.Cleanup(chip.Unplug)
	return chip
}

func (h host) device(chip *pn532.Chip) string { return h.prefix + chip.Path() }

// open opens a node's path, which a speed may follow.
func (h host) open(t testing.TB, path string, mode drivers.Mode) (drivers.Radio, error) {
	spec, err := device.Parse(h.prefix + path)
	check(t, err)
	opened, err := spec.Opener()(patient(t), mode)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { opened.Close() })
	return opened.(drivers.Radio), nil
}

func (h host) openRadio(t testing.TB, chip *pn532.Chip, mode drivers.Mode) drivers.Radio {
	t.Helper()
	radio, err := h.open(t, chip.Path(), mode)
	check(t, err)
	return radio
}

func commandsOf(chip *pn532.Chip) (total int) {
	for _, n := range chip.Commands() {
		total += n
	}
	return total
}

// presentCard lays a bank card with a seven-octet identifier on the field. Like a real one,
// once selected it ignores polls until the field has dropped. remove takes it away.
func presentCard(t testing.TB, field string) (remove func()) {
	t.Helper()
	socket, err := net.ListenPacket("udp", field)
	check(t, err)
	answers := map[string]string{
		"106A 26":   "4400",
		"106A 9320": "88041122bf", "106A 937088041122bf": "24",
		"106A 9520": "3344556644", "106A 95703344556644": "20",
	}
	go func() {
		selected := false
		for buffer := make([]byte, 1024); ; {
			n, from, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			}
			heard := string(buffer[:n])
			selected = selected && heard != "RFOFF"
			if answer, ok := answers[heard]; ok && !selected {
				selected = answer == "20"
				_, _ = socket.WriteTo([]byte("106A "+answer), from)
			}
		}
	}()
	t.Cleanup(func() { socket.Close() })
	return func() { socket.Close() }
}

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	check(t, err)
	return b
}
