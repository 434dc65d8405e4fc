package com.example.nfcsec;

import java.io.ByteArrayOutputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;

/** Builds octet strings. Integers are big-endian. */
final class Octets {
  static final byte[] NONE = {};

  private Octets() {}

  /** Takes the low eight bits of each value. */
  static byte[] of(int... values) {
    byte[] octets = new byte[values.length];
    for (int i = 0; i < values.length; i++) {
      octets[i] = (byte) values[i];
    }
    return octets;
  }

  static byte[] join(byte[]... parts) {
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    for (byte[] part : parts) {
      all.write(part, 0, part.length);
    }
    return all.toByteArray();
  }

  /** Puts a length of two octets before a value. */
  static byte[] counted(byte[] value) {
    return join(of(value.length >> 8, value.length), value);
  }

  /** Is the form of an ID, of a certificate (ECMA-410 8.4, 8.5) and of a bundle's fields. */
  static byte[] tlv(int type, byte[] value) {
    return join(of(type), counted(value));
  }

  /** Returns a with b XORed into its last octets. */
  static byte[] xor(byte[] a, byte[] b) {
    byte[] sum = a.clone();
    for (int i = 0; i < b.length; i++) {
      sum[a.length - b.length + i] ^= b[i];
    }
    return sum;
  }

  static byte[] sha256(byte[]... parts) {
    try {
      return MessageDigest.getInstance("SHA-256").digest(join(parts));
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every Java platform has SHA-256", e);
    }
  }
}
