package device

import (
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/libnfc"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"auto": "auto", " Auto ": "auto", "kernel:1-1.2:1.0": "kernel:1-1.2:1.0", "UDP:[::1]:9": "udp:[::1]:9", "libnfc:usb": "libnfc:usb",
	} {
		if spec, err := Parse(text); err != nil || spec.String() != want {
			t.Errorf("%q: got %v, %v", text, spec, err)
		}
	}
	for text, word := range map[string]string{
		"": `"auto"`, "nfc0": "kernel:nfc0", "auto:usb": "nothing may follow", "kernel": "name the", "udp:host": "port", "libnfc:pcsc": "PN53x",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("%q: got %v, want %q in it", text, err, word)
		}
	}
}

func TestAModeThatAReaderLacksIsRefusedBeforeItIsOpened(t *testing.T) {
	acr := Spec{Libnfc, "acr122_usb"}
	if acr.Check(drivers.Initiator, true) != nil || acr.Check(drivers.Target, false) == nil || acr.Check(drivers.Both, false) == nil {
		t.Error("an ACR122U is an initiator, and nothing else")
	}
}

func TestABuildWithoutLibnfcWarnsOfWhatNeedsIt(t *testing.T) {
	for _, c := range []struct {
		spec       Spec
		dep, needs bool
	}{{Spec{Libnfc, "usb"}, false, true}, {Spec{Auto, ""}, true, true}, {Spec{Auto, ""}, false, false}, {Spec{UDP, "h:1"}, true, false}} {
		if warning := c.spec.Warning(c.dep); strings.Contains(warning, "-tags libnfc") != (c.needs && !libnfc.Available) {
			t.Errorf("%+v: %q", c, warning)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"auto", "kernel:nfc0", "libnfc:pn532_uart:/dev/a:b:9600", "libnfc:usb:001:005", "udp:127.0.0.1:1"} {
		f.Add(seed)
	}
	b := &bench{}
	b.plug("1-1", scl3711, pn533)
	reader := b.host().Survey().Readers[0]
	f.Fuzz(func(t *testing.T, text string) {
		spec, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(spec.String()); err != nil || again != spec {
			t.Errorf("%q became %q, and that %q (%v)", text, spec, again, err)
		}
		if node := spec.Node(); node != "" && (node[0] != '/' || spec.Names(reader)) {
			t.Errorf("%q has the node %q", text, node)
		}
	})
}
