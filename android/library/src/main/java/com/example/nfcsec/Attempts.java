package com.example.nfcsec;

import java.util.BitSet;

/** What one tap has tried with one service. It outlasts lines and SELECTs. */
final class Attempts {
  private final BitSet spent = new BitSet();
  private boolean decided;
  private Runnable lastWord;

  boolean allow(int pid) {
    return !decided && !spent.get(pid);
  }

  /** Notes a success or a final refusal, and returns whether it is the tap's first. */
  boolean decide() {
    lastWord = null;
    boolean first = !decided;
    decided = true;
    return first;
  }

  /** Notes a refusal after which the door may try another suite, so it is not reported yet. */
  void spend(int pid, Runnable report) {
    if (allow(pid)) {
      spent.set(pid);
      lastWord = report;
    }
  }

  void endTap() {
    if (lastWord != null) {
      lastWord.run();
    }
  }
}
