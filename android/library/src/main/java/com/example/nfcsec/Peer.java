package com.example.nfcsec;

import java.security.cert.X509Certificate;

/** The door at the other end. With {@code psk} it has no name, certificate or badge: all null. */
public final class Peer {
  private final boolean wantsChannel;
  private final Certificate certificate;
  private final Badge badge;

  Peer(boolean wantsChannel, Certificate certificate, Badge badge) {
    this.wantsChannel = wantsChannel;
    this.certificate = certificate;
    this.badge = badge;
  }

  /** Says whether the door asks for a channel (SCH), and not for a shared secret (SSE). */
  public boolean wantsChannel() {
    return wantsChannel;
  }

  /** Returns the name in the door's certificate. */
  public String name() {
    return certificate == null ? null : certificate.name;
  }

  /** Returns the door's certificate. */
  public X509Certificate certificate() {
    return certificate == null ? null : certificate.x509;
  }

  /** Returns the one of {@link Service#badges} that accepted the door. */
  public Badge badge() {
    return badge;
  }
}
