package libnfc

import (
	"errors"
	"time"
)

// A library is one open device of libnfc. Its calls block, and must not overlap.
// Each returns a count or one of the codes below.
type library interface {
	// transceive sends a command, from its code on, and reads what follows the
	// code of its reply. timeout applies to the ACK and again to the reply.
	transceive(command, reply []byte, timeout time.Duration) int
	initInitiator() int
	// setField also works the lamps and amplifiers that some readers tie to the field.
	setField(on bool) int
	close()
}

// The results of libnfc that are told apart.
const (
	codeIO         = -1   // NFC_EIO
	codeTimeout    = -6   // NFC_ETIMEOUT
	codeUSBTimeout = -110 // libusb's -ETIMEDOUT, passed on as it is when no ACK comes
	codeAborted    = -100 // ours: the library called abort
)

// errOpen is all that the library tells of a failure to open.
var errOpen = errors.New("libnfc could not open the reader")
