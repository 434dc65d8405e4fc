package com.example.nfcsec.badge;

import android.app.KeyguardManager;
import android.os.PowerManager;
import com.example.nfcsec.Badge;
import com.example.nfcsec.Channel;
import com.example.nfcsec.Peer;
import com.example.nfcsec.Refusal;
import com.example.nfcsec.Service;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One tap at one service: offers the badges, and announces what comes of it. */
final class Visit implements Service, Channel.Listener {
  /** Each message costs a write and a notification, and a door needs only one. */
  private static final int MAX_SHOWN = 8;

  private final App app;
  private final Map<Badge, Wallet.Entry> offered = new LinkedHashMap<>();
  private String door = "";
  private Tap announced;
  private int messages;

  Visit(App app, String service) {
    this.app = app;
    for (Wallet.Entry entry : app.wallet.entries()) {
      if (entry.bundle.service().equals(service)) {
        offered.put(entry.badge, entry);
      }
    }
  }

  @Override
  public List<Badge> badges() {
    return new ArrayList<>(offered.keySet());
  }

  @Override
  public boolean isReady(Peer peer) {
    if (!peer.wantsChannel()) {
      return false;
    }
    boolean held = app.wallet.onlyWhenUnlocked(offered.get(peer.badge())) && isLocked();
    if (held && announced == null) {
      announce(new Tap(Tap.Outcome.LOCKED, "", app.getString(R.string.locked_why)));
    }
    return !held;
  }

  /** A dark phone counts too: it may lock only after a delay, or have no lock at all. */
  private boolean isLocked() {
    KeyguardManager keyguard = app.getSystemService(KeyguardManager.class);
    return keyguard.isKeyguardLocked()
        || keyguard.isDeviceLocked()
        || !app.getSystemService(PowerManager.class).isInteractive();
  }

  @Override
  public Channel.Listener onChannel(Peer peer, Channel channel) {
    door = peer.name();
    return this;
  }

  @Override
  public void onMessage(byte[] message) {
    if (messages == MAX_SHOWN) {
      return;
    }
    Tap tap = Tap.ofMessage(door, message);
    if (messages++ > 0) {
      announced = null; // a later message does not erase an earlier one
    }
    announce(tap);
  }

  @Override
  public void onEnd() {
    if (messages == 0) {
      announce(new Tap(Tap.Outcome.SILENT, door, app.getString(R.string.silent_why)));
    }
  }

  @Override
  public void onRefusal(Refusal refusal) {
    announce(new Tap(Tap.Outcome.REFUSED, "", Words.refusal(app, refusal)));
  }

  private void announce(Tap tap) {
    app.history.announce(tap, announced);
    announced = tap;
  }
}
