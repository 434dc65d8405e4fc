package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.Reason.UNTRUSTED;
import static com.example.nfcsec.Refusal.require;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;

/**
 * The phone's end of {@code nfcsec enroll}. Offer it as {@link #SERVICE} until it is confirmed, or
 * for {@link #LIFETIME_MILLIS}. Each tap starts afresh, with the same key.
 */
public final class Enrolment implements Service {
  /** The name under which the desk looks for it. */
  public static final String SERVICE = "nfcsec-enroll";

  /** How long a code lasts. */
  public static final long LIFETIME_MILLIS = 10 * 60 * 1000;

  // The first octet of each message.
  private static final int REQUEST = 1;
  private static final int BUNDLE = 2;
  private static final int STORED = 3;
  private static final int FAILED = 4;

  /** The app's part in an enrolment. */
  public interface Owner {
    /** Keeps the badge for good before it returns. A later tap may bring the same one again. */
    void store(Bundle bundle) throws IOException;

    /** Hears that a tap has stored the badge. If the desk confirmed that, the code is used up. */
    void onStored(Bundle bundle, boolean confirmed);

    /** Hears why a tap failed, perhaps in the desk's words. The person may tap again. */
    void onFailure(String why);
  }

  private final Code code;
  private final SigningRequest request;
  private final Owner owner;

  /** Offers a request to the desk that showed this code. */
  public Enrolment(Code code, SigningRequest request, Owner owner) {
    this.code = code;
    this.request = request;
    this.owner = owner;
  }

  @Override
  public byte[] sharedKey() {
    return code.key();
  }

  @Override
  public Channel.Listener onChannel(Peer desk, Channel channel) {
    channel.send(Octets.join(Octets.of(REQUEST), request.der));
    return new Conversation(channel);
  }

  @Override
  public void onRefusal(Refusal refusal) {
    boolean otherCode = refusal.reason() == Refusal.Reason.BY_PEER;
    owner.onFailure(otherCode ? "the desk expects another code" : refusal.getMessage());
  }

  private final class Conversation implements Channel.Listener {
    private final Channel channel;
    private boolean answered;
    private Bundle stored;

    Conversation(Channel channel) {
      this.channel = channel;
    }

    @Override
    public void onMessage(byte[] message) {
      try {
        Input input = new Input(message);
        int type = input.number(1);
        if (type == FAILED) {
          answered = true;
          stored = null;
          owner.onFailure(new String(input.rest(), UTF_8));
        } else if (!answered) {
          answered = true;
          require(type == BUNDLE, MALFORMED, "the desk sent no bundle");
          store(new Bundle(input.rest()));
        }
      } catch (Refusal refusal) {
        fail(refusal.getMessage());
      } catch (IOException e) {
        fail("the phone could not store the badge");
      }
    }

    @Override
    public void onEnd() {
      if (stored != null) {
        owner.onStored(stored, channel.acknowledged() == 2);
      }
    }

    private void store(Bundle bundle) throws Refusal, IOException {
      require(bundle.isFor(request.key), UNTRUSTED, "the certificate is for another key");
      owner.store(bundle);
      stored = bundle;
      channel.send(Octets.join(Octets.of(STORED), Octets.sha256(bundle.certificate.der)));
    }

    private void fail(String why) {
      channel.send(Octets.join(Octets.of(FAILED), why.getBytes(UTF_8)));
      owner.onFailure(why);
    }
  }
}
