package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.BY_PEER;
import static com.example.nfcsec.Refusal.Reason.EXPIRED;
import static com.example.nfcsec.Refusal.Reason.OWN_KEY;
import static com.example.nfcsec.Refusal.Reason.TIMEOUT;
import static com.example.nfcsec.Refusal.Reason.TTP_MISMATCH;
import static com.example.nfcsec.Refusal.Reason.TTP_NEGATIVE;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;

import java.security.ProviderException;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import org.junit.Test;

/** The rules of the protocol machine that no vector shows. */
public class RecipientTest extends Base {
  private static final String ERROR = "1f";
  private static final String TMN = "16";

  private Vector vector;
  private Phone phone;
  private List<byte[]> script;

  private void use(String name) throws Exception {
    vector = Vector.named(name);
    phone = new Phone(vector);
    script = vector.script();
  }

  private void step(int place) {
    assertEquals(hex(script.get(place + 1)), phone.pdu(script.get(place)));
  }

  private void open() throws Exception {
    use("PID 4 SCH");
    step(0);
    step(2);
  }

  @Test
  public void holdsTheRequestUnsignedUntilReady() throws Exception {
    use("PID 3 SCH");
    phone.ready = false;
    assertEquals("", phone.pdu(script.get(0)));
    phone.ticks += 60_000;
    assertEquals("", phone.pdu(Octets.NONE));
    assertEquals(List.of(), phone.signed);
    phone.ready = true;
    assertEquals(hex(script.get(1)), phone.pdu(Octets.NONE));
    step(2);
  }

  @Test
  public void withdrawnAttemptDoesNotCount() throws Exception {
    use("PID 3 SCH");
    step(0);
    assertEquals("", phone.pdu(hex(TMN)));
    step(0);
    step(2);
    assertEquals(List.of(), phone.refusals);
  }

  @Test
  public void refusalByTheDoorIsReportedAndFinal() throws Exception {
    use("PID 3 SCH");
    step(0);
    assertEquals("", phone.pdu(hex(ERROR + "6e6f00")));
    assertEquals(ERROR, phone.pdu(script.get(0)));
    assertEquals(List.of(BY_PEER), phone.refusals);
  }

  @Test
  public void lateDoorIsRefused() throws Exception {
    use("PID 3 SCH");
    step(0);
    phone.ticks += 7000;
    assertEquals(ERROR, phone.pdu(script.get(2)));
    assertEquals(List.of(TIMEOUT), phone.refusals);
  }

  @Test
  public void trailingOctetIsRefused() throws Exception {
    for (String name : List.of("PID 3 SCH", "PID 4 SCH")) {
      use(name);
      assertEquals(ERROR, phone.pdu(Octets.join(script.get(0), hex("00"))));
      use(name);
      step(0);
      assertEquals(ERROR, phone.pdu(Octets.join(script.get(2), hex("00"))));
    }
  }

  @Test
  public void keyThatDoesNotSignIsReported() throws Exception {
    use("PID 3 SCH");
    Signer broken =
        message -> {
          throw new ProviderException("the Keystore is busy");
        };
    phone.badges.set(0, new Badge(vector.bundle, broken));
    assertEquals(ERROR, phone.pdu(script.get(0)));
    assertEquals(List.of(OWN_KEY), phone.refusals);
  }

  @Test
  public void picksTheBadgeOfTheDoorsSite() throws Exception {
    use("PID 3 SCH");
    Badge foreign = new Badge(Vector.taps().get(0).bundle, message -> null);
    phone.badges.add(0, foreign);
    step(0);
    step(2);
    assertEquals(phone.badges.get(1), phone.door.badge());

    use("PID 3 SCH");
    phone.badges.add(0, foreign);
    phone.badges.add(foreign);
    phone.now = Instant.parse("2050-01-01T00:00:00Z").toEpochMilli();
    assertEquals(ERROR, phone.pdu(script.get(0)));
    assertEquals(List.of(EXPIRED), phone.refusals);
  }

  @Test
  public void ttpIsNeitherDroppedNorForced() throws Exception {
    for (String name : List.of("PID 3 SCH", "PID 3 SCH with a TTP")) {
      use(name);
      script.get(0)[2] = (byte) (vector.bundle.requiresTtp() ? 1 : 0);
      assertEquals(ERROR, phone.pdu(script.get(0)));
      assertEquals(List.of(TTP_MISMATCH), phone.refusals);
      assertEquals(List.of(), phone.signed);
    }
  }

  @Test
  public void genuineVerdictMustBePositiveAndOnThisDoor() throws Exception {
    for (int altered : new int[] {3, 100}) { // the flag of ResA, and its certificate
      use("PID 3 SCH with a TTP");
      byte[] request = script.get(2);
      int start = 1 + 32 + P256.POINT;
      int end = request.length - 2 * P256.SIGNATURE - Aes.TAG;
      request[start + altered] ^= 1;
      byte[] signed =
          Octets.join(Arrays.copyOfRange(request, 1, 33), Arrays.copyOfRange(request, start, end));
      byte[] signature = P256.sign(Signer.of(vector.privateKey("CSTTP")), signed);
      System.arraycopy(signature, 0, request, end, signature.length);
      step(0);
      assertEquals(ERROR, phone.pdu(request));
      assertEquals(List.of(TTP_NEGATIVE), phone.refusals);
    }
  }

  @Test
  public void onlyTheNextNumberIsTaken() throws Exception {
    for (int number : new int[] {1, 2, 5}) {
      open();
      phone.pdu(vector.enc(1, hex("01")));
      assertEquals(ERROR, phone.pdu(vector.enc(number, hex("02"))));
      assertEquals("an ENC may have crossed the ERROR", "", phone.pdu(vector.enc(3, hex("03"))));
      assertEquals(List.of("01"), phone.messages);
      assertEquals(1, phone.ends);
    }
  }

  @Test
  public void closesOnceBothEndsAreAcknowledged() throws Exception {
    open();
    phone.channel.send(hex("aa"));
    phone.channel.close();
    assertFalse(phone.channel.send(hex("bb")));
    assertEquals(hex(vector.enc(2, hex("aa"))), phone.pdu(vector.enc(1, Octets.NONE)));
    assertEquals(0, phone.channel.acknowledged());
    assertEquals(hex(vector.enc(4, Octets.NONE)), phone.pdu(vector.enc(3, hex("cc"))));
    assertEquals(1, phone.channel.acknowledged());
    assertEquals(TMN, phone.pdu(vector.enc(5, Octets.NONE)));
    assertEquals(1, phone.ends);
  }

  @Test
  public void messagesAndTheirQueueAreBounded() throws Exception {
    open();
    assertThrows(IllegalArgumentException.class, () -> phone.channel.send(Octets.NONE));
    assertThrows(IllegalArgumentException.class, () -> phone.channel.send(new byte[32_769]));
    for (int i = 0; i <= 128; i++) {
      assertEquals(i < 128, phone.channel.send(hex("aa")));
    }
    assertEquals(ERROR, phone.pdu(vector.enc(1, new byte[32_769])));
  }
}
