package com.example.nfcsec.badge;

import android.content.Context;
import android.content.SharedPreferences;
import java.util.ArrayList;
import java.util.List;

/** Tells the person how each tap went, and keeps the latest. Any thread may use it. */
final class History {
  private static final int KEPT = 20;
  private static final String TAPS = "taps";

  private final App app;
  private final SharedPreferences stored;
  private final List<Tap> taps = new ArrayList<>();

  History(App app) {
    this.app = app;
    stored = app.getSharedPreferences("history", Context.MODE_PRIVATE);
    try {
      for (String line : stored.getString(TAPS, "").split("\n")) {
        taps.add(Tap.ofLine(line));
      }
    } catch (IllegalArgumentException | IndexOutOfBoundsException noneOrDamaged) {
      taps.clear();
    }
  }

  /** Returns the newest first. */
  synchronized List<Tap> taps() {
    return new ArrayList<>(taps);
  }

  /** Shows and keeps a tap, in place of what was said of the same tap earlier, if anything. */
  synchronized void announce(Tap tap, Tap earlier) {
    taps.remove(earlier);
    taps.add(0, tap);
    taps.subList(Math.min(KEPT, taps.size()), taps.size()).clear();
    StringBuilder lines = new StringBuilder();
    taps.forEach(kept -> lines.append(kept.line()).append('\n'));
    stored.edit().putString(TAPS, lines.toString()).apply();

    if (earlier == null || earlier.outcome != tap.outcome) {
      Alerts.vibrate(app, tap.outcome.mood);
    }
    Alerts.show(app, tap);
    app.changed();
  }
}
