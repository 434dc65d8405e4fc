package com.example.nfcsec;

import java.security.KeyPair;
import java.security.SecureRandom;

/** All that differs from one run to the next: chance and time. */
class Platform {
  private final SecureRandom random = new SecureRandom();
  private KeyPair spare;

  byte[] random(int count) {
    byte[] octets = new byte[count];
    random.nextBytes(octets);
    return octets;
  }

  void prepare() {
    if (spare == null) {
      spare = P256.generate();
    }
  }

  /** Returns a key pair that no other handshake gets. */
  KeyPair ephemeral() {
    prepare();
    KeyPair pair = spare;
    spare = null;
    return pair;
  }

  /** Returns the date, in milliseconds since 1970. */
  long now() {
    return System.currentTimeMillis();
  }

  /** Returns milliseconds on a clock that nobody sets. */
  long ticks() {
    return System.nanoTime() / 1_000_000;
  }
}
