package com.example.nfcsec.badge;

import static java.nio.charset.StandardCharsets.UTF_8;

import android.util.JsonReader;
import android.util.JsonToken;
import java.io.IOException;
import java.io.StringReader;

/** How one tap went. */
final class Tap {
  /** The names are stored. */
  enum Outcome {
    GRANTED(R.string.granted, Mood.GOOD),
    DENIED(R.string.denied, Mood.BAD),
    MESSAGE(R.string.message, Mood.NEUTRAL),
    SILENT(R.string.silent, Mood.NEUTRAL),
    LOCKED(R.string.locked, Mood.NEUTRAL),
    REFUSED(R.string.refused, Mood.BAD),
    ENROLLED(R.string.enrolled, Mood.GOOD),
    NOT_ENROLLED(R.string.not_enrolled, Mood.BAD);

    final int title;
    final Mood mood;

    Outcome(int title, Mood mood) {
      this.title = title;
      this.mood = mood;
    }
  }

  /** Each looks and feels unlike the others, so that colour is never the only sign. */
  enum Mood {
    GOOD(R.drawable.yes, R.color.good, 0, 120),
    NEUTRAL(R.drawable.note, R.color.faint, 0, 50, 120, 50),
    BAD(R.drawable.no, R.color.bad, 0, 200, 100, 200, 100, 200);

    final int icon;
    final int color;
    final long[] vibration;

    Mood(int icon, int color, long... vibration) {
      this.icon = icon;
      this.color = color;
      this.vibration = vibration;
    }
  }

  final long time;
  final Outcome outcome;

  /** Empty unless the door has proved its name. */
  final String door;

  final String text;

  Tap(Outcome outcome, String door, String text) {
    this(System.currentTimeMillis(), outcome, door, text);
  }

  private Tap(long time, Outcome outcome, String door, String text) {
    this.time = time;
    this.outcome = outcome;
    this.door = Words.plain(door);
    this.text = Words.plain(text);
  }

  /** Reads {"granted": true, "text": "Welcome"}, and takes any other message for plain text. */
  static Tap ofMessage(String door, byte[] message) {
    String whole = new String(message, UTF_8);
    // Unlike JSONObject this is strict, and no nesting overflows its stack.
    try (JsonReader json = new JsonReader(new StringReader(whole))) {
      Outcome outcome = null;
      String text = "";
      for (json.beginObject(); json.hasNext(); ) {
        String name = json.nextName();
        if (name.equals("granted")) {
          outcome = json.nextBoolean() ? Outcome.GRANTED : Outcome.DENIED;
        } else if (name.equals("text") && json.peek() == JsonToken.STRING) {
          text = json.nextString();
        } else {
          json.skipValue();
        }
      }
      json.endObject();
      boolean verdict = outcome != null && json.peek() == JsonToken.END_DOCUMENT;
      return verdict ? new Tap(outcome, door, text) : new Tap(Outcome.MESSAGE, door, whole);
    } catch (IOException | IllegalStateException | NumberFormatException notVerdict) {
      return new Tap(Outcome.MESSAGE, door, whole);
    }
  }

  /** Reads what {@link #line} wrote. */
  static Tap ofLine(String line) {
    String[] fields = line.split("\t", -1);
    return new Tap(Long.parseLong(fields[0]), Outcome.valueOf(fields[1]), fields[2], fields[3]);
  }

  /** Plain text has no tab or line break. */
  String line() {
    return time + "\t" + outcome.name() + "\t" + door + "\t" + text;
  }
}
