package libnfc

import (
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

func TestDescribe(t *testing.T) {
	for _, c := range []struct {
		connstring string
		modes      drivers.Mode
		maxFrame   int
		latency    time.Duration
	}{
		{"pn532_uart:/dev/ttyAMA0", drivers.Both, 254, 59 * time.Millisecond},
		{"pn532_uart:/dev/ttyAMA0:460800", drivers.Both, 254, 22 * time.Millisecond},
		{"pn532_uart:/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0", drivers.Both, 254, 59 * time.Millisecond},
		{"pn532_spi:/dev/spidev0.0:500000", drivers.Both, 254, 60 * time.Millisecond},
		{"pn532_i2c:/dev/i2c-1", drivers.Both, 192, 150 * time.Millisecond},
		{"pn53x_usb:1-1.2", drivers.Both, 254, 20 * time.Millisecond},
		{"acr122_usb", drivers.Initiator, 192, 60 * time.Millisecond},
		{"acr122_usb:001:012", drivers.Initiator, 192, 60 * time.Millisecond},
	} {
		got, err := Describe(c.connstring)
		got.Latency = got.Latency.Truncate(time.Millisecond)
		if want := (drivers.Capabilities{Modes: c.modes, MaxRate: drivers.Rate424, MaxFrame: c.maxFrame, Latency: c.latency}); err != nil || got != want {
			t.Errorf("%s: %+v, %v; want %+v", c.connstring, got, err, want)
		}
	}
}

var badConnstrings = map[string]string{
	"":                           "pn532_uart",
	"pcsc:ACS ACR1252":           "PN53x",
	"pn71xx":                     "PN53x",
	"pn532_uart2:/dev/ttyS0":     "must start with",
	"pn532_uart":                 "pn532_uart:/dev/ttyAMA0",
	"pn532_uart:ttyS0":           "full path",
	"pn532_uart:/dev/tty\x00S0":  "full path",
	"pn532_uart:/dev/ttyS0:0":    "115200",
	"pn532_uart:/dev/ttyS0:1200": "115200",
	"pn532_i2c:/dev/i2c-1:36":    "nothing may follow",
	"pn53x_usb:001":              "pn53x_usb:001:005",
	"pn53x_usb:000:000":          "pn53x_usb:001:005",
	"usb:../../x":                "socket",
}

func TestBadConnstringNamesTheFix(t *testing.T) {
	for connstring, want := range badConnstrings {
		if _, err := Describe(connstring); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want an error with %q", connstring, err, want)
		}
	}
}

func TestOpenSaysHowToGetTheLibraryOnlyWhereItIsMissing(t *testing.T) {
	_, err := Open("pn532_uart:"+t.TempDir()+"/none", drivers.Initiator)
	if fault, ok := errors.AsType[*drivers.Fault](err); !ok || strings.Contains(fault.Remedy, "-tags libnfc") == Available {
		t.Errorf("Available is %t, and Open gave %#v", Available, err)
	}
}

func FuzzDescribe(f *testing.F) {
	f.Add("pn532_uart:/dev/ttyS0:9600")
	f.Add("usb:1-1.2")
	for connstring := range badConnstrings {
		f.Add(connstring)
	}
	f.Fuzz(func(t *testing.T, connstring string) {
		c, err := Describe(connstring)
		if err == nil && (c.Modes&drivers.Initiator == 0 || c.MaxFrame < shortFrame || c.Latency <= 0 || c.Latency > time.Second) {
			t.Errorf("%q: %+v", connstring, c)
		}
	})
}
