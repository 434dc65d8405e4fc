package sec

import (
	"crypto/sha256"
	"slices"
)

// A BindingTransport is a [Transport] that can have the cert suite bind the
// certificates to the keys.
//
// The signatures and keys of ECMA-410 cover the titles but not the certificates, so
// someone in the middle who holds any valid certificate can put it in the place of
// either end's. A bound title is followed by the SHA-256 of that end's certificate,
// which prevents that. The hashes are never sent. This is in no standard.
type BindingTransport interface {
	Transport

	// BindsTitles reports whether both ends bind the titles. Like Titles, it is called
	// only after a PDU has been received. If the ends agree on this over the air, they
	// must do so within the titles, where nobody can change it unnoticed.
	BindsTitles() bool
}

// identify forms ID_S and ID_R, once a PDU has come and the titles are known.
func (h *handshake) identify() error {
	if h.idS != nil {
		return nil
	}
	return h.setIDs(h.transport.Titles())
}

// bindTitles forms them anew if the titles are bound, once the peer's certificate is known.
func (h *handshake) bindTitles() error {
	if t, ok := h.transport.(BindingTransport); !ok || !t.BindsTitles() {
		return nil
	}
	ofS, ofR := sha256.Sum256(h.cfg.Certificate.Raw), sha256.Sum256(h.peer.Certificate.Raw)
	if h.role == Recipient {
		ofS, ofR = ofR, ofS
	}
	h.bound = true
	s, r := h.transport.Titles()
	return h.setIDs(slices.Concat(s, ofS[:]), slices.Concat(r, ofR[:]))
}

func (h *handshake) setIDs(s, r []byte) error {
	if min(len(s), len(r)) == 0 || max(len(s), len(r)) > maxTLV {
		return refuse(LocalError, "the carrier gave titles of %d and %d octets", len(s), len(r))
	}
	if h.idS, h.idR = s, r; h.tlvIDs {
		h.idS, h.idR = tlv(typeSenderID, s), tlv(typeRecipientID, r)
	}
	return nil
}
