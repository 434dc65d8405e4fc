package com.example.nfcsec;

import java.text.Normalizer;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;

/**
 * Patterns on a door's name, which mean what the daemon's {@code allow_peers} means. A name gets in
 * if a pattern matches it, and no pattern that starts with {@code !} matches it or its look.
 */
final class NamePatterns {
  // Unicode's White_Space, Dash and Default_Ignorable_Code_Point, which Java 8 cannot name.
  private static final String SPACE = "[\\p{Z}\\t-\\r\\x{85}]";
  private static final Pattern SPACES = Pattern.compile(SPACE + "+");
  private static final Pattern ENDS = Pattern.compile("\\A" + SPACE + "+|" + SPACE + "+\\z");
  private static final Pattern DASH = Pattern.compile("[\\p{Pd}\\x{2053}\\x{2212}]");
  private static final Pattern INVISIBLE =
      Pattern.compile(
          "[\\p{Cc}\\p{Cf}\\x{34f}\\x{115f}\\x{1160}\\x{17b4}\\x{17b5}\\x{180b}-\\x{180f}\\x{2065}"
              + "\\x{3164}\\x{fe00}-\\x{fe0f}\\x{ffa0}\\x{fff0}-\\x{fff8}\\x{e0000}-\\x{e0fff}]");

  /** All but the two joiners, which are part of Persian and Indic spelling. */
  private static final Pattern NOT_GRAPHIC =
      Pattern.compile("(?![\\x{200c}\\x{200d}])[\\p{C}\\p{Zl}\\p{Zp}]");

  /** Each holds a pattern in its three spellings: exact, tidy and skeleton. */
  private final List<Glob[]> admissions = new ArrayList<>();

  private final List<Glob[]> exclusions = new ArrayList<>();

  NamePatterns(List<String> patterns) throws Refusal {
    for (String text : patterns) {
      if (skeleton(text).startsWith("!")) {
        int mark = 1;
        while (!skeleton(text.substring(0, mark)).startsWith("!")) {
          mark++;
        }
        exclusions.add(spell(text.substring(mark)));
      } else {
        admissions.add(spell(text));
      }
    }
  }

  boolean allow(String name) {
    String exact = composed(name);
    String tidy = tidy(name);
    String bare = skeleton(name);
    // Tidying must not make a name with a hidden line break pass for an honest one.
    String clean = NOT_GRAPHIC.matcher(trim(name)).find() || tidy.isEmpty() ? exact : tidy;
    return name.indexOf(0xffff) < 0
        && admissions.stream().anyMatch(p -> p[0].matches(exact) || p[1].matches(clean))
        && exclusions.stream()
            .noneMatch(p -> p[0].matches(exact) || p[1].matches(tidy) || p[2].matches(bare));
  }

  private static Glob[] spell(String text) throws Refusal {
    Glob exact = new Glob(composed(text));
    return new Glob[] {exact, respell(tidy(text)), respell(skeleton(text))};
  }

  /** A good pattern can have a bad spelling, as when a wide bracket becomes a plain one. */
  private static Glob respell(String text) {
    try {
      return new Glob(text);
    } catch (Refusal malformed) {
      return Glob.NOTHING;
    }
  }

  private static String composed(String text) {
    return Normalizer.normalize(text, Normalizer.Form.NFC);
  }

  private static String trim(String text) {
    return ENDS.matcher(text).replaceAll("");
  }

  /** Leaves no space at either end, and one plain space between words. */
  private static String tidy(String text) {
    return composed(trim(SPACES.matcher(text).replaceAll(" ")));
  }

  /** Leaves what a reader sees: nothing invisible, and one kind of letter, dash and apostrophe. */
  private static String skeleton(String text) {
    String plain = SPACES.matcher(Normalizer.normalize(text, Normalizer.Form.NFKC)).replaceAll(" ");
    String visible = INVISIBLE.matcher(plain).replaceAll("");
    return tidy(DASH.matcher(visible).replaceAll("-").replace('‘', '\'').replace('’', '\''));
  }
}
