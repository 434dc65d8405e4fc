package com.example.nfcsec;

/** The two entity titles that a carrier supplies. */
class Titles {
  private final byte[] sender;
  private final byte[] recipient;

  Titles(byte[] sender, byte[] recipient) {
    this.sender = sender;
    this.recipient = recipient;
  }

  /**
   * Adds each certificate's hash to its owner's title. ECMA-410 signs the titles but not the
   * certificates, so an insider in the middle could otherwise swap one for their own.
   */
  Titles bind(byte[] certA, byte[] certB) {
    return new Titles(
        Octets.join(sender, Octets.sha256(certA)), Octets.join(recipient, Octets.sha256(certB)));
  }

  /** Returns ID_S (ECMA-410 8.4). */
  byte[] idS() {
    return Octets.tlv(1, sender);
  }

  /** Returns ID_R. */
  byte[] idR() {
    return Octets.tlv(2, recipient);
  }
}
