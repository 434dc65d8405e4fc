package sec

import "example.com/nfcsec/sec/internal/mac"

// PID 02, of ECMA-409: the handshake of PID 01 with stronger primitives. All of it
// is reconstructed: see reconstructed.go.
var ecdh256Mechanism = mechanism{
	nonceSize: ecdh256NonceSize,
	tlvIDs:    ecdh256TLVIDs,
	prf:       mac.CMAC,
	kdf:       cmacKDFLabels,
	confirm:   cmacConfirmLabels,
	initiate:  anonymous{curveP256}.initiate,
	respond:   anonymous{curveP256}.respond,
	protect:   protectGCM,
}
