package sec

import "example.com/nfcsec/sec/internal/mac"

// This file holds what comes from ECMA-385 and ECMA-409, whose text was not
// available: each value was inferred from the standards that cite them, or
// recalled. docs/design/conformance.md lists them. A correction belongs here.

// The SEP octet is 0 0 SVC(2 bits) MSG(4 bits).
const (
	svcShift = 4
	msgMask  = 0x0f
)

// A Service is what a handshake is for. Its value is the SVC field.
type Service uint8

// The services.
const (
	SSE Service = 0 // the shared secret service
	SCH Service = 1 // the secure channel service
)

// A Message is the kind of a PDU. Its value is the MSG field.
type Message uint8

// The messages.
const (
	ActReq Message = 0
	ActRes Message = 1
	VfyReq Message = 2
	VfyRes Message = 3
	Enc    Message = 4
	Tmn    Message = 6
	Error  Message = 15
)

// PID 02 is taken to be PID 01 with P-256, CMAC, GCM and these.
const (
	ecdh256NonceSize = 16
	ecdh256TLVIDs    = false // bare titles
)

// The CMAC KDF and key confirmation are taken to have the layout that ECMA-386 gives for XCBC.
var (
	cmacKDFLabels     = xcbcKDFLabels
	cmacConfirmLabels = xcbcConfirmLabels
)

// The GCM channel of PIDs 02 to 04: ENC = SEP || SN || ciphertext || tag. As in
// PID 01, the first SN is 1; one SNV is taken to serve both directions.
const (
	gcmTagSize = 12
	gcmLastSN  = ctrLastSN
)

// gcmAAD appends the additional data of an ENC, given its SEP and SN.
func gcmAAD(dst []byte, sep byte, sn []byte) []byte {
	return append(append(dst, sep, 0), sn...)
}

// ivBlock is the value that GCM's initial values are cut from (ECMA-409 9.5.1),
// given the PRF under the master key.
func ivBlock(master *mac.MAC, key, na, nb []byte) mac.Block {
	return master.Sum(key, na, nb, []byte{3})
}

// startVar cuts a channel's StartVar from an ivBlock, where ECMA-411 9.6.1 does.
func startVar(block mac.Block) [gcmNonceSize]byte { return [gcmNonceSize]byte(block[2:]) }
