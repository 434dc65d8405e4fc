package com.example.nfcsec.badge;

import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;

import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyProperties;
import java.io.InputStream;
import java.io.OutputStream;
import java.security.GeneralSecurityException;
import java.security.Key;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.KeyPairGeneratorSpi;
import java.security.KeyStoreSpi;
import java.security.Provider;
import java.security.ProviderException;
import java.security.PublicKey;
import java.security.SecureRandom;
import java.security.Security;
import java.security.cert.Certificate;
import java.security.spec.AlgorithmParameterSpec;
import java.util.Date;
import java.util.Enumeration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;

/** Stands in for Android's Keystore, which Robolectric lacks. Its keys are ordinary ones. */
final class FakeKeystore extends Provider {
  static final Map<String, KeyPair> KEYS = new ConcurrentHashMap<>();
  static final AtomicInteger USES = new AtomicInteger();
  private static final long serialVersionUID = 1;

  private FakeKeystore() {
    super("AndroidKeyStore", "1", "for tests");
    offer("KeyStore", "AndroidKeyStore", Store::new);
    offer("KeyPairGenerator", "EC", Generator::new);
  }

  static void install() {
    KEYS.clear();
    USES.set(0);
    Security.removeProvider("AndroidKeyStore");
    Security.addProvider(new FakeKeystore());
  }

  private void offer(String type, String algorithm, Supplier<Object> maker) {
    putService(
        new Provider.Service(this, type, algorithm, "", null, null) {
          @Override
          public Object newInstance(Object parameter) {
            return maker.get();
          }
        });
  }

  private static final class Generator extends KeyPairGeneratorSpi {
    private KeyGenParameterSpec spec;

    @Override
    public void initialize(int size, SecureRandom random) {
      throw new UnsupportedOperationException();
    }

    @Override
    public void initialize(AlgorithmParameterSpec spec, SecureRandom random) {
      this.spec = (KeyGenParameterSpec) spec;
    }

    @Override
    public KeyPair generateKeyPair() {
      assertEquals(KeyProperties.PURPOSE_SIGN, spec.getPurposes());
      assertArrayEquals(new String[] {KeyProperties.DIGEST_SHA256}, spec.getDigests());
      try {
        KeyPairGenerator real = KeyPairGenerator.getInstance("EC");
        real.initialize(spec.getAlgorithmParameterSpec());
        KEYS.put(spec.getKeystoreAlias(), real.generateKeyPair());
        return KEYS.get(spec.getKeystoreAlias());
      } catch (GeneralSecurityException e) {
        throw new ProviderException(e);
      }
    }
  }

  /** Has only what the app uses. */
  private static final class Store extends KeyStoreSpi {
    @Override
    public Key engineGetKey(String alias, char[] password) {
      USES.incrementAndGet();
      return KEYS.containsKey(alias) ? KEYS.get(alias).getPrivate() : null;
    }

    @Override
    public Certificate engineGetCertificate(String alias) {
      return KEYS.containsKey(alias) ? new Holder(KEYS.get(alias).getPublic()) : null;
    }

    @Override
    public void engineDeleteEntry(String alias) {
      KEYS.remove(alias);
    }

    @Override
    public void engineLoad(InputStream stream, char[] password) {}

    @Override
    public Certificate[] engineGetCertificateChain(String alias) {
      throw new UnsupportedOperationException();
    }

    @Override
    public Date engineGetCreationDate(String alias) {
      throw new UnsupportedOperationException();
    }

    @Override
    public void engineSetKeyEntry(String alias, Key key, char[] password, Certificate[] chain) {
      throw new UnsupportedOperationException();
    }

    @Override
    public void engineSetKeyEntry(String alias, byte[] key, Certificate[] chain) {
      throw new UnsupportedOperationException();
    }

    @Override
    public void engineSetCertificateEntry(String alias, Certificate certificate) {
      throw new UnsupportedOperationException();
    }

    @Override
    public Enumeration<String> engineAliases() {
      throw new UnsupportedOperationException();
    }

    @Override
    public boolean engineContainsAlias(String alias) {
      throw new UnsupportedOperationException();
    }

    @Override
    public int engineSize() {
      throw new UnsupportedOperationException();
    }

    @Override
    public boolean engineIsKeyEntry(String alias) {
      throw new UnsupportedOperationException();
    }

    @Override
    public boolean engineIsCertificateEntry(String alias) {
      throw new UnsupportedOperationException();
    }

    @Override
    public String engineGetCertificateAlias(Certificate certificate) {
      throw new UnsupportedOperationException();
    }

    @Override
    public void engineStore(OutputStream stream, char[] password) {
      throw new UnsupportedOperationException();
    }
  }

  private static final class Holder extends Certificate {
    private static final long serialVersionUID = 1;
    private final PublicKey key;

    Holder(PublicKey key) {
      super("X.509");
      this.key = key;
    }

    @Override
    public PublicKey getPublicKey() {
      return key;
    }

    @Override
    public byte[] getEncoded() {
      return key.getEncoded();
    }

    @Override
    public void verify(PublicKey signer) {}

    @Override
    public void verify(PublicKey signer, String provider) {}

    @Override
    public String toString() {
      return "the certificate in which the Keystore holds a public key";
    }
  }
}
