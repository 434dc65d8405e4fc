package com.example.nfcsec;

import java.security.GeneralSecurityException;
import java.security.PrivateKey;
import java.security.Signature;

/** A badge's private key on P-256, wherever it is kept. */
public interface Signer {
  /** Returns an ECDSA signature with SHA-256, in DER, as {@link Signature} gives it. */
  byte[] sign(byte[] message) throws GeneralSecurityException;

  /** Returns a signer for a key of any provider, Android's Keystore included. */
  static Signer of(PrivateKey key) {
    return message -> {
      Signature signature = Signature.getInstance(P256.ECDSA);
      signature.initSign(key);
      signature.update(message);
      return signature.sign();
    };
  }
}
