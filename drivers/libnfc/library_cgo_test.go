//go:build libnfc && cgo

package libnfc

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestNoHighDescriptorReachesSelect(t *testing.T) {
	for fd := 0; fd < selectLimit; {
		var err error
		fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
		check(t, err)
		defer unix.Close(fd)
	}
	for _, connstring := range []string{"pn532_uart:/nowhere", "pn53x_usb:999:999", "acr122_usb:999:999"} {
		a, err := parseAddress(connstring)
		check(t, err)
		_, err = openLibrary(a.reader("absent reader"))
		wantFault(t, err, nil, "below 1024")
	}
}
