package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;
import static com.example.nfcsec.Refusal.require;

import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import java.util.Arrays;

/** Reads untrusted octets from the front. Whatever is missing or left over is a refusal. */
final class Input {
  private final byte[] octets;
  private int position;

  Input(byte[] octets) {
    this.octets = octets;
  }

  int left() {
    return octets.length - position;
  }

  boolean startsWith(int octet) {
    return left() > 0 && (octets[position] & 0xff) == octet;
  }

  byte[] take(int count) throws Refusal {
    require(count >= 0 && count <= left(), MALFORMED, "the data is cut short");
    position += count;
    return Arrays.copyOfRange(octets, position - count, position);
  }

  byte[] rest() throws Refusal {
    return take(left());
  }

  /** Reads a big-endian number of up to three octets. */
  int number(int size) throws Refusal {
    int value = 0;
    for (byte octet : take(size)) {
      value = value << 8 | octet & 0xff;
    }
    return value;
  }

  /** Reads what must be known already, such as a nonce or a tag, in constant time. */
  void expect(byte[] known, String what) throws Refusal {
    require(MessageDigest.isEqual(take(known.length), known), NOT_AUTHENTIC, what + " is wrong");
  }

  /** Reads what {@link Octets#tlv} wrote. */
  byte[] tlv(int type) throws Refusal {
    require(number(1) == type, MALFORMED, "a field is missing, or out of its place");
    return take(number(2));
  }

  /** Reads an element of DER, and returns its contents. */
  Input der(int tag) throws Refusal {
    require(number(1) == tag, MALFORMED, "an element of DER has the wrong tag");
    int length = number(1);
    require(length != 0x80 && length <= 0x82, MALFORMED, "an element of DER is too long");
    return new Input(take(length < 0x80 ? length : number(length - 0x80)));
  }

  /** Returns the tag of the next element of DER, and leaves it unread. */
  int tag() throws Refusal {
    require(left() > 0, MALFORMED, "the data is cut short");
    return octets[position] & 0xff;
  }

  void end() throws Refusal {
    require(left() == 0, MALFORMED, "there are octets after the last field");
  }

  static String text(byte[] utf8) throws Refusal {
    try {
      return StandardCharsets.UTF_8.newDecoder().decode(ByteBuffer.wrap(utf8)).toString();
    } catch (CharacterCodingException e) {
      throw new Refusal(MALFORMED, "a text is not UTF-8", e);
    }
  }
}
