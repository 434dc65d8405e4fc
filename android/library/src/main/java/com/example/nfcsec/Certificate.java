package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.UNTRUSTED;
import static com.example.nfcsec.Refusal.require;

import java.io.ByteArrayInputStream;
import java.math.BigInteger;
import java.security.GeneralSecurityException;
import java.security.PublicKey;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import javax.security.auth.x500.X500Principal;

/**
 * What we need to know of an X.509 certificate (RFC 5280). All is read at once, because providers
 * parse lazily, throw unchecked exceptions, and pass over extensions that they cannot read.
 */
final class Certificate {
  static final int MAX_SIZE = 4096;

  // Bits of keyUsage, and of purposes.
  static final int DIGITAL_SIGNATURE = 0x80;
  static final int KEY_CERT_SIGN = 0x04;
  static final int ANY_PURPOSE = 3;

  private static final String SUBJECT_KEY_ID = "2.5.29.14";
  private static final String KEY_USAGE = "2.5.29.15";
  private static final String ALTERNATIVE_NAMES = "2.5.29.17";
  private static final String BASIC_CONSTRAINTS = "2.5.29.19";
  private static final String NAME_CONSTRAINTS = "2.5.29.30";
  private static final String POLICIES = "2.5.29.32";
  private static final String AUTHORITY_KEY_ID = "2.5.29.35";
  private static final String POLICY_CONSTRAINTS = "2.5.29.36";
  private static final String EXTENDED_KEY_USAGE = "2.5.29.37";
  private static final List<String> MAY_BE_CRITICAL =
      Arrays.asList(KEY_USAGE, ALTERNATIVE_NAMES, BASIC_CONSTRAINTS, POLICIES, EXTENDED_KEY_USAGE);

  final byte[] der;
  final X509Certificate x509;
  final PublicKey key;
  final byte[] subject;
  final byte[] issuer;
  final long notBefore;
  final long notAfter;

  /** Empty if it has none that we can read. */
  final String name;

  /** How many CAs may stand below it, or -1 if it is no CA's. */
  final int pathLength;

  final int keyUsage;

  /** A bit each for clientAuth and serverAuth. */
  final int purposes;

  /** Whether it has a limit that we do not apply, and must therefore not be relied on. */
  final boolean restricted;

  Certificate(byte[] der) throws Refusal {
    require(der.length <= MAX_SIZE, UNTRUSTED, "a certificate has more than 4,096 octets");
    this.der = der;
    Input parts = new Input(der).der(Der.SEQUENCE);
    parts.der(Der.SEQUENCE); // what is signed
    parts.der(Der.SEQUENCE); // the algorithm
    require(parts.der(Der.BIT_STRING).number(1) == 0, UNTRUSTED, "a signature has spare bits");
    try {
      CertificateFactory factory = CertificateFactory.getInstance("X.509");
      x509 = (X509Certificate) factory.generateCertificate(new ByteArrayInputStream(der));
      require(Arrays.equals(x509.getEncoded(), der), UNTRUSTED, "a certificate is not plain DER");
      key = x509.getPublicKey();
      subject = x509.getSubjectX500Principal().getEncoded();
      issuer = x509.getIssuerX500Principal().getEncoded();
      notBefore = x509.getNotBefore().getTime();
      notAfter = x509.getNotAfter().getTime();
      name = readName();
      pathLength = readPathLength();
      keyUsage = has(KEY_USAGE) ? extension(KEY_USAGE, Der.BIT_STRING).number(2) & 0xff : 0xff;
      purposes = has(EXTENDED_KEY_USAGE) ? readPurposes() : ANY_PURPOSE;
      Set<String> critical = x509.getCriticalExtensionOIDs();
      restricted =
          has(NAME_CONSTRAINTS)
              || has(POLICY_CONSTRAINTS)
              || !MAY_BE_CRITICAL.containsAll(critical == null ? Collections.emptySet() : critical);
    } catch (GeneralSecurityException | RuntimeException e) {
      throw new Refusal(UNTRUSTED, "a certificate does not parse", e);
    }
  }

  /** Compares names loosely, without regard to letter case or string types. */
  boolean namesAsIssuer(Certificate ca) {
    return x509.getIssuerX500Principal().equals(ca.x509.getSubjectX500Principal());
  }

  /** Says whether ca has the name of the issuer, and its key signed, by any algorithm. */
  boolean isSignedBy(Certificate ca) {
    try {
      if (!sameName(issuer, ca.subject)) {
        return false;
      }
      x509.verify(ca.key);
      return true;
    } catch (GeneralSecurityException | RuntimeException e) {
      return false;
    }
  }

  /** Says whether the authority key identifier, if any, fits this very certificate of a CA. */
  boolean identifies(Certificate ca) throws Refusal {
    Input id = extension(AUTHORITY_KEY_ID, Der.SEQUENCE);
    boolean fits = true;
    if (id.startsWith(0x80)) { // keyIdentifier
      byte[] keyId = ca.extension(SUBJECT_KEY_ID, Der.OCTET_STRING).rest();
      fits = Arrays.equals(id.der(0x80).rest(), keyId) || keyId.length == 0;
    }
    if (id.startsWith(0xa1)) { // authorityCertIssuer, as a directoryName
      fits &= sameName(id.der(0xa1).der(0xa4).rest(), ca.issuer);
    }
    if (id.startsWith(0x82)) { // authorityCertSerialNumber
      fits &= new BigInteger(1, id.der(0x82).rest()).equals(ca.x509.getSerialNumber());
    }
    return fits;
  }

  /** Is RFC 5280 7.1 for ASCII alone, so that no other letter can pass for one. */
  private static boolean sameName(byte[] a, byte[] b) {
    try {
      X500Principal first = new X500Principal(a);
      X500Principal second = new X500Principal(b);
      return Arrays.equals(a, b)
          || first.equals(second) && (first.getName() + second.getName()).matches("[ -~]*");
    } catch (IllegalArgumentException malformed) {
      return false;
    }
  }

  /** Returns the last common name or, failing that, the first alternative name that is text. */
  private String readName() throws Refusal {
    String common = "";
    for (Input names = new Input(subject).der(Der.SEQUENCE); names.left() > 0; ) {
      for (Input set = names.der(Der.SET); set.left() > 0; ) {
        Input attribute = set.der(Der.SEQUENCE);
        if (Arrays.equals(attribute.der(Der.OID).rest(), Der.COMMON_NAME)) {
          int tag = attribute.tag();
          if (tag != Der.UTF8_STRING && tag != Der.PRINTABLE_STRING && tag != Der.IA5_STRING) {
            return "";
          }
          common = Input.text(attribute.der(tag).rest());
        }
      }
    }
    Input others = extension(ALTERNATIVE_NAMES, Der.SEQUENCE);
    while (common.isEmpty() && others.left() > 0 && !others.startsWith(0x87)) { // an IP address
      int tag = others.tag();
      byte[] value = others.der(tag).rest();
      if (tag == 0x81 || tag == 0x82 || tag == 0x86) { // a mail address, a host, a URI
        return Input.text(value);
      }
    }
    return common;
  }

  private int readPathLength() throws Refusal {
    Input fields = extension(BASIC_CONSTRAINTS, Der.SEQUENCE);
    if (fields.left() == 0 || fields.der(Der.BOOLEAN).number(1) == 0) {
      return -1;
    }
    return fields.left() == 0 ? Integer.MAX_VALUE : fields.der(Der.INTEGER).number(1);
  }

  private int readPurposes() throws GeneralSecurityException {
    List<String> usages = x509.getExtendedKeyUsage();
    if (usages.contains(EXTENDED_KEY_USAGE + ".0")) {
      return ANY_PURPOSE;
    }
    return (usages.contains("1.3.6.1.5.5.7.3.1") ? 1 : 0)
        | (usages.contains("1.3.6.1.5.5.7.3.2") ? 2 : 0);
  }

  private boolean has(String oid) {
    return x509.getExtensionValue(oid) != null;
  }

  /** Returns the contents of an extension's one element, or nothing if it is absent. */
  private Input extension(String oid, int tag) throws Refusal {
    byte[] value = x509.getExtensionValue(oid);
    return value == null ? new Input(Octets.NONE) : new Input(value).der(Der.OCTET_STRING).der(tag);
  }
}
