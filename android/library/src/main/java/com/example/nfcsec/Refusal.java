package com.example.nfcsec;

/** Why a door, a bundle or a code was not accepted. The message holds no text of the peer's. */
public final class Refusal extends Exception {
  private static final long serialVersionUID = 1;

  /** The kinds of refusal, for an app that words them itself. */
  public enum Reason {
    /** The input does not parse, or does not fit the state. */
    MALFORMED,
    /** The door uses a suite that the service lacks. */
    UNSUPPORTED,
    /** The certificate is from another site's CA. */
    FOREIGN,
    /** The certificate or its CA is not fit for its use. */
    UNTRUSTED,
    /** The clock is outside the dates of the certificate or of its CA. */
    EXPIRED,
    /** The door's name does not match the patterns. */
    NOT_ALLOWED,
    /** One end requires a trusted third party, and the other has none. */
    TTP_MISMATCH,
    /** The trusted third party does not vouch for the door, which may have been revoked. */
    TTP_NEGATIVE,
    /** A signature, a tag or a nonce is wrong. */
    NOT_AUTHENTIC,
    /** The door took too long over its next PDU. */
    TIMEOUT,
    /** The badge's own key did not sign. */
    OWN_KEY,
    /** The door refused the badge. It never says why. */
    BY_PEER
  }

  private final Reason reason;

  Refusal(Reason reason, String message) {
    this(reason, message, null);
  }

  Refusal(Reason reason, String message, Throwable cause) {
    super(message, cause);
    this.reason = reason;
  }

  /** Returns the kind of this refusal. */
  public Reason reason() {
    return reason;
  }

  static void require(boolean condition, Reason reason, String otherwise) throws Refusal {
    if (!condition) {
      throw new Refusal(reason, otherwise);
    }
  }
}
