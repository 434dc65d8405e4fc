package doctor

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/test/rig"
)

func TestSelfTestOnUDP(t *testing.T) {
	p, air := newPatient(t), "udp:"+rig.FreeUDP(t)
	p.Open = device.Local().Open
	o := SelfTest{Devices: specs(t, air, air), Size: client.MaxMessage, Timeout: rig.Patience}.Run(t.Context(), p.Machine)
	if !o.OK || len(o.Rounds) != 4 {
		t.Fatalf("%+v", o)
	}
	for _, r := range o.Rounds {
		if r.HandshakeMillis <= 0 || r.Out <= 0 || r.Back <= 0 || r.Rate != drivers.Rate424 || r.Frames < 4*client.MaxMessage/254 {
			t.Errorf("%+v", r)
		}
	}
}

// selfTestOn runs a self-test between USB readers with the given modes, on a field in memory.
func selfTestOn(t *testing.T, options field.Options, open func(*field.Field) (drivers.Device, error), modes ...drivers.Mode) (o *Outcome, text string) {
	p := newPatient(t)
	for i, mode := range modes {
		socket := "1-" + string(rune('1'+i))
		p.usb = append(p.usb, libnfc.Info{Connstring: "pn53x_usb:" + socket, Socket: socket, Capabilities: drivers.Capabilities{Modes: mode}})
	}
	synctest.Test(t, func(t *testing.T) {
		air := field.New(options)
		p.Open = func(device.Spec, drivers.Mode) (drivers.Device, error) { return open(air) }
		o = SelfTest{Size: 20000, Timeout: 5 * time.Second, Progress: func(r Round) { text += r.String() }}.Run(t.Context(), p.Machine)
	})
	return o, text + o.Summary()
}

func TestSelfTestTellsWhatItFinds(t *testing.T) {
	const both, poller = drivers.Both, drivers.Initiator
	near := func(air *field.Field) (drivers.Device, error) { return air.Radio(), nil }
	apart := func(*field.Field) (drivers.Device, error) { return field.New(field.Options{}).Radio(), nil }
	dead := func(*field.Field) (drivers.Device, error) {
		return nil, &drivers.Fault{Cause: "mute", Remedy: "wiring"}
	}
	for _, c := range []struct {
		name    string
		options field.Options
		open    func(*field.Field) (drivers.Device, error)
		modes   []drivers.Mode
		rounds  int
		ok      bool
		word    string
	}{
		{"both roles", field.Options{}, near, []drivers.Mode{both, both}, 4, true, "1-2 polls libnfc:pn53x_usb:1-1, carrier dep"},
		{"one target", field.Options{}, near, []drivers.Mode{both, poller}, 2, true, "1-2 cannot be a target"},
		{"no target", field.Options{}, near, []drivers.Mode{poller, poller}, 0, false, "neither reader"},
		{"one reader", field.Options{}, near, []drivers.Mode{both}, 0, false, "found 1"},
		{"three readers", field.Options{}, near, []drivers.Mode{both, both, both}, 0, false, "name them"},
		{"apart", field.Options{}, apart, []drivers.Mode{both, both}, 4, false, "no channel within 5s"},
		{"dead", field.Options{}, dead, []drivers.Mode{both, both}, 4, false, "remedy: wiring"},
		{"lifted", field.Options{Fate: field.At(80, field.Remove)}, near, []drivers.Mode{both, poller}, 2, false, "ended (link-lost)"},
		{"a lost frame", field.Options{Fate: field.At(80, field.Damage)}, near, []drivers.Mode{both, poller}, 2, true, "passed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			o, text := selfTestOn(t, c.options, c.open, c.modes...)
			if o.OK != c.ok || len(o.Rounds) != c.rounds || !strings.Contains(text, c.word) {
				t.Fatalf("want %d rounds and %q in:\n%s", c.rounds, c.word, text)
			}
			if c.ok && (o.Rounds[0].Recoveries > 0) != (c.options.Fate != nil) {
				t.Errorf("the recoveries are miscounted:\n%s", text)
			}
		})
	}
}

func TestSelfTestLeavesTheDaemonsReadersAlone(t *testing.T) {
	for _, r := range []client.ReaderStatus{
		{Device: "auto", Found: "kernel:1-2:1.0", Up: true}, {Device: "libnfc:usb"}, {Device: "libnfc:pn532_uart:/dev/../dev/null:9600"},
	} {
		p := newPatient(t)
		p.plug("pn533_usb")
		p.serveReader(r)
		test := SelfTest{Devices: specs(t, "libnfc:pn532_uart:/dev/null", "kernel:nfc0"), Size: 1, Timeout: time.Second}
		if o := test.Run(t.Context(), p.Machine); o.OK || !strings.Contains(o.Error, `reader "front"`) {
			t.Errorf("beside %s: %+v", r.Device, o)
		}
	}
}
