package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;
import static com.example.nfcsec.Refusal.Reason.OWN_KEY;
import static com.example.nfcsec.Refusal.require;

import java.math.BigInteger;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.PublicKey;
import java.security.Signature;
import java.security.interfaces.ECPublicKey;
import java.security.spec.ECFieldFp;
import java.security.spec.ECGenParameterSpec;
import java.security.spec.ECParameterSpec;
import java.security.spec.ECPoint;
import java.security.spec.ECPublicKeySpec;
import java.util.Arrays;
import javax.crypto.KeyAgreement;

/** The platform's P-256, with the wire's forms of a point and of a signature. */
final class P256 {
  static final String ECDSA = "SHA256withECDSA";
  static final int SIZE = 32;
  static final int POINT = 1 + SIZE;
  static final int SIGNATURE = 2 * SIZE;

  /** Taken from a key, since every provider can make one. */
  private static final ECParameterSpec CURVE = ((ECPublicKey) generate().getPublic()).getParams();

  private P256() {}

  static KeyPair generate() {
    try {
      KeyPairGenerator generator = KeyPairGenerator.getInstance("EC");
      generator.initialize(new ECGenParameterSpec("secp256r1"));
      return generator.generateKeyPair();
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("the platform lacks P-256", e);
    }
  }

  static boolean holds(PublicKey key) {
    if (!(key instanceof ECPublicKey)) {
      return false;
    }
    ECParameterSpec curve = ((ECPublicKey) key).getParams();
    return curve.getCurve().equals(CURVE.getCurve())
        && curve.getGenerator().equals(CURVE.getGenerator());
  }

  /** Compares by the point, so that no other encoding of a key passes for another key. */
  static boolean same(PublicKey a, PublicKey b) {
    return holds(a) && holds(b) && ((ECPublicKey) a).getW().equals(((ECPublicKey) b).getW());
  }

  /** Is ECMA-386 10.3. */
  static byte[] compress(PublicKey key) {
    ECPoint point = ((ECPublicKey) key).getW();
    return Octets.join(Octets.of(point.getAffineY().testBit(0) ? 3 : 2), fixed(point.getAffineX()));
  }

  /** Is ECMA-386 10.4, and refuses what is no point of the curve. */
  static PublicKey decompress(byte[] point) throws Refusal, GeneralSecurityException {
    BigInteger p = ((ECFieldFp) CURVE.getCurve().getField()).getP();
    BigInteger x = new BigInteger(1, Arrays.copyOfRange(point, 1, POINT));
    BigInteger square =
        x.pow(3).add(CURVE.getCurve().getA().multiply(x)).add(CURVE.getCurve().getB()).mod(p);
    BigInteger y = square.modPow(p.add(BigInteger.ONE).shiftRight(2), p); // as p = 3 mod 4
    require(
        (point[0] == 2 || point[0] == 3) && x.compareTo(p) < 0 && y.pow(2).mod(p).equals(square),
        NOT_AUTHENTIC,
        "the door's ephemeral key is not on the curve");
    ECPoint w = new ECPoint(x, y.testBit(0) == (point[0] == 3) ? y : p.subtract(y));
    return KeyFactory.getInstance("EC").generatePublic(new ECPublicKeySpec(w, CURVE));
  }

  /** Returns Z, the x-coordinate of the shared point. */
  static byte[] agree(KeyPair own, byte[] peer) throws Refusal {
    try {
      KeyAgreement ecdh = KeyAgreement.getInstance("ECDH");
      ecdh.init(own.getPrivate());
      ecdh.doPhase(decompress(peer), true);
      return ecdh.generateSecret();
    } catch (GeneralSecurityException e) {
      throw new Refusal(NOT_AUTHENTIC, "the door's ephemeral key gives no secret", e);
    }
  }

  /** Returns r || s. */
  static byte[] sign(Signer signer, byte[] message) throws Refusal {
    try {
      Input pair = new Input(signer.sign(message)).der(Der.SEQUENCE);
      BigInteger r = new BigInteger(1, pair.der(Der.INTEGER).rest());
      BigInteger s = new BigInteger(1, pair.der(Der.INTEGER).rest());
      return Octets.join(fixed(r), fixed(s));
    } catch (GeneralSecurityException | Refusal | RuntimeException e) { // as the Keystore throws
      throw new Refusal(OWN_KEY, "the badge's key did not sign", e);
    }
  }

  /** Checks r || s. */
  static boolean verifies(PublicKey key, byte[] message, byte[] signature) {
    byte[] r = Arrays.copyOf(signature, SIZE);
    byte[] s = Arrays.copyOfRange(signature, SIZE, SIGNATURE);
    if (Arrays.equals(r, new byte[SIZE]) || Arrays.equals(s, new byte[SIZE])) {
      return false; // which Java 15 to 18 once took for any message (CVE-2022-21449)
    }
    try {
      Signature ecdsa = Signature.getInstance(ECDSA);
      ecdsa.initVerify(key);
      ecdsa.update(message);
      return ecdsa.verify(Der.of(Der.SEQUENCE, Der.integer(r), Der.integer(s)));
    } catch (GeneralSecurityException e) {
      return false;
    }
  }

  private static byte[] fixed(BigInteger value) {
    byte[] padded = Octets.join(new byte[SIZE], value.toByteArray());
    return Arrays.copyOfRange(padded, padded.length - SIZE, padded.length);
  }
}
