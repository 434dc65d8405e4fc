package kernel

import (
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// What sets the kernel's drivers apart, as far as a module's name shows it.

var nciModule = regexp.MustCompile(`nci|^(s3fwrn|nfcmrvl|fdp)`)

// isNCI is true of controllers such as the PN7150 and PN7160.
func (i Info) isNCI() bool { return nciModule.MatchString(i.Module) }

func (i Info) isPN533() bool { return strings.HasPrefix(i.Module, "pn53") }

// polled returns the protocols to poll for. Cards are among them so that they can be reported.
// One is never activated: a card can choose an answer whose length brings down Linux 6.1's pn533 driver.
func (i Info) polled() uint32 {
	wanted := uint32(unix.NFC_PROTO_NFC_DEP_MASK | unix.NFC_PROTO_ISO14443_MASK | unix.NFC_PROTO_MIFARE_MASK | unix.NFC_PROTO_FELICA_MASK)
	// pn533 gives each of these a turn of its own, with a poll in active mode, which doubles a badge's wait.
	if !i.isPN533() {
		wanted |= unix.NFC_PROTO_ISO14443_B_MASK | unix.NFC_PROTO_JEWEL_MASK
	}
	return i.protocols & wanted
}

// sendable returns how many of n octets the reader's driver can send in one I PDU.
//
// The pn533 driver mangles a PDU of 253 to 262 octets, and cuts a longer one into pieces.
// Those fail on an RC-S360, and any that are left when a peer leaves go to the next peer.
func (i Info) sendable(n int) int {
	const header, fits = 3, 252
	if i.isPN533() {
		return min(n, fits-header)
	}
	return n
}

// requests returns a count that grows with each USB request to a reader of the pn533
// driver, and so for as long as that polls. It is empty for other readers.
func (i Info) requests() string {
	if i.USB == nil || !i.isPN533() {
		return ""
	}
	return attribute(i.USB.Path, "urbnum")
}
