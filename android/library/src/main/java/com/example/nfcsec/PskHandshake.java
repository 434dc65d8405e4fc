package com.example.nfcsec;

import static com.example.nfcsec.Octets.join;

/** The suite {@code psk}: NEAU-S (ECMA-411 10.4). */
final class PskHandshake extends Handshake {
  static final int PID = 4;

  private static final int SEED = 32;

  private final int svc;
  private final Titles titles;
  private final byte[] psak;
  private final byte[] na;
  private byte[] nb;
  private byte[] seedR;

  /** MKA and KEIA. */
  private Keys early;

  /** Reads NA. */
  PskHandshake(Input request, int svc, Titles titles, byte[] psak) throws Refusal {
    Refusal.require(
        psak.length >= 16 && psak.length <= 64,
        Refusal.Reason.OWN_KEY,
        "the service's shared key must have 16 to 64 octets");
    this.svc = svc;
    this.titles = titles;
    this.psak = psak;
    na = request.take(NONCE);
    request.end();
    peer = new Peer(svc == Pdu.SCH, null, null);
  }

  /** Returns NB || NA || AuthEncDataR. */
  @Override
  byte[] respond(Platform platform) {
    nb = platform.random(NONCE);
    seedR = platform.random(SEED);
    early = new Keys(psak, na, nb, titles);
    byte[] data = join(nb, na, titles.idR(), titles.idS(), seedR);
    return join(nb, na, Aes.seal(early.encryption, early.recipientIv(), aad(Pdu.ACT_RES), data));
  }

  /** Reads NA || NB || AuthEncDataS || MacTagA, and returns MacTagB. */
  @Override
  byte[] confirm(Input request) throws Refusal {
    request.expect(join(na, nb), "a nonce");
    byte[] sealed = request.take(request.left() - Aes.TAG);
    Input data = new Input(Aes.open(early.encryption, early.senderIv(), aad(Pdu.VFY_REQ), sealed));
    data.expect(join(na, nb, titles.idS(), titles.idR()), "an encrypted nonce or title");
    byte[] seedS = data.take(SEED);
    data.end();

    keys = new Keys(Octets.xor(seedS, seedR), na, nb, titles);
    channelIv = early.channelIv(); // 9.6.1
    request.expect(keys.tag(2, titles.idS(), titles.idR(), na, nb), "the door's tag");
    return keys.tag(3, titles.idR(), titles.idS(), nb, na);
  }

  /** Is 9.6.2. */
  private byte[] aad(int message) {
    return Octets.of(svc | message, PID);
  }
}
