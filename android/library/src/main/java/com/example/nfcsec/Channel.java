package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.require;

import java.util.Queue;
import java.util.concurrent.ArrayBlockingQueue;

/**
 * Carries messages to and from a door, encrypted. Any thread may call its public methods.
 *
 * <p>Both directions share a key and a counter, so the ends take turns: the door sends the odd
 * sequence numbers, and each is answered with the next, which is empty if there is nothing to say.
 */
public final class Channel {
  /** The most octets in one message. */
  public static final int MAX_MESSAGE = 32_768;

  private static final int MAX_WAITING = 128;
  private static final int LAST_NUMBER = (1 << 24) - 2;
  private static final int SEP = Pdu.SCH | Pdu.ENC;

  /** Hears from a channel, on the thread that calls the {@link Card}. */
  public interface Listener {
    /** Takes a message. What is sent from here goes in the answer to the same APDU. */
    void onMessage(byte[] message);

    /** Hears that the channel is over. Anyone can end one, so the end itself means nothing. */
    default void onEnd() {}
  }

  private final byte[] key;
  private final byte[] startVar;
  private final byte[] binding;
  private final Queue<byte[]> waiting = new ArrayBlockingQueue<>(MAX_WAITING);
  private volatile boolean closed;
  private volatile int acknowledged;
  private int sent;
  private int number;

  Channel(byte[] key, byte[] startVar, byte[] binding) {
    this.key = key;
    this.startVar = startVar;
    this.binding = binding;
  }

  /** Queues a message. Returns false if the channel is closed, or 128 are waiting already. */
  public boolean send(byte[] message) {
    if (message.length == 0 || message.length > MAX_MESSAGE) {
      throw new IllegalArgumentException("a message has 1 to " + MAX_MESSAGE + " octets");
    }
    return !closed && waiting.offer(message.clone());
  }

  /** Ends the channel, once what is queued has been sent and acknowledged. */
  public void close() {
    closed = true;
  }

  /** Returns how many of the messages sent have reached the door. */
  public int acknowledged() {
    return acknowledged;
  }

  /** Returns SHA-256 over the handshake, which is the same at both ends and in no other channel. */
  public byte[] binding() {
    return binding.clone();
  }

  /** Takes the payload of the door's ENC, and returns our ENC, or null if TMN is due. */
  byte[] takeTurn(Input enc, Listener listener) throws Refusal {
    require(number < LAST_NUMBER && enc.number(3) == ++number, MALFORMED, "an ENC is out of turn");
    require(enc.left() <= MAX_MESSAGE + Aes.TAG, MALFORMED, "a message is too long");
    byte[] received = Aes.open(key, nonce(), aad(), enc.rest());
    acknowledged = sent;
    if (received.length > 0) {
      listener.onMessage(received);
    } else if (closed && waiting.isEmpty()) {
      return null;
    }

    number++;
    byte[] message = waiting.poll();
    if (message != null) {
      sent++;
    }
    byte[] sealed = Aes.seal(key, nonce(), aad(), message == null ? Octets.NONE : message);
    return Octets.join(Octets.of(SEP), sequenceNumber(), sealed);
  }

  private byte[] sequenceNumber() {
    return Octets.of(number >> 16, number >> 8, number);
  }

  /** ECMA-411 9.6.1 names one IV for a whole channel, but GCM is broken if one is used twice. */
  private byte[] nonce() {
    return Octets.xor(startVar, sequenceNumber());
  }

  private byte[] aad() {
    return Octets.join(Octets.of(SEP, 0), sequenceNumber());
  }
}
