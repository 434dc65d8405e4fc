package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.EXPIRED;
import static com.example.nfcsec.Refusal.Reason.FOREIGN;
import static com.example.nfcsec.Refusal.Reason.UNTRUSTED;
import static com.example.nfcsec.Refusal.require;

import java.security.interfaces.RSAPublicKey;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;

/**
 * A site's CAs, and path validation under them (RFC 5280 6.1). It is a subset of the daemon's, and
 * refuses what it leaves out. The platform's validator would not hold a root to its own limits.
 */
final class Authorities {
  /** ECDSA and RSA, each with SHA-256, -384 or -512. */
  private static final Pattern ALGORITHMS =
      Pattern.compile("1\\.2\\.840\\.(10045\\.4\\.3\\.[234]|113549\\.1\\.1\\.1[123])");

  private final List<Certificate> all;
  private final List<Certificate> anchors = new ArrayList<>();

  /** Trusts the roots among the CAs or, if there is none, the topmost intermediates. */
  Authorities(List<Certificate> all) {
    this.all = all;
    boolean hasRoot = all.stream().anyMatch(ca -> ca.namesAsIssuer(ca));
    for (Certificate ca : all) {
      if (hasRoot ? ca.isSignedBy(ca) : all.stream().noneMatch(ca::namesAsIssuer)) {
        anchors.add(ca);
      }
    }
  }

  /** Checks a door's or a badge's certificate, with its dates unless now is null. */
  void check(Certificate device, Long now) throws Refusal {
    climb(device, new ArrayList<>(all), 0, device.purposes, now);
    require(P256.holds(device.key), UNTRUSTED, "the certificate's key is not on P-256");
    require(device.pathLength < 0, UNTRUSTED, "the certificate is a CA's");
    require(
        (device.keyUsage & Certificate.DIGITAL_SIGNATURE) != 0,
        UNTRUSTED,
        "the certificate lacks the key usage digitalSignature");
    for (Certificate ca : all) {
      require(!P256.same(device.key, ca.key), UNTRUSTED, "the certificate has a CA's key");
    }
    require(!device.namesAsIssuer(device), UNTRUSTED, "the certificate has its CA's name");
    checkLimits(device, now);
  }

  /** Finds a way from child to an anchor. Each CA is tried once, which bounds the search. */
  private void climb(
      Certificate child, List<Certificate> untried, int below, int purposes, Long now)
      throws Refusal {
    Refusal fault =
        below == 0
            ? new Refusal(FOREIGN, "the certificate is from another CA")
            : new Refusal(UNTRUSTED, "a CA leads to no root: add its root to the CA file");
    for (Certificate ca : all) {
      if (!untried.contains(ca) || !child.isSignedBy(ca)) {
        continue;
      }
      untried.remove(ca);
      try {
        checkIssuer(ca, child, below, purposes);
        checkLimits(ca, now);
        if (!anchors.contains(ca)) {
          climb(ca, untried, below + 1, purposes & ca.purposes, now);
        }
        return;
      } catch (Refusal refusal) {
        fault = refusal;
      }
    }
    throw fault;
  }

  private static void checkIssuer(Certificate ca, Certificate child, int below, int purposes)
      throws Refusal {
    boolean shortKey =
        ca.key instanceof RSAPublicKey && ((RSAPublicKey) ca.key).getModulus().bitLength() < 2048;
    require(
        ALGORITHMS.matcher(child.x509.getSigAlgOID()).matches() && !shortKey,
        UNTRUSTED,
        "a phone needs a CA that signs with ECDSA or RSA-2048 and up, and SHA-256 and up");
    require(
        ca.pathLength >= below && (ca.keyUsage & Certificate.KEY_CERT_SIGN) != 0,
        UNTRUSTED,
        "an issuer is no CA, may not sign certificates, or has too many CAs below it");
    require((purposes & ca.purposes) != 0, UNTRUSTED, "the certificate is for another purpose");
    require(child.identifies(ca), UNTRUSTED, "the certificate names another one of its CA's");
  }

  private static void checkLimits(Certificate certificate, Long now) throws Refusal {
    require(
        !certificate.restricted,
        UNTRUSTED,
        "a phone cannot apply name constraints, policy constraints or unknown critical extensions");
    require(
        now == null || certificate.notBefore <= now && now <= certificate.notAfter,
        EXPIRED,
        "the certificate or its CA has expired or is not valid yet, or the clock is wrong");
  }
}
