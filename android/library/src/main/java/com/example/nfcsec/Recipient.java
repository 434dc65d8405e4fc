package com.example.nfcsec;

import static com.example.nfcsec.Octets.NONE;
import static com.example.nfcsec.Octets.counted;
import static com.example.nfcsec.Octets.join;
import static com.example.nfcsec.Refusal.Reason.BY_PEER;
import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.TIMEOUT;
import static com.example.nfcsec.Refusal.Reason.UNSUPPORTED;
import static com.example.nfcsec.Refusal.require;

import java.util.List;

/** The NFC-SEC protocol machine of one line. Each PDU of the door's gets at most one in answer. */
final class Recipient {
  private enum State {
    IDLE,
    /** Idle after our TMN or ERROR, which an ENC may have crossed. */
    ENDED,
    /** ACT_REQ is acceptable, and the service is not ready. */
    HOLDING,
    CONFIRMING,
    OPEN
  }

  private final Service service;
  private final Titles titles;
  private final Attempts attempts;
  private final Platform platform;

  private State state = State.IDLE;
  private int svc = Pdu.SCH;
  private int pid;
  private long deadline;
  private Handshake handshake;
  private byte[] transcript;
  private Channel channel;
  private Channel.Listener listener;

  Recipient(Service service, Titles titles, Attempts attempts, Platform platform) {
    this.service = service;
    this.titles = titles;
    this.attempts = attempts;
    this.platform = platform;
  }

  /** Takes a PDU and returns one. Either may be empty, for none. */
  byte[] exchange(byte[] pdu) {
    try {
      byte[] answer = pdu.length == 0 ? NONE : receive(pdu);
      if (state == State.HOLDING && service.isReady(handshake.peer)) {
        answer = respond();
      }
      if (answer.length > 0) {
        deadline = platform.ticks() + 5000 + 2L * answer.length;
      }
      checkDeadline(0);
      return answer;
    } catch (Refusal refusal) {
      end();
      report(refusal);
      return finish(Pdu.ERROR);
    }
  }

  /** Drops the keys, and returns to Idle. */
  void end() {
    state = State.IDLE;
    handshake = null;
    if (channel != null) {
      channel.close();
      channel = null;
      listener.onEnd();
    }
  }

  private byte[] receive(byte[] pdu) throws Refusal {
    Input payload = new Input(pdu);
    int sep = payload.number(1);
    int message = sep & Pdu.MSG;
    require(sep <= (Pdu.SCH | Pdu.MSG), MALFORMED, "the SEP has a reserved value");
    if (message == Pdu.TMN || message == Pdu.ERROR) {
      require(message == Pdu.ERROR || payload.left() == 0, MALFORMED, "TMN has a payload");
      if (message == Pdu.ERROR && handshake != null) {
        refusedByDoor();
      }
      end();
      return NONE;
    }
    if (message == Pdu.ENC && state == State.ENDED) {
      return NONE;
    }
    if (message == Pdu.ACT_REQ && (state == State.IDLE || state == State.ENDED)) {
      svc = sep & Pdu.SCH;
      transcript = counted(pdu);
      return activate(payload);
    }
    checkDeadline(pdu.length);
    if (sep == (svc | Pdu.VFY_REQ) && state == State.CONFIRMING) {
      transcript = join(transcript, counted(pdu));
      return confirm(payload);
    }
    require(sep == (svc | Pdu.ENC) && state == State.OPEN, MALFORMED, "a PDU is out of its place");
    byte[] enc = channel.takeTurn(payload, listener);
    return enc != null ? enc : finish(Pdu.TMN);
  }

  private byte[] activate(Input request) throws Refusal {
    pid = request.number(1);
    List<Badge> badges = service.badges();
    byte[] key = service.sharedKey();
    if (pid == CertHandshake.PID && !badges.isEmpty() && attempts.allow(pid)) {
      handshake = new CertHandshake(request, svc, titles, badges, platform.now());
    } else if (pid == PskHandshake.PID && key != null && attempts.allow(pid)) {
      handshake = new PskHandshake(request, svc, titles, key);
    } else {
      reportLater(new Refusal(UNSUPPORTED, "the door uses a suite that this service lacks"));
      return finish(Pdu.ERROR);
    }
    state = State.HOLDING;
    return NONE;
  }

  private byte[] respond() throws Refusal {
    byte[] response = join(Octets.of(svc | Pdu.ACT_RES), handshake.respond(platform));
    transcript = join(transcript, counted(response));
    state = State.CONFIRMING;
    return response;
  }

  private byte[] confirm(Input request) throws Refusal {
    Handshake done = handshake;
    byte[] response = join(Octets.of(svc | Pdu.VFY_RES), done.confirm(request));
    byte[] binding = Octets.sha256(transcript, counted(response));
    end();
    attempts.decide();
    if (svc == Pdu.SSE) {
      service.onSecret(done.peer, done.keys.master, binding);
    } else {
      Channel opened = new Channel(done.keys.encryption, done.channelIv, binding);
      listener = service.onChannel(done.peer, opened);
      channel = opened;
      state = State.OPEN;
    }
    return response;
  }

  /** The door has 5 s for its next PDU, and 1 s more for each 500 octets of ours and of its own. */
  private void checkDeadline(int received) throws Refusal {
    boolean awaited = state == State.CONFIRMING || state == State.OPEN;
    require(
        !awaited || platform.ticks() <= deadline + 2L * received,
        TIMEOUT,
        "the door took too long");
  }

  private byte[] finish(int message) {
    end();
    state = State.ENDED;
    return Octets.of(svc | message);
  }

  private void refusedByDoor() {
    Refusal refusal = new Refusal(BY_PEER, "the door refused the badge");
    if (pid == PskHandshake.PID && !service.badges().isEmpty()) {
      reportLater(refusal); // a door whose keys do not fit goes on to its next suite
    } else {
      report(refusal);
    }
  }

  private void report(Refusal refusal) {
    if (attempts.decide()) {
      service.onRefusal(refusal);
    }
  }

  private void reportLater(Refusal refusal) {
    attempts.spend(pid, () -> service.onRefusal(refusal));
  }
}
