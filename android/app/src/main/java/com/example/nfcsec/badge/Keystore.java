package com.example.nfcsec.badge;

import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyProperties;
import com.example.nfcsec.Signer;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.security.KeyPairGenerator;
import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.PublicKey;
import java.security.Signature;
import java.security.cert.Certificate;
import java.security.spec.ECGenParameterSpec;

/** The badges' keys. Android makes them, signs with them, and gives them to nobody. */
final class Keystore {
  private static final String PROVIDER = "AndroidKeyStore";

  private Keystore() {}

  /** StrongBox is not asked for: it is too slow for a tap. */
  static void generate(String alias) throws GeneralSecurityException {
    KeyPairGenerator generator =
        KeyPairGenerator.getInstance(KeyProperties.KEY_ALGORITHM_EC, PROVIDER);
    generator.initialize(
        new KeyGenParameterSpec.Builder(alias, KeyProperties.PURPOSE_SIGN)
            .setAlgorithmParameterSpec(new ECGenParameterSpec("secp256r1"))
            .setDigests(KeyProperties.DIGEST_SHA256)
            .build());
    generator.generateKeyPair();
  }

  /** Returns null if there is no such key. */
  static PublicKey publicKey(String alias) throws GeneralSecurityException {
    Certificate holder = alias == null ? null : open().getCertificate(alias);
    return holder == null ? null : holder.getPublicKey();
  }

  static Signer signer(String alias) {
    return message -> Signer.of((PrivateKey) open().getKey(alias, null)).sign(message);
  }

  static void delete(String alias) throws GeneralSecurityException {
    open().deleteEntry(alias);
  }

  /** Signs five times as a tap does, checks each signature, and returns the milliseconds. */
  static long[] selfTest() throws GeneralSecurityException {
    String alias = "self-test";
    generate(alias);
    try {
      long[] times = new long[5];
      byte[] message = new byte[160];
      for (int i = 0; i < times.length; i++) {
        long start = System.nanoTime();
        final byte[] signature = signer(alias).sign(message);
        times[i] = (System.nanoTime() - start) / 1_000_000;
        Signature check = Signature.getInstance("SHA256withECDSA");
        check.initVerify(publicKey(alias));
        check.update(message);
        if (!check.verify(signature)) {
          throw new GeneralSecurityException("a signature is wrong");
        }
      }
      return times;
    } finally {
      delete(alias);
    }
  }

  private static KeyStore open() throws GeneralSecurityException {
    KeyStore store = KeyStore.getInstance(PROVIDER);
    try {
      store.load(null);
    } catch (IOException e) {
      throw new GeneralSecurityException("the Keystore does not open", e);
    }
    return store;
  }
}
