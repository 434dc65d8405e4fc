package com.example.nfcsec.badge;

import android.os.SystemClock;
import com.example.nfcsec.Bundle;
import com.example.nfcsec.Code;
import com.example.nfcsec.Enrolment;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.security.ProviderException;

/** The enrolment by tap that the person has agreed to, if any. Its code is in memory only. */
final class Desk implements Enrolment.Owner {
  private final App app;
  private Code code;
  private volatile Enrolment enrolment;
  private volatile long deadline;

  Desk(App app) {
    this.app = app;
  }

  /** Runs on the worker. The same code keeps its key, since the desk would refuse another. */
  void expect(Code given) throws GeneralSecurityException, IOException {
    if (code != null && !given.sameAs(code)) {
      enrolment = null;
      app.wallet.discard(Wallet.FOR_TAP);
    }
    if (enrolment() == null) {
      code = given;
      deadline = SystemClock.elapsedRealtime() + Enrolment.LIFETIME_MILLIS;
      enrolment = new Enrolment(given, app.wallet.request(Wallet.FOR_TAP), this);
      app.main.postDelayed(app::changed, Enrolment.LIFETIME_MILLIS);
    }
  }

  /** Returns the service to offer, or null. */
  Enrolment enrolment() {
    return SystemClock.elapsedRealtime() < deadline ? enrolment : null;
  }

  void cancel() {
    enrolment = null;
    app.changed();
  }

  @Override
  public void store(Bundle bundle) throws IOException {
    if (enrolment() == null) {
      throw new IOException("the enrolment was cancelled");
    }
    try {
      app.wallet.add(bundle, Wallet.FOR_TAP);
    } catch (GeneralSecurityException | ProviderException e) {
      throw new IOException(e);
    }
  }

  @Override
  public void onStored(Bundle bundle, boolean confirmed) {
    if (confirmed) {
      cancel();
    }
    int words = confirmed ? R.string.badge_for : R.string.unconfirmed;
    String what = app.getString(words, bundle.name(), bundle.siteName());
    app.history.announce(new Tap(Tap.Outcome.ENROLLED, "", what), null);
  }

  @Override
  public void onFailure(String why) {
    app.history.announce(new Tap(Tap.Outcome.NOT_ENROLLED, "", why), null);
  }
}
