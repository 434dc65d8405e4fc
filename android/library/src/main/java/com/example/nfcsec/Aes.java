package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;

import java.security.GeneralSecurityException;
import java.util.Arrays;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/** AES-128 in the two modes that the suites use. */
final class Aes {
  /** The length of every tag, of GCM and of key confirmation. */
  static final int TAG = 12;

  private static final int BLOCK = 16;

  private Aes() {}

  /** Is AES-CMAC (NIST SP 800-38B) over the joined parts. Android has none before version 12. */
  static byte[] cmac(byte[] key, byte[]... parts) {
    byte[] message = Octets.join(parts);
    try {
      Cipher aes = Cipher.getInstance("AES/ECB/NoPadding");
      aes.init(Cipher.ENCRYPT_MODE, new SecretKeySpec(key, "AES"));
      byte[] subkey = twice(aes.doFinal(new byte[BLOCK]));
      if (message.length == 0 || message.length % BLOCK != 0) {
        int padded = (message.length / BLOCK + 1) * BLOCK;
        message = Arrays.copyOf(Octets.join(message, Octets.of(0x80)), padded);
        subkey = twice(subkey);
      }
      message = Octets.xor(message, subkey);
      byte[] mac = new byte[BLOCK];
      for (int at = 0; at < message.length; at += BLOCK) {
        mac = aes.doFinal(Octets.xor(mac, Arrays.copyOfRange(message, at, at + BLOCK)));
      }
      return mac;
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("the platform lacks AES", e);
    }
  }

  /** Doubles in GF(2^128), with no branch on the secret. */
  private static byte[] twice(byte[] block) {
    byte[] doubled = new byte[BLOCK];
    for (int i = 0; i < BLOCK - 1; i++) {
      doubled[i] = (byte) (block[i] << 1 | (block[i + 1] & 0xff) >> 7);
    }
    doubled[BLOCK - 1] = (byte) (block[BLOCK - 1] << 1 ^ (block[0] >> 7 & 0x87));
    return doubled;
  }

  static byte[] seal(byte[] key, byte[] iv, byte[] aad, byte[] data) {
    try {
      return gcm(Cipher.ENCRYPT_MODE, key, iv, aad).doFinal(data);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("the platform lacks AES-GCM", e);
    }
  }

  static byte[] open(byte[] key, byte[] iv, byte[] aad, byte[] sealed) throws Refusal {
    Refusal.require(sealed.length >= TAG, NOT_AUTHENTIC, "the encrypted data has no tag");
    try {
      return gcm(Cipher.DECRYPT_MODE, key, iv, aad).doFinal(sealed);
    } catch (GeneralSecurityException e) {
      throw new Refusal(NOT_AUTHENTIC, "the data was altered, or is under another key", e);
    }
  }

  private static Cipher gcm(int mode, byte[] key, byte[] iv, byte[] aad)
      throws GeneralSecurityException {
    Cipher gcm = Cipher.getInstance("AES/GCM/NoPadding");
    gcm.init(mode, new SecretKeySpec(key, "AES"), new GCMParameterSpec(8 * TAG, iv));
    gcm.updateAAD(aad);
    return gcm;
  }
}
