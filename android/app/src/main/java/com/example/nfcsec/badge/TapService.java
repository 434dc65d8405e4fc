package com.example.nfcsec.badge;

import android.nfc.cardemulation.HostApduService;
import android.util.Log;
import com.example.nfcsec.Card;
import com.example.nfcsec.Enrolment;
import com.example.nfcsec.Service;
import java.util.HashMap;
import java.util.Map;

/** Answers readers. Android starts it at a tap, whether or not the app is open. */
public final class TapService extends HostApduService {
  private static final byte[] NO_DIAGNOSIS = {0x6f, 0};

  private App app;

  // These belong to the worker.
  private final Card card = new Card(this::find);
  private final Map<String, Visit> visits = new HashMap<>();

  /** Counts the taps that have ended, so that a late answer never reaches the next reader. */
  private int ended;

  @Override
  public void onCreate() {
    super.onCreate();
    app = App.of(this);
    app.worker.execute(card::prepare);
  }

  @Override
  public byte[] processCommandApdu(byte[] command, android.os.Bundle extras) {
    int tap = ended;
    app.worker.execute(
        () -> {
          byte[] answer = answer(command);
          app.main.post(
              () -> {
                if (tap == ended) {
                  sendResponseApdu(answer);
                }
              });
        });
    return null;
  }

  @Override
  public void onDeactivated(int reason) {
    ended++;
    app.worker.execute(this::endTap);
  }

  @Override
  public void onDestroy() {
    onDeactivated(DEACTIVATION_LINK_LOSS);
    super.onDestroy();
  }

  private byte[] answer(byte[] command) {
    try {
      return card.process(command);
    } catch (RuntimeException e) { // from one of Android's own services
      Log.e("nfcsec", "a tap failed with " + e.getClass().getName());
      endTap();
      return NO_DIAGNOSIS;
    }
  }

  private void endTap() {
    visits.clear();
    card.deactivate();
    card.prepare();
  }

  private Service find(String name) {
    if (name.equals(Enrolment.SERVICE)) {
      return app.desk.enrolment();
    }
    Visit visit = visits.containsKey(name) ? visits.get(name) : new Visit(app, name);
    if (visit.badges().isEmpty()) {
      return null;
    }
    visits.put(name, visit);
    return visit;
  }
}
