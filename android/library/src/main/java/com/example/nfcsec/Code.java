package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;
import static com.example.nfcsec.Refusal.require;
import static java.nio.charset.StandardCharsets.US_ASCII;

import java.security.MessageDigest;
import java.util.Locale;

/** The one-time code that {@code nfcsec enroll} shows. It is a secret: never store or log it. */
public final class Code {
  private static final String LINK = "NFCSEC://ENROLL/";
  private static final String ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
  private static final int RANDOM = 18;

  private final byte[] key;

  /** Reads a code as a person typed it, or its link. A slip is {@code NOT_AUTHENTIC}. */
  public Code(String typed) throws Refusal {
    String text = typed.toUpperCase(Locale.ROOT).replaceAll("[\\s\\p{Z}\\p{Pd}\\p{Cf}]", "");
    String code = text.startsWith(LINK) ? text.substring(LINK.length()) : text;
    code = code.replace('O', '0').replace('I', '1').replace('L', '1');
    require(code.matches("[" + ALPHABET + "]{20}"), MALFORMED, "a code has 20 letters and digits");

    int check = new Input(Octets.sha256(code.substring(0, RANDOM).getBytes(US_ASCII))).number(2);
    require(
        code.endsWith("" + ALPHABET.charAt(check >> 11) + ALPHABET.charAt(check >> 6 & 31)),
        NOT_AUTHENTIC,
        "the code has a slip in it");
    key = Octets.sha256(("nfcsec enrolment 1\0" + code).getBytes(US_ASCII));
  }

  /** Says whether both are the same code. */
  public boolean sameAs(Code other) {
    return MessageDigest.isEqual(key, other.key);
  }

  byte[] key() {
    return key.clone();
  }
}
