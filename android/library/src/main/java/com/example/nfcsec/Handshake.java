package com.example.nfcsec;

/** The Recipient's half of one suite. A subclass reads ACT_REQ in its constructor. */
abstract class Handshake {
  static final int NONCE = 16;

  /** Known once ACT_REQ has been read. */
  Peer peer;

  /** Known once {@link #confirm} has returned. */
  Keys keys;

  /** The StartVar of the channel, known with the keys. */
  byte[] channelIv;

  /** Returns the payload of ACT_RES. */
  abstract byte[] respond(Platform platform) throws Refusal;

  /** Checks the payload of VFY_REQ, and returns that of VFY_RES. */
  abstract byte[] confirm(Input request) throws Refusal;
}
