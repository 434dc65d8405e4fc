package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.NOT_ALLOWED;
import static com.example.nfcsec.Refusal.Reason.UNTRUSTED;
import static com.example.nfcsec.Refusal.require;

import java.math.BigInteger;
import java.security.PublicKey;
import java.security.cert.X509Certificate;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Locale;

/**
 * What a site gives a phone: its certificate, and how to tell the site's doors. It holds no secret
 * and never changes. docs/reference/enrolment.md has the format.
 */
public final class Bundle {
  /** The most octets in a bundle. */
  public static final int MAX_SIZE = 32_000;

  static final byte[] MAGIC = Octets.of('n', 'f', 'c', 's', 'e', 'c', 1);

  // The types of the fields, in their order.
  static final int SERVICE = 1;
  static final int PATTERN = 2;
  static final int CA = 3;
  static final int TTP = 4;
  static final int BADGE = 5;

  private static final int MAX_CAS = 16;
  private static final int MAX_TEXT = 255;

  final Certificate certificate;

  /** Null if the site has none. */
  final Certificate ttp;

  private final byte[] encoded;
  private final String service;
  private final List<String> doors = new ArrayList<>();
  private final NamePatterns patterns;
  private final List<Certificate> cas = new ArrayList<>();
  private final Authorities authorities;
  private final String siteFingerprint;

  /** Reads a bundle, and checks all but its dates and whose key it is for: see {@link #isFor}. */
  public Bundle(byte[] octets) throws Refusal {
    encoded = octets.clone();
    Input fields = new Input(encoded);
    require(
        fields.left() >= MAGIC.length && Arrays.equals(fields.take(MAGIC.length), MAGIC),
        MALFORMED,
        "it is not a badge's bundle, or is of a newer version");
    require(encoded.length <= MAX_SIZE, MALFORMED, "the bundle has more than 32,000 octets");
    service = text(fields.tlv(SERVICE));
    do {
      doors.add(text(fields.tlv(PATTERN)));
    } while (fields.startsWith(PATTERN));
    do {
      require(cas.size() < MAX_CAS, MALFORMED, "the bundle has more than 16 CAs");
      cas.add(new Certificate(fields.tlv(CA)));
    } while (fields.startsWith(CA));
    ttp = fields.startsWith(TTP) ? new Certificate(fields.tlv(TTP)) : null;
    siteFingerprint = fingerprint(Arrays.copyOf(encoded, encoded.length - fields.left()));
    certificate = new Certificate(fields.tlv(BADGE));
    fields.end();

    patterns = new NamePatterns(doors);
    authorities = new Authorities(cas);
    require(certificate.isSignedBy(cas.get(0)), UNTRUSTED, "the bundle's CA did not sign it");
    authorities.check(certificate, null);
    require(
        ttp == null || P256.holds(ttp.key) && !isFor(ttp.key),
        UNTRUSTED,
        "the TTP needs a key of its own on P-256");
  }

  /** Returns the octets to store. */
  public byte[] encoded() {
    return encoded.clone();
  }

  /** Returns the name of the service at which to offer the badge. */
  public String service() {
    return service;
  }

  /** Returns the patterns on the doors' names. */
  public List<String> doors() {
    return Collections.unmodifiableList(doors);
  }

  /** Returns the name in the badge's certificate. */
  public String name() {
    return certificate.name;
  }

  /** Returns the name of the CA that issued the badge. Any CA can call itself anything. */
  public String siteName() {
    return cas.get(0).name;
  }

  /** Returns the badge's certificate. */
  public X509Certificate certificate() {
    return certificate.x509;
  }

  /** Returns when the badge or the CA that issued it expires, in milliseconds since 1970. */
  public long expiry() {
    return Math.min(certificate.notAfter, cas.get(0).notAfter);
  }

  /** Says whether each door needs the verdict of a trusted third party. */
  public boolean requiresTtp() {
    return ttp != null;
  }

  /** Says whether the certificate is for this key. */
  public boolean isFor(PublicKey key) {
    return P256.same(certificate.key, key);
  }

  /** Says whether both are for one service, and were signed by one key, which none can feign. */
  public boolean replaces(Bundle other) {
    return service.equals(other.service)
        && Arrays.equals(cas.get(0).key.getEncoded(), other.cas.get(0).key.getEncoded());
  }

  /** Returns the fingerprint "of the CA", which covers all but the badge's certificate. */
  public String siteFingerprint() {
    return siteFingerprint;
  }

  /** Returns a key's fingerprint, as {@code nfcsec ca issue} shows it. */
  public static String fingerprint(PublicKey key) {
    return fingerprint(key.getEncoded());
  }

  private static String fingerprint(byte[] octets) {
    BigInteger head = new BigInteger(1, Arrays.copyOf(Octets.sha256(octets), 10));
    return String.format(Locale.ROOT, "%020X", head).replaceAll("(....)(?!$)", "$1 ");
  }

  /** Is ECMA-410 9.2.4.2, and the site's own rules. */
  void checkDoor(Certificate door, long now) throws Refusal {
    authorities.check(door, now);
    require(!isFor(door.key), UNTRUSTED, "the door presented the badge's own key");
    // A TTP signs octets of the requester's choosing, so anyone can get a signature from it.
    require(ttp == null || !P256.same(door.key, ttp.key), UNTRUSTED, "the door has the TTP's key");
    require(
        !door.name.isEmpty() && patterns.allow(door.name),
        NOT_ALLOWED,
        "the door's name is not among those of the badge");
  }

  private static String text(byte[] field) throws Refusal {
    require(
        field.length > 0 && field.length <= MAX_TEXT,
        MALFORMED,
        "the service and each pattern must have 1 to 255 octets");
    return Input.text(field);
  }
}
