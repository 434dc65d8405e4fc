package com.example.nfcsec;

import static com.example.nfcsec.Octets.join;
import static com.example.nfcsec.Refusal.Reason.FOREIGN;
import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.NOT_AUTHENTIC;
import static com.example.nfcsec.Refusal.Reason.TTP_MISMATCH;
import static com.example.nfcsec.Refusal.Reason.TTP_NEGATIVE;
import static com.example.nfcsec.Refusal.require;

import java.security.KeyPair;
import java.util.Arrays;
import java.util.List;

/** The suite {@code cert}: NEAU-A, with a TTP (ECMA-410 10.1.4) or without (10.2.4). */
final class CertHandshake extends Handshake {
  static final int PID = 3;

  // The TTP field (8.3.1).
  private static final int INVOLVED = 0;
  private static final int NOT_INVOLVED = 1;
  private static final int NO_PREFERENCE = 2;

  // The types of Cert and Res (8.5, 8.6).
  private static final int OF_A = 0;
  private static final int OF_B = 1;

  private final byte[] na;
  private final Certificate door;
  private final Bundle own;
  private final Titles titles;
  private byte[] nb;
  private KeyPair ephemeral;

  /** Reads TTP || NA || CertA, and finds the badge that accepts this door. */
  CertHandshake(Input request, int svc, Titles bare, List<Badge> badges, long now) throws Refusal {
    int offer = request.number(1);
    require(offer <= NO_PREFERENCE, MALFORMED, "the TTP field has a reserved value");
    na = request.take(NONCE);
    door = new Certificate(request.tlv(OF_A));
    request.end();

    peer = new Peer(svc == Pdu.SCH, door, choose(badges, offer, now));
    own = peer.badge().bundle;
    titles = bare.bind(door.der, own.certificate.der);
  }

  /** Applies each badge's checks, and Table 1. */
  private Badge choose(List<Badge> badges, int offer, long now) throws Refusal {
    Refusal nearest = null;
    for (Badge badge : badges) {
      try {
        badge.bundle.checkDoor(door, now);
        require(
            offer == NO_PREFERENCE || offer == ttpField(badge.bundle),
            TTP_MISMATCH,
            offer == INVOLVED
                ? "the door requires a TTP, and the badge has none"
                : "the badge requires a TTP, and the door has none or cannot reach it");
        return badge;
      } catch (Refusal refusal) {
        nearest = nearest == null || nearest.reason() == FOREIGN ? refusal : nearest;
      }
    }
    throw nearest;
  }

  /** A badge that has a TTP requires it. The offer is not signed, so nothing less would hold. */
  private static int ttpField(Bundle bundle) {
    return bundle.ttp == null ? NOT_INVOLVED : INVOLVED;
  }

  /** Returns TTP || NB || NA || CertB || QB || SigB. */
  @Override
  byte[] respond(Platform platform) throws Refusal {
    nb = platform.random(NONCE);
    ephemeral = platform.ephemeral();
    byte[] qb = P256.compress(ephemeral.getPublic());
    byte[] head = join(Octets.of(ttpField(own)), nb, na);
    byte[] sigB = P256.sign(peer.badge().signer, join(titles.idR(), titles.idS(), head, qb));
    return join(head, Octets.tlv(OF_B, own.certificate.der), qb, sigB);
  }

  /** Reads NA || NB || QA || [ResA || ResB || SigTTP] || SigA || MacTagA, and returns MacTagB. */
  @Override
  byte[] confirm(Input request) throws Refusal {
    request.expect(join(na, nb), "a nonce");
    byte[] qa = request.take(P256.POINT);
    if (own.ttp != null) {
      checkVerdict(request);
    }
    byte[] signed = join(titles.idS(), titles.idR(), na, nb, qa);
    require(
        P256.verifies(door.key, signed, request.take(P256.SIGNATURE)),
        NOT_AUTHENTIC,
        "the door does not hold the key of its certificate");

    byte[] qb = P256.compress(ephemeral.getPublic());
    keys = new Keys(P256.agree(ephemeral, qa), na, nb, titles);
    channelIv = keys.channelIv();
    request.expect(keys.tag(3, titles.idS(), titles.idR(), qa, qb), "the door's tag");
    request.end();
    return keys.tag(2, titles.idR(), titles.idS(), qb, qa);
  }

  /** Is 9.2.3.3.4 and 9.2.4.1.3.1. The verdict on this badge is for the door to heed. */
  private void checkVerdict(Input request) throws Refusal {
    byte[] resA = readResult(request, OF_A);
    byte[] resB = readResult(request, OF_B);
    require(
        P256.verifies(own.ttp.key, join(na, nb, resA, resB), request.take(P256.SIGNATURE)),
        NOT_AUTHENTIC,
        "the verdict on the door is not signed by the badge's TTP");
    int size = door.der.length;
    byte[] positive = join(Octets.of(OF_A, size >> 8, size, 0), door.der);
    require(Arrays.equals(resA, positive), TTP_NEGATIVE, "the TTP does not vouch for the door");
  }

  /** Returns a whole Res field, whose length does not count its flag (8.6). */
  private static byte[] readResult(Input request, int type) throws Refusal {
    require(request.number(1) == type, MALFORMED, "a result of the TTP has the wrong type");
    int size = request.number(2);
    int flag = request.number(1);
    require(size > 0 && flag <= 1, MALFORMED, "a result of the TTP has a reserved value");
    return join(Octets.of(type, size >> 8, size, flag), request.take(size));
  }
}
