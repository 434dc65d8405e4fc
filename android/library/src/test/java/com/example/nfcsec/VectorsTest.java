package com.example.nfcsec;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.security.KeyPair;
import java.security.Provider;
import java.security.Signature;
import java.util.List;
import javax.crypto.Cipher;
import javax.crypto.KeyAgreement;
import org.conscrypt.Conscrypt;
import org.junit.Test;

/** The vectors reproduce, and no altered one gives data. */
public class VectorsTest extends Base {
  @Test
  public void theProviderIsTheOneAskedFor() throws Exception {
    Signature ecdsa = Signature.getInstance(P256.ECDSA);
    ecdsa.initSign(P256.generate().getPrivate());
    for (Provider provider :
        List.of(
            ecdsa.getProvider(),
            KeyAgreement.getInstance("ECDH").getProvider(),
            Cipher.getInstance("AES/GCM/NoPadding").getProvider(),
            java.security.cert.CertificateFactory.getInstance("X.509").getProvider())) {
      assertEquals(provider.getName(), CONSCRYPT, Conscrypt.isConscrypt(provider));
    }
  }

  @Test
  public void cmacIsThatOfRfc4493() {
    byte[] key = hex("2b7e151628aed2a6abf7158809cf4f3c");
    String block = "6bc1bee22e409f96e93d7e117393172a";
    assertEquals("bb1d6929e95937287fa37d129b756746", hex(Aes.cmac(key)));
    assertEquals("070a16b46b4d4144f79bdd9dd04a287c", hex(Aes.cmac(key, hex(block))));
    assertEquals(
        "dfa66747de9ae63030ca32611497c827",
        hex(Aes.cmac(key, hex(block + "ae2d8a571e03ac9c9eb76fac45af8e5130c81c46a35ce411"))));
  }

  @Test
  public void handshakesReproduce() throws Exception {
    List<Vector> vectors = Vector.handshakes();
    assertTrue(vectors.size() >= 9);
    for (Vector v : vectors) {
      Phone phone = new Phone(v);
      List<byte[]> script = v.script();
      for (int i = 0; i < script.size(); i += 2) {
        String says = i < 4 ? "" : v.messages("B").get(i / 2 - 2);
        assertTrue(says.isEmpty() || phone.channel.send(hex(says)));
        assertEquals(v.name, hex(script.get(i + 1)), phone.pdu(script.get(i)));
      }
      assertEquals(v.messages("A").stream().filter(m -> !m.isEmpty()).toList(), phone.messages);
      assertArrayEquals(script.size() == 4 ? v.get("MK") : null, phone.secret);
      checkOutcome(phone);
    }
  }

  @Test
  public void tapsReproduce() throws Exception {
    assertEquals(2, Vector.taps().size());
    for (Vector v : Vector.taps()) {
      Phone phone = new Phone(v);
      phone.replay(0, 99);
      assertEquals(List.of(hex("welcome".getBytes(UTF_8))), phone.messages);
      assertEquals(1, phone.ends);
      checkOutcome(phone);
    }
  }

  private static void checkOutcome(Phone phone) {
    Vector v = phone.vector;
    assertEquals(v.json.getString("binding"), hex(phone.binding));
    assertEquals(List.of(), phone.refusals);
    if (v.bundle != null) {
      assertEquals("door-1", phone.door.name());
      assertTrue(P256.verifies(v.bundle.certificate.key, phone.signed.get(0), v.get("SigB")));
    }
  }

  @Test
  public void noAlteredOctetOfAnyPduGivesData() throws Exception {
    for (Vector v : Vector.handshakes()) {
      List<byte[]> script = v.script();
      for (int place = 0; place < script.size(); place += 2) {
        for (int octet = 0; octet < script.get(place).length; octet++) {
          String what = v.name + ", PDU " + place + ", octet " + octet;
          Phone phone = new Phone(v);
          for (int i = 0; i < script.size(); i += 2) {
            byte[] pdu = script.get(i).clone();
            if (i == place) {
              pdu[octet] ^= (byte) (1 << octet % 8);
              phone.messages.clear();
            }
            phone.pdu(pdu);
          }
          assertEquals(what, List.of(), phone.messages);
          assertTrue(what, place > 2 || phone.door == null);
          boolean inCertificate = place == 0 && octet >= 19;
          assertTrue(what, !inCertificate || phone.signed.isEmpty());
        }
      }
    }
  }

  /** A nonce or a title of the carrier's is altered too. Le is not read, so it is left out. */
  @Test
  public void noAlteredOctetOfAnyApduGivesData() throws Exception {
    for (Vector v : Vector.taps()) {
      List<byte[]> script = v.script();
      for (int place = 0; place < script.size() - 2; place += 2) {
        int length = script.get(place).length;
        for (int octet = 5; octet < length - (script.get(place)[0] == -0x70 ? 0 : 1); octet++) {
          Phone phone = new Phone(v);
          for (int i = 0; i < script.size(); i += 2) {
            byte[] apdu = script.get(i).clone();
            if (i == place) {
              apdu[octet] ^= (byte) (1 << (octet + 2) % 8);
            }
            phone.card.process(apdu);
          }
          assertEquals(v.name + ", APDU " + place + ", octet " + octet, List.of(), phone.messages);
        }
      }
    }
  }

  @Test
  public void signaturesKeepTheirLeadingZeros() throws Exception {
    KeyPair pair = P256.generate();
    Signer shortOne = m -> Der.of(Der.SEQUENCE, Der.integer(hex("01")), Der.integer(hex("ff")));
    assertEquals(
        "00".repeat(31) + "01" + "00".repeat(31) + "ff", hex(P256.sign(shortOne, Octets.NONE)));
    byte[] signature = P256.sign(Signer.of(pair.getPrivate()), hex("01"));
    assertTrue(P256.verifies(pair.getPublic(), hex("01"), signature));
    assertFalse(P256.verifies(pair.getPublic(), hex("01"), new byte[64]));
  }

  @Test
  public void whatIsNoPointIsRefused() {
    String p = "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff";
    for (String point : List.of("02" + "00".repeat(31) + "01", "02" + p, "04" + "00".repeat(32))) {
      assertThrows(point, Refusal.class, () -> P256.decompress(hex(point)));
    }
  }
}
