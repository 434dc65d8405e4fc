package com.example.nfcsec.badge;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.util.HexFormat;
import java.util.Map;
import java.util.function.BooleanSupplier;

/**
 * Does what a phone's NFC controller does, on the simulated field: type A activation and the card's
 * side of ISO-DEP (ISO 14443-3 and -4). Each APDU fits one frame, and none is lost.
 */
final class Field implements AutoCloseable {
  private static final HexFormat HEX = HexFormat.of();

  /** The ATS has the longest frame waiting time, since nothing here sends S(WTX). */
  private static final Map<String, String> ACTIVATION =
      Map.of(
          "26", "0400",
          "52", "0400",
          "9320", "08c8a64a2c",
          "937008c8a64a2c", "20",
          "e080", "057880e002");

  private final DatagramSocket socket = new DatagramSocket(0, InetAddress.getByName("127.0.0.1"));
  private SocketAddress reader;
  private int block;

  /** How many APDUs the tap under way, or the last one, has had. */
  int apdus;

  Field() throws IOException {
    socket.setSoTimeout(5);
  }

  String device() {
    return "udp:127.0.0.1:" + socket.getLocalPort();
  }

  /** Holds the phone to the reader until done, and takes it away. */
  void tap(Phone phone, BooleanSupplier done) throws IOException {
    hold(phone, done, () -> false);
  }

  /** Takes the phone away just before it would send the answer that makes done true. */
  void cutOff(Phone phone, BooleanSupplier done) throws IOException {
    hold(phone, done, done);
  }

  private void hold(Phone phone, BooleanSupplier done, BooleanSupplier lost) throws IOException {
    while (receive() != null) { // what the reader sent while nobody was there
      reader = null;
    }
    apdus = 0;
    Phone.until(
        () -> {
          try {
            String answer = answer(phone, receive());
            if (answer != null && !lost.getAsBoolean()) {
              send("106A " + answer);
            }
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
          return done.getAsBoolean();
        });
    phone.leave();
    send("RFOFF");
  }

  private String answer(Phone phone, String datagram) {
    if ("RFOFF".equals(datagram)) {
      phone.leave();
    }
    if (datagram == null || !datagram.startsWith("106A ")) {
      return null;
    }
    String frame = datagram.substring(5);
    String answer = ACTIVATION.get(frame);
    int pcb = HexFormat.fromHexDigits(frame, 0, 2);
    if (answer != null) {
      phone.leave();
      block = 1;
    } else if ((pcb & 0xfe) == 0x02) { // an I-block
      block = pcb & 1;
      apdus++;
      answer = frame.substring(0, 2) + phone.apdu(frame.substring(2));
    } else if ((pcb & 0xfe) == 0xb2) { // R(NAK), which checks for presence
      answer = HEX.toHexDigits((byte) (0xa2 | block));
    } else if (pcb == 0xc2) { // S(DESELECT)
      answer = frame;
    }
    return answer;
  }

  private String receive() throws IOException {
    DatagramPacket packet = new DatagramPacket(new byte[1024], 1024);
    try {
      socket.receive(packet);
    } catch (SocketTimeoutException e) {
      return null;
    }
    reader = packet.getSocketAddress();
    return new String(packet.getData(), 0, packet.getLength(), UTF_8);
  }

  private void send(String text) throws IOException {
    socket.send(new DatagramPacket(text.getBytes(UTF_8), text.length(), reader));
  }

  @Override
  public void close() {
    socket.close();
  }
}
