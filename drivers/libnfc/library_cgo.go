//go:build libnfc && cgo

package libnfc

/*
#cgo pkg-config: libnfc
#include <stdlib.h>
#include "guard.h"
*/
import "C"

import (
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"example.com/nfcsec/drivers/internal/node"
)

const available = true

// libContext is made once and kept: nfc_init writes to the environment, and
// nfc_exit frees the list of drivers that every context shares.
var libContext = sync.OnceValue(func() *C.nfc_context {
	// Left on, the library prints a line for each failed try and each cut wait.
	if _, set := os.LookupEnv("LIBNFC_LOG_LEVEL"); !set {
		_ = os.Setenv("LIBNFC_LOG_LEVEL", "0") // the name is valid
	}
	C.nfcsec_guard_install()
	var ctx *C.nfc_context
	C.nfc_init(&ctx)
	return ctx
})

// usbList guards libusb's one list of devices, which each open rebuilds.
var usbList sync.Mutex

type device struct {
	nfc *C.nfc_device
	bus node.Bus
}

func openLibrary(rd *reader) (library, error) {
	ctx := libContext()
	if ctx == nil {
		return nil, errOpen
	}
	if rd.bus == node.USB {
		usbList.Lock()
		defer usbList.Unlock()
	}
	if selects(rd.bus) {
		if err := makeRoom(); err != nil {
			return nil, err
		}
		defer keepSpares()
	}
	// The library does not open with O_CLOEXEC, so no child may start until that is mended.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	connstring := C.CString(rd.connstring())
	defer C.free(unsafe.Pointer(connstring))
	d := &device{nfc: C.nfcsec_open(ctx, connstring), bus: rd.bus}
	if d.nfc == nil {
		return nil, errOpen
	}
	closeOnExec(rd.Node)
	C.nfc_device_set_property_int(d.nfc, C.NP_TIMEOUT_COMMAND, d.milliseconds(commandWait+rd.caps.Latency))
	return d, nil
}

// milliseconds converts a timeout. To the library 0 is for ever, and its USB
// drivers take 200 off before they start to wait.
func (d *device) milliseconds(t time.Duration) C.int {
	ms := max(C.int(t.Milliseconds()), 1)
	if d.bus == node.USB {
		ms += 200
	}
	return ms
}

func (d *device) transceive(command, reply []byte, timeout time.Duration) int {
	return int(C.nfcsec_transceive(d.nfc, (*C.uint8_t)(&command[0]), C.size_t(len(command)),
		(*C.uint8_t)(&reply[0]), C.size_t(len(reply)), d.milliseconds(timeout)))
}

func (d *device) initInitiator() int { return int(C.nfc_initiator_init(d.nfc)) }

func (d *device) setField(on bool) int {
	return int(C.nfc_device_set_property_bool(d.nfc, C.NP_ACTIVATE_FIELD, C.bool(on)))
}

func (d *device) close() {
	if d.bus == node.USB {
		usbList.Lock()
		defer usbList.Unlock()
	}
	if selects(d.bus) {
		defer keepSpares()
	}
	C.nfcsec_close(d.nfc)
}
