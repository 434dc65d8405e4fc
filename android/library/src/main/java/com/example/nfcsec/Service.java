package com.example.nfcsec;

import java.util.Collections;
import java.util.List;

/** What an app offers to doors under one name. A {@link Card} calls it on the caller's thread. */
public interface Service {
  /** Returns the badges for the suite {@code cert}. The first that accepts the door is shown. */
  default List<Badge> badges() {
    return Collections.emptyList();
  }

  /** Returns the key for the suite {@code psk}, of 16 to 64 random octets, or null for none. */
  default byte[] sharedKey() {
    return null;
  }

  /**
   * Says whether to answer a door that has passed the badge's checks, but has proved nothing yet.
   * While this is false the door waits and learns nothing, and the card keeps asking.
   */
  default boolean isReady(Peer door) {
    return door.wantsChannel();
  }

  /** Takes a channel to a door that has authenticated, and returns who listens to it. */
  Channel.Listener onChannel(Peer door, Channel channel);

  /** Takes the 16 octets agreed with a door that has authenticated, and the handshake's hash. */
  default void onSecret(Peer door, byte[] secret, byte[] binding) {}

  /** Hears why the tap gave no channel or secret, at most once a tap. */
  default void onRefusal(Refusal refusal) {}
}
