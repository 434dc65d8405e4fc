package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.EXPIRED;
import static com.example.nfcsec.Refusal.Reason.FOREIGN;
import static com.example.nfcsec.Refusal.Reason.NOT_ALLOWED;
import static com.example.nfcsec.Refusal.Reason.UNTRUSTED;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertThrows;

import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import org.json.JSONArray;
import org.json.JSONObject;
import org.junit.Test;

/** Which doors a badge shows itself to. */
public class DoorCheckTest extends Base {
  private static final String CLIENT = "300a06082b06010505070302";
  private static final String SERVER = "300a06082b06010505070301";
  private static final String MAIL = "300a06082b06010505070304";

  /** The badge is from a root of its own, so that a fault in the door's CAs is the door's. */
  private static final class Site {
    final Issued badgeCa = Issued.ca("Badges", null);
    final Issued badge = new Issued("badge-1", badgeCa);
    final Issued ttp = new Issued("ttp", null);
    final Issued root = Issued.ca("Root", null);
    final Issued middle = Issued.ca("Doors", root);
    final List<Issued> cas = new ArrayList<>(List.of(badgeCa, root, middle));
    Issued door = new Issued("door-1", middle);
  }

  private static void check(Refusal.Reason want, Consumer<Site> change) throws Exception {
    Site site = new Site();
    change.accept(site);
    List<byte[]> cas = site.cas.stream().map(Issued::der).toList();
    Phone phone = new Phone(Vector.taps().get(0));
    Bundle bundle =
        new Bundle(bundle(List.of("door-*", "!door-13"), cas, site.ttp.der(), site.badge.der()));
    phone.badges.set(0, new Badge(bundle, phone.badges.get(0).signer));
    byte[] request = Octets.join(hex("100302"), new byte[16], Octets.tlv(0, site.door.der()));
    byte[] answer =
        new Recipient(phone, new Titles(hex("0a"), hex("0b")), new Attempts(), phone)
            .exchange(request);
    assertEquals(want == null ? List.of() : List.of(want), phone.refusals);
    assertEquals("signatures", want == null ? 1 : 0, phone.signed.size());
    assertEquals("nothing but ERROR", want != null, hex(answer).equals("1f"));
  }

  private static KeyPair generate(String kind, int bits) throws GeneralSecurityException {
    KeyPairGenerator generator = KeyPairGenerator.getInstance(kind);
    generator.initialize(bits);
    return generator.generateKeyPair();
  }

  @Test
  public void chain() throws Exception {
    check(null, s -> {});
    check(null, s -> s.door.issuer = s.root);
    check(FOREIGN, s -> s.cas.remove(s.middle));
    check(FOREIGN, s -> s.door.issuer = Issued.ca("Doors", null));
    check(FOREIGN, s -> s.door.issuer = s.badge);
    check(UNTRUSTED, s -> s.cas.remove(s.root));
    check(UNTRUSTED, s -> s.root.issuer = s.middle);
  }

  @Test
  public void issuersNameIsComparedWithoutRegardToAsciiCase() throws Exception {
    for (String spelling : List.of("DOORS", "Ｄoors")) {
      check(
          spelling.equals("DOORS") ? null : FOREIGN,
          s -> {
            s.door.issuer = Issued.ca(spelling, s.root);
            s.door.issuer.keys = s.middle.keys;
          });
    }
  }

  @Test
  public void intermediatesAreTrustedIfThereIsNoRoot() throws Exception {
    check(
        null,
        s -> {
          s.badgeCa.issuer = s.root;
          s.cas.remove(s.root);
        });
  }

  @Test
  public void dates() throws Exception {
    check(EXPIRED, s -> s.door.until = "291231235959Z");
    check(EXPIRED, s -> s.door.from = "300101000001Z");
    check(EXPIRED, s -> s.middle.until = "291231235959Z");
    check(EXPIRED, s -> s.root.until = "291231235959Z");
    check(null, s -> s.door.until = "300101000000Z");
  }

  @Test
  public void renewedCaStandsBesideItsOldCertificate() throws Exception {
    check(
        null,
        s -> {
          Issued renewed = Issued.ca("Doors", s.root);
          renewed.keys = s.middle.keys;
          s.middle.until = "291231235959Z";
          s.cas.add(renewed);
        });
  }

  @Test
  public void limitsOfTheCas() throws Exception {
    check(UNTRUSTED, s -> s.middle.with(19, true, "3000"));
    check(UNTRUSTED, s -> s.middle.with(15, true, "03020780"));
    check(UNTRUSTED, s -> s.root.with(19, true, "30060101ff020100"));
    check(null, s -> s.root.with(19, true, "30060101ff020101"));
    check(UNTRUSTED, s -> s.root.with(30, false, "3007a0053003820161"));
    check(UNTRUSTED, s -> s.middle.with(36, false, "3003800100"));
    check(UNTRUSTED, s -> s.root.with(99, true, "0500"));
  }

  @Test
  public void usesOfTheDoorsCertificate() throws Exception {
    check(UNTRUSTED, s -> s.door.with(19, true, "30030101ff"));
    check(UNTRUSTED, s -> s.door.with(15, true, "03020308"));
    check(UNTRUSTED, s -> s.door.with(15, false, "03020000"));
    check(UNTRUSTED, s -> s.door.with(37, false, MAIL));
    check(UNTRUSTED, s -> s.door.with(99, true, "0500"));
    check(null, s -> s.door.with(99, false, "0500").with(37, true, SERVER));
    check(UNTRUSTED, s -> s.door.with(37, false, SERVER).issuer.issuer.with(37, false, CLIENT));
  }

  @Test
  public void authorityKeyIdentifier() throws Exception {
    check(null, s -> s.door.with(35, false, "30038001aa").issuer.with(14, false, "0401aa"));
    check(UNTRUSTED, s -> s.door.with(35, false, "30038001bb").issuer.with(14, false, "0401aa"));
    check(UNTRUSTED, s -> s.door.with(35, false, "3003820108"));
  }

  @Test
  public void keysAndAlgorithms() throws Exception {
    check(UNTRUSTED, s -> s.door.keys = s.badge.keys);
    check(UNTRUSTED, s -> s.door.keys = s.ttp.keys);
    check(UNTRUSTED, s -> s.door.keys = s.root.keys);
    check(UNTRUSTED, s -> s.door.algorithm = "SHA1withECDSA");
    check(UNTRUSTED, s -> s.middle.algorithm = "SHA1withECDSA");
    check(null, s -> s.root.algorithm = "SHA1withECDSA");
    KeyPair p384 = generate("EC", 384);
    check(UNTRUSTED, s -> s.door.keys = p384);
    check(null, s -> s.middle.keys = p384);
    for (int bits : new int[] {1024, 2048}) {
      KeyPair rsa = generate("RSA", bits);
      check(
          bits < 2048 ? UNTRUSTED : null,
          s -> {
            s.middle.keys = rsa;
            s.door.algorithm = "SHA256withRSA";
          });
    }
  }

  @Test
  public void names() throws Exception {
    final String host = "30088206" + hex("door-2".getBytes(UTF_8));
    check(NOT_ALLOWED, s -> s.door = new Issued("badge-2", s.middle));
    check(NOT_ALLOWED, s -> s.door = new Issued("door-13", s.middle));
    check(NOT_ALLOWED, s -> s.door = new Issued("door-1+badge-2", s.middle));
    check(NOT_ALLOWED, s -> s.door = new Issued("badge-2", s.middle).with(17, false, host));
    check(NOT_ALLOWED, s -> s.door = new Issued("", s.middle));
    check(null, s -> s.door = new Issued("", s.middle).with(17, false, host));
    check(UNTRUSTED, s -> s.door = new Issued("DOORS", s.middle));
  }

  /** The daemon's tests read the same table. */
  @Test
  public void patternsMeanWhatTheyDoInTheDaemon() throws Exception {
    for (JSONObject row : load("src/test/resources/patterns.json")) {
      List<String> texts = new ArrayList<>();
      row.getJSONArray("patterns").forEach(text -> texts.add((String) text));
      if (row.has("malformed")) {
        assertThrows(texts.toString(), Refusal.class, () -> new NamePatterns(texts));
        continue;
      }
      NamePatterns patterns = new NamePatterns(texts);
      for (String answer : List.of("yes", "no")) {
        for (Object name : row.optJSONArray(answer, new JSONArray())) {
          assertEquals(texts + " " + name, answer.equals("yes"), patterns.allow((String) name));
        }
      }
    }
  }
}
