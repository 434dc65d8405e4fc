package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNotEquals;
import static org.junit.Assert.assertNotNull;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.io.IOException;
import java.security.KeyPair;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.junit.Test;

/** The code, the bundle and the phone's messages. The app's tests meet the real desk. */
public class EnrolmentTest extends Base implements Enrolment.Owner {
  private static final String CODE = "7K3M9-QW2XT-5B8DH-Z4RHV";

  private final Issued ca = Issued.ca("Site", null);
  private final Issued badge = new Issued("badge-1", ca);
  private final byte[] good = bundle(List.of("door-*"), List.of(ca.der()), null, badge.der());
  private final List<String> events = new ArrayList<>();
  private boolean diskFull;

  @Override
  public void store(Bundle bundle) throws IOException {
    if (diskFull) {
      throw new IOException("no space");
    }
    events.add("stored");
  }

  @Override
  public void onStored(Bundle bundle, boolean confirmed) {
    events.add(confirmed ? "confirmed" : "unconfirmed");
  }

  @Override
  public void onFailure(String why) {
    events.add(why);
  }

  @Test
  public void codeIsReadAsPeopleTypeIt() throws Exception {
    for (String typed :
        List.of(CODE, " 7k3m9 qw2xt\u00a05b8dh–z4rhv\n", "nfcsec://enroll/" + CODE)) {
      assertEquals(
          "3962bc4c44239548bbc68f3dcc61cf23a9cf19befddfd77d1c8ff82dfc456503",
          hex(new Code(typed).key()));
    }
    for (String typed : List.of("", CODE + "0", CODE.replace('K', 'U'), "https://x/" + CODE)) {
      assertEquals(MALFORMED, assertThrows(Refusal.class, () -> new Code(typed)).reason());
    }
    for (String typed : List.of(CODE.replace('K', 'X'), CODE.replace("7K", "oL"))) {
      assertEquals(NOT_AUTHENTIC, assertThrows(Refusal.class, () -> new Code(typed)).reason());
    }
  }

  @Test
  public void bundleThatIsCutShortOrTooLongIsRefused() {
    for (int length = 0; length < good.length + 4; length++) {
      byte[] file = Arrays.copyOf(good, length);
      if (length != good.length) {
        assertThrows(Refusal.class, () -> new Bundle(file));
      }
    }
  }

  @Test
  public void alteredBundleIsRefusedOrShowsAnotherFingerprint() throws Exception {
    String fingerprint = new Bundle(good).siteFingerprint();
    assertTrue(fingerprint, fingerprint.matches("([0-9A-F]{4} ){4}[0-9A-F]{4}"));
    for (int i = 0; i < good.length; i++) {
      byte[] file = good.clone();
      file[i] ^= (byte) (1 << i % 8);
      try {
        assertNotEquals("octet " + i, fingerprint, new Bundle(file).siteFingerprint());
      } catch (Refusal refusal) {
        assertNotNull(refusal.getMessage());
      }
    }
  }

  @Test
  public void onlyTheSameCaReplacesItsBadge() throws Exception {
    Issued twin = Issued.ca("Site", null);
    List<byte[]> both = List.of(twin.der(), ca.der());
    assertThrows(Refusal.class, () -> new Bundle(bundle(List.of("*"), both, null, badge.der())));
    Bundle feigned = new Bundle(bundle(List.of("*"), both, null, new Issued("b", twin).der()));
    assertFalse(feigned.replaces(new Bundle(good)));
    byte[] next = bundle(List.of("*"), List.of(ca.der()), null, new Issued("b", ca).der());
    assertTrue(new Bundle(next).replaces(new Bundle(good)));
  }

  /** Plays the desk's turns, and returns the type of each message that the phone sent. */
  private String converse(KeyPair keys, byte[]... turns) throws Exception {
    events.clear();
    Vector v = Vector.named("PID 4 SCH");
    SigningRequest request = new SigningRequest(keys.getPublic(), Signer.of(keys.getPrivate()));
    Channel channel = new Channel(v.get("K"), v.get("StartVar"), Octets.NONE);
    Channel.Listener phone = new Enrolment(new Code(CODE), request, this).onChannel(null, channel);
    StringBuilder types = new StringBuilder();
    for (int i = 0; i < turns.length; i++) {
      Input enc = new Input(v.enc(2 * i + 1, turns[i]));
      enc.take(1);
      byte[] answer = channel.takeTurn(enc, phone);
      // GCM is a stream cipher, so encrypting the first octet again reveals it.
      types.append(answer.length == 16 ? "" : v.enc(2 * i + 2, Octets.of(answer[4]))[4]);
    }
    phone.onEnd();
    return types.toString();
  }

  @Test
  public void isConfirmedOnlyOnceTheDeskAcknowledges() throws Exception {
    byte[] offer = Octets.join(hex("02"), good);
    assertEquals("13", converse(badge.keys, Octets.NONE, offer));
    assertEquals(List.of("stored", "unconfirmed"), events);
    assertEquals("13", converse(badge.keys, Octets.NONE, offer, Octets.NONE));
    assertEquals(List.of("stored", "confirmed"), events);
    assertEquals("13", converse(badge.keys, Octets.NONE, offer, hex("046e6f")));
    assertEquals(List.of("stored", "no"), events);
  }

  @Test
  public void tellsTheDeskWhyItStoredNothing() throws Exception {
    byte[] offer = Octets.join(hex("02"), good);
    assertEquals("14", converse(P256.generate(), Octets.NONE, offer, Octets.NONE));
    assertEquals(List.of("the certificate is for another key"), events);
    diskFull = true;
    assertEquals("14", converse(badge.keys, Octets.NONE, offer, Octets.NONE));
    assertEquals(List.of("the phone could not store the badge"), events);
  }
}
