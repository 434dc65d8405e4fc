package kernel

import (
	"math/bits"
	"slices"
)

// A device has 16 service access points for named services, and Linux 6.1
// miscounts their users. A listener is given a SAP in one of two ways:
//
//   - by the peer's service discovery: the listener is counted, and owns a share;
//   - by a CONNECT to its name: only the connections are counted, and the listener
//     borrows the SAP until the last of them is closed.
//
// If the link drops first, a borrower is never told, and closing it gives back a
// share that it does not have. The count goes negative, and after the next tap
// that SAP is lost until the device is replugged. Binding the dead listener again
// makes it forget its SAP. But an owner treated so never gives its share back,
// which loses the SAP just the same; and no call tells the two apart.
//
// Later taps do, since the kernel always hands out the lowest free SAP. So a dead
// listener is kept until its SAP is handed out again (it had borrowed) or passed
// over (it owns). Only when the device is closed, or too many are kept, must we
// guess. Our own diallers use service discovery first, since an owner needs
// nothing but closing, which even a killed process does.
const (
	firstNamedSAP = 16
	namedSAPs     = 16

	// maxDoubts leaves SAPs to hand out. Owners alone get there, in 4,096 taps.
	maxDoubts = 12
)

// A sapSet has bit n set for SAP n. It holds named services' SAPs only.
type sapSet uint32

func (s *sapSet) add(sap uint8) {
	if isNamedSAP(sap) {
		*s |= 1 << sap
	}
}

func isNamedSAP(sap uint8) bool { return sap >= firstNamedSAP && sap < firstNamedSAP+namedSAPs }

// A doubt is a dead listener that may or may not own a share of its SAP.
type doubt struct {
	sap     uint8
	dispose func(owner bool)
}

// A sapKeeper holds a device's dead listeners until each can be closed safely.
type sapKeeper struct {
	doubts   []doubt
	borrowed bool // the latest verdict, which is the guess where one is needed
}

// settle is called after each tap, with the SAPs that were handed out during it
// and the listeners that it left in doubt.
func (k *sapKeeper) settle(handedOut sapSet, fresh []doubt) {
	k.doubts = slices.DeleteFunc(k.doubts, func(d doubt) bool {
		if int(d.sap) >= bits.Len32(uint32(handedOut)) {
			return false
		}
		k.borrowed = handedOut&(1<<d.sap) != 0
		d.dispose(!k.borrowed)
		return true
	})
	k.doubts = append(k.doubts, fresh...)
	if len(k.doubts) > maxDoubts {
		k.close()
	}
}

// close disposes of the listeners that are still in doubt.
func (k *sapKeeper) close() {
	for _, d := range k.doubts {
		d.dispose(!k.borrowed)
	}
	k.doubts = nil
}

// connectionClosed is called after each of the listener's connections is closed.
func (ln *listener) connectionClosed() {
	if ln.hungUp() {
		ln.outlived.Store(true)
	}
}

// retire closes a listener whose connections are all closed, or returns it as a doubt.
func (ln *listener) retire(device Info) (doubt, bool) {
	sap := ln.sap()
	if !isNamedSAP(sap) || !ln.outlived.Load() {
		ln.close()
		return doubt{}, false
	}
	return doubt{sap, func(owner bool) {
		if !owner {
			// This fails only if the device has gone, and its SAPs with it.
			_ = ln.bind(device, "urn:nfc:xsn:nfcsec-retired")
		}
		ln.close()
	}}, true
}
