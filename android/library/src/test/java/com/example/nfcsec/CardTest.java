package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.UNSUPPORTED;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertTrue;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.junit.Test;

/** The apdu carrier, with a reader that breaks its rules or goes away. */
public class CardTest extends Base {
  private static final String SELECT = "00a4040007f04e464353454300";
  private static final String DOOR = "00".repeat(10) + "04646f6f72";

  private final Vector cert;
  private final Vector psk;

  /** Loads the two taps. */
  public CardTest() throws Exception {
    cert = Vector.taps().get(0);
    psk = Vector.taps().get(1);
  }

  private static String command(String header, String body) {
    return header + hex(Octets.of(body.length() / 2)) + body + "00";
  }

  @Test
  public void wrongCommandsGetTheirStatus() {
    Phone phone = new Phone(psk);
    assertEquals("6985", phone.apdu(command("80c20101", DOOR + "1004")));
    assertEquals("6a82", phone.apdu("00a4040007d276000085010100"));
    assertEquals("019000", phone.apdu(SELECT));
    Map.of(
            "",
            "6700",
            "80c2000105aa",
            "6700",
            "80c20001000001aa0000",
            "6700",
            "00b0000000",
            "6d00",
            "00c0000010",
            "6985",
            "80c2000200",
            "6985",
            "80c2001100",
            "6a86",
            "80c2020100",
            "6a86",
            command("80c20101", "0000"),
            "6a80",
            command("80c20101", "00".repeat(10) + "01781004"),
            "6a88")
        .forEach((command, status) -> assertEquals(command, status, phone.apdu(command)));
    assertEquals("9000", phone.apdu("90c2010101aa"));
    assertEquals("6883", phone.apdu("80c2010201aa00"));
  }

  @Test
  public void longestMessageGoesBothWaysInPieces() throws Exception {
    Phone phone = new Phone(psk);
    phone.replay(0, 8);
    byte[] message = new byte[Channel.MAX_MESSAGE];
    new Random(1).nextBytes(message);
    phone.channel.send(message);
    String body = hex(psk.enc(1, message));
    for (; body.length() > 2 * 247; body = body.substring(2 * 247)) {
      assertEquals("9000", phone.apdu("90c20001f7" + body.substring(0, 2 * 247)));
    }
    StringBuilder answer = new StringBuilder(phone.apdu(command("80c20001", body)));
    while (answer.substring(answer.length() - 4).startsWith("61")) {
      String length = answer.substring(answer.length() - 2);
      String piece = phone.apdu("00c00000" + length);
      assertEquals(Integer.parseInt(length, 16) + 2, piece.length() / 2);
      answer.replace(answer.length() - 4, answer.length(), piece);
    }
    assertEquals(hex(psk.enc(2, message)) + "9000", answer.toString());
    assertEquals(List.of(hex(message)), phone.messages);
  }

  @Test
  public void endlessChainIsCutOff() {
    Phone phone = new Phone(psk);
    phone.apdu(SELECT);
    for (int i = 0; i <= 132; i++) {
      assertEquals(i < 132 ? "9000" : "6700", phone.apdu("90c20101f7" + "00".repeat(247)));
    }
  }

  @Test
  public void tapThatIsCutOffLeavesNothing() {
    for (Vector v : List.of(cert, psk)) {
      List<byte[]> script = v.script();
      for (int cut = 2; cut < script.size(); cut += 2) {
        Phone phone = new Phone(v);
        phone.replay(0, cut);
        phone.card.deactivate();
        assertEquals(phone.channel == null ? 0 : 1, phone.ends);
        assertEquals("6985", phone.apdu(hex(script.get(cut))));
        phone.replay(0, 99);
        assertEquals(List.of(), phone.refusals);
      }
    }
  }

  @Test
  public void selectEndsTheLinesButNotTheVerdict() {
    Phone phone = new Phone(psk);
    phone.replay(0, 6);
    phone.replay(0, 6); // an attempt that had no outcome may be made again
    assertEquals("1f9000", phone.apdu(command("80c20001", "12")));
    phone.apdu(SELECT);
    assertEquals("6985", phone.apdu("80c2000100"));
    assertEquals(hex(psk.get("random_B")) + "1f9000", phone.apdu(hex(psk.script().get(2))));
    phone.card.deactivate();
    assertEquals(List.of(MALFORMED), phone.refusals);
    phone.replay(0, 99);
  }

  @Test
  public void missingSuiteIsReportedOnlyIfNoOtherWorks() {
    String begin = command("80c20101", hex(psk.get("random_A")) + "04646f6f72" + "1002");
    Phone phone = new Phone(psk);
    phone.apdu(SELECT);
    assertTrue(phone.apdu(begin).endsWith("1f9000"));
    String next = phone.apdu(command("80c20001", "1004" + hex(psk.get("NA"))));
    assertEquals(hex(psk.script().get(5)), next);
    phone.replay(6, 99);
    phone.card.deactivate();
    assertEquals(List.of(), phone.refusals);

    phone.apdu(SELECT);
    phone.apdu(begin);
    assertEquals(List.of(), phone.refusals);
    phone.card.deactivate();
    assertEquals(List.of(UNSUPPORTED), phone.refusals);
  }

  @Test
  public void linesAreApart() {
    Phone phone = new Phone(psk);
    phone.replay(0, 6);
    assertEquals("6a88", phone.apdu(command("80c20102", "00".repeat(10) + "01781004")));
    phone.replay(6, 99);
  }

  @Test
  public void noCommandThrows() {
    Random random = new Random(7816);
    for (int round = 0; round < 3000; round++) {
      Vector v = round % 10 == 0 ? cert : psk;
      Phone phone = new Phone(v);
      List<byte[]> script = v.script();
      for (int i = 0; i < script.size(); i += 2) {
        byte[] command = script.get(random.nextInt(8) > 0 ? i : random.nextInt(script.size()));
        if (random.nextInt(4) == 0) {
          command = Arrays.copyOf(command, 5 + random.nextInt(256));
          command[4] = (byte) (command.length - 5);
          command[random.nextInt(command.length)] = (byte) random.nextInt();
        }
        int length = phone.card.process(command).length;
        assertTrue(length >= 2 && length <= 253);
      }
      phone.card.deactivate();
    }
  }

  @Test
  public void eachHandshakeHasItsOwnEphemeralKey() {
    Platform platform = new Platform();
    platform.prepare();
    assertFalse(P256.same(platform.ephemeral().getPublic(), platform.ephemeral().getPublic()));
  }
}
