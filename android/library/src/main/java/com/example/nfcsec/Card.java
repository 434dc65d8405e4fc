package com.example.nfcsec;

import static com.example.nfcsec.Octets.NONE;
import static com.example.nfcsec.Octets.join;

import java.io.ByteArrayOutputStream;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;

/**
 * The card's end of the {@code apdu} carrier: short APDUs of ISO 7816-4, on up to 16 lines.
 *
 * <p>Call it from one thread at a time. On Android that should not be the main thread, since a
 * command may wait for the Keystore.
 */
public final class Card {
  /** Finds the services that a card offers. */
  public interface Directory {
    /** Returns the service of this name, or null. The name is a stranger's text. */
    Service find(String name);
  }

  private static final byte[] AID = Octets.of(0xf0, 'N', 'F', 'C', 'S', 'E', 'C');
  private static final int VERSION = 1;
  private static final int LINES = 16;
  private static final int RANDOM = 10;

  /** So that each answer fits one frame, and the ACR122U. */
  private static final int MAX_PIECE = 251;

  /** The longest PDU is an ENC. */
  private static final int MAX_BODY = 4 + Channel.MAX_MESSAGE + Aes.TAG;

  // CLA and INS.
  private static final int SELECT = 0x00a4;
  private static final int GET_RESPONSE = 0x00c0;
  private static final int LAST_PIECE = 0x80c2;
  private static final int EARLIER_PIECE = 0x90c2;

  // P1.
  private static final int BY_NAME = 4;
  private static final int BEGIN = 1;

  // SW1 and SW2.
  private static final int OK = 0x9000;
  private static final int MORE = 0x6100;
  private static final int WRONG_LENGTH = 0x6700;
  private static final int BROKEN_CHAIN = 0x6883;
  private static final int NOT_NOW = 0x6985;
  private static final int WRONG_DATA = 0x6a80;
  private static final int NO_APPLICATION = 0x6a82;
  private static final int WRONG_PARAMETERS = 0x6a86;
  private static final int NO_SERVICE = 0x6a88;
  private static final int NO_INSTRUCTION = 0x6d00;

  private final Directory directory;
  private final Platform platform;
  private Tap tap = new Tap();

  /** All that a tap leaves in the card, so that it can be dropped as one. */
  private static final class Tap {
    final Map<Integer, Recipient> lines = new HashMap<>();
    final Map<String, Attempts> attempts = new HashMap<>();
    boolean selected;
    ByteArrayOutputStream chain;
    int chainParameters;
    Input unsent;
  }

  /** Makes a card that serves any number of taps, one after another. */
  public Card(Directory directory) {
    this(directory, new Platform());
  }

  Card(Directory directory, Platform platform) {
    this.directory = directory;
    this.platform = platform;
  }

  /** Makes the next handshake's ephemeral key now, if there is time to spare before a tap. */
  public void prepare() {
    platform.prepare();
  }

  /** Returns the answer to a command APDU, with its status. No command makes it throw. */
  public byte[] process(byte[] command) {
    // A chain or a long answer goes on only if this command carries it on.
    final ByteArrayOutputStream chain = tap.chain;
    final Input unsent = tap.unsent;
    tap.chain = null;
    tap.unsent = null;
    try {
      Input apdu = new Input(command);
      int instruction = apdu.number(2);
      int parameters = apdu.number(2);
      byte[] data = apdu.left() > 1 ? apdu.take(apdu.number(1)) : NONE;
      if (apdu.left() > 1) { // more than Le
        return status(WRONG_LENGTH);
      }
      switch (instruction) {
        case SELECT:
          return select(parameters >> 8, data);
        case GET_RESPONSE:
          return unsent == null ? status(NOT_NOW) : nextPiece(unsent);
        case EARLIER_PIECE:
        case LAST_PIECE:
          return takePiece(chain, parameters, data, instruction == LAST_PIECE);
        default:
          return status(NO_INSTRUCTION);
      }
    } catch (Refusal cutShort) {
      return status(WRONG_LENGTH);
    }
  }

  /** Ends the tap: the field is gone, or the reader has turned to another application. */
  public void deactivate() {
    Tap ended = tap;
    tap = new Tap();
    endLines(ended);
    for (Attempts attempts : ended.attempts.values()) {
      attempts.endTap();
    }
  }

  private byte[] select(int by, byte[] name) {
    endLines(tap);
    tap.selected = by == BY_NAME && Arrays.equals(name, AID);
    return tap.selected ? join(Octets.of(VERSION), status(OK)) : status(NO_APPLICATION);
  }

  private byte[] takePiece(ByteArrayOutputStream chain, int parameters, byte[] data, boolean last)
      throws Refusal {
    int action = parameters >> 8;
    int line = parameters & 0xff;
    if (action > BEGIN || line < 1 || line > LINES) {
      return status(WRONG_PARAMETERS);
    } else if (!tap.selected || action != BEGIN && !tap.lines.containsKey(line)) {
      return status(NOT_NOW);
    } else if (chain != null && parameters != tap.chainParameters) {
      return status(BROKEN_CHAIN);
    }
    ByteArrayOutputStream body = chain != null ? chain : new ByteArrayOutputStream();
    body.write(data, 0, data.length);
    if (body.size() > MAX_BODY) {
      return status(WRONG_LENGTH);
    } else if (!last) {
      tap.chain = body;
      tap.chainParameters = parameters;
      return status(OK);
    } else if (action == BEGIN) {
      return begin(line, new Input(body.toByteArray()));
    }
    return nextPiece(new Input(tap.lines.get(line).exchange(body.toByteArray())));
  }

  /** Reads random(10) || length(1) || service || ACT_REQ, and answers random(10) || [PDU]. */
  private byte[] begin(int line, Input body) {
    Recipient old = tap.lines.remove(line);
    if (old != null) {
      old.end();
    }
    try {
      byte[] senderTitle = body.take(RANDOM);
      byte[] rawName = body.take(body.number(1));
      String name = Input.text(rawName);
      Service service = directory.find(name);
      if (service == null) {
        return status(NO_SERVICE);
      }
      byte[] random = platform.random(RANDOM);
      Titles titles = new Titles(senderTitle, join(random, rawName));
      Attempts attempts = tap.attempts.computeIfAbsent(name, unused -> new Attempts());
      Recipient recipient = new Recipient(service, titles, attempts, platform);
      tap.lines.put(line, recipient);
      return nextPiece(new Input(join(random, recipient.exchange(body.rest()))));
    } catch (Refusal malformed) {
      return status(WRONG_DATA);
    }
  }

  private byte[] nextPiece(Input answer) throws Refusal {
    byte[] piece = answer.take(Math.min(answer.left(), MAX_PIECE));
    if (answer.left() == 0) {
      return join(piece, status(OK));
    }
    tap.unsent = answer;
    return join(piece, status(MORE | Math.min(answer.left(), MAX_PIECE)));
  }

  private static void endLines(Tap tap) {
    for (Recipient recipient : tap.lines.values()) {
      recipient.end();
    }
    tap.lines.clear();
  }

  private static byte[] status(int word) {
    return Octets.of(word >> 8, word);
  }
}
