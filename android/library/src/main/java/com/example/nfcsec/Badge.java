package com.example.nfcsec;

import java.util.Objects;

/** What the suite {@code cert} needs: a certificate, the doors to show it to, and its key. */
public final class Badge {
  final Bundle bundle;
  final Signer signer;

  /** Joins a bundle and the key of its certificate. */
  public Badge(Bundle bundle, Signer signer) {
    this.bundle = Objects.requireNonNull(bundle);
    this.signer = Objects.requireNonNull(signer);
  }

  /** Returns all that is public about the badge. */
  public Bundle bundle() {
    return bundle;
  }
}
