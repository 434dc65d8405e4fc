package com.example.nfcsec;

import static org.junit.Assert.assertEquals;

import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;

/** The app and the platform of a vector's badge. It notes all that it is told. */
class Phone extends Platform implements Service, Channel.Listener {
  final Vector vector;
  final List<Badge> badges = new ArrayList<>();
  final List<String> messages = new ArrayList<>();
  final List<Refusal.Reason> refusals = new ArrayList<>();
  final List<byte[]> signed = new ArrayList<>();
  final Card card = new Card(name -> name.equals("door") ? this : null, this);
  boolean ready = true;
  long now = Instant.parse("2030-01-01T00:00:00Z").toEpochMilli();
  long ticks;
  Peer door;
  Channel channel;
  byte[] secret;
  byte[] binding;
  int ends;
  private Recipient recipient;

  Phone(Vector vector) {
    this.vector = vector;
    if (vector.bundle != null) {
      badges.add(new Badge(vector.bundle, this::sign));
    }
  }

  /** Gives a PDU straight to the protocol machine, and returns the answer in hex. */
  String pdu(byte[] pdu) {
    if (recipient == null) {
      recipient = new Recipient(this, vector.titles(), new Attempts(), this);
    }
    return Base.hex(recipient.exchange(pdu));
  }

  String apdu(String command) {
    return Base.hex(card.process(Base.hex(command)));
  }

  /** Plays the door's part of a tap from one place in the script to another. */
  void replay(int from, int to) {
    List<byte[]> script = vector.script();
    for (int i = from; i < Math.min(to, script.size()); i += 2) {
      ready = script.get(i + 1).length != 12; // a begin that was answered with a title alone
      assertEquals(vector.name, Base.hex(script.get(i + 1)), apdu(Base.hex(script.get(i))));
    }
    ready = true;
  }

  /** ECDSA is not repeatable, so this gives the recorded SigB. A test checks what was signed. */
  private byte[] sign(byte[] message) {
    signed.add(message);
    byte[] pair = vector.get("SigB");
    return Der.of(
        Der.SEQUENCE,
        Der.integer(Arrays.copyOf(pair, 32)),
        Der.integer(Arrays.copyOfRange(pair, 32, 64)));
  }

  @Override
  byte[] random(int count) {
    return vector.get(Map.of(10, "random_B", 16, "NB", 32, "ZSEED_R").get(count));
  }

  @Override
  KeyPair ephemeral() {
    try {
      return new KeyPair(P256.decompress(vector.get("QB")), vector.privateKey("dB"));
    } catch (GeneralSecurityException | Refusal e) {
      throw new AssertionError(e);
    }
  }

  @Override
  long now() {
    return now;
  }

  @Override
  long ticks() {
    return ticks;
  }

  @Override
  public List<Badge> badges() {
    return badges;
  }

  @Override
  public byte[] sharedKey() {
    return vector.has("PSAK") ? vector.get("PSAK") : null;
  }

  @Override
  public boolean isReady(Peer door) {
    return ready;
  }

  @Override
  public Channel.Listener onChannel(Peer door, Channel channel) {
    this.door = door;
    this.channel = channel;
    binding = channel.binding();
    return this;
  }

  @Override
  public void onSecret(Peer door, byte[] secret, byte[] binding) {
    this.door = door;
    this.secret = secret;
    this.binding = binding;
  }

  @Override
  public void onRefusal(Refusal refusal) {
    refusals.add(refusal.reason());
  }

  @Override
  public void onMessage(byte[] message) {
    messages.add(Base.hex(message));
  }

  @Override
  public void onEnd() {
    ends++;
  }
}
