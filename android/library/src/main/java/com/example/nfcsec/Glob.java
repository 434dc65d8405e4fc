package com.example.nfcsec;

import static com.example.nfcsec.Refusal.Reason.MALFORMED;
import static com.example.nfcsec.Refusal.require;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.function.IntPredicate;

/** A shell pattern, with {@code *}, {@code ?}, {@code [a-z]}, {@code [!a-z]} and {@code \}. */
final class Glob {
  /** Matches no name. */
  static final Glob NOTHING = new Glob();

  private static final String FAULT =
      "a pattern on the doors' names is malformed: close each [, and write a literal one as \\[";

  /** One test for each character, and null for each star. */
  private final List<IntPredicate> steps = new ArrayList<>();

  private Glob() {
    steps.add(c -> false);
  }

  Glob(String pattern) throws Refusal {
    Deque<Integer> rest = new ArrayDeque<>();
    characters(pattern).forEach(rest::add);
    while (!rest.isEmpty()) {
      if (skip(rest, '*')) {
        steps.add(null);
      } else if (skip(rest, '?')) {
        steps.add(c -> true);
      } else if (skip(rest, '[')) {
        steps.add(readClass(rest));
      } else {
        int literal = readCharacter(rest);
        steps.add(c -> c == literal);
      }
    }
  }

  /** Goes back to the last star only, so no pattern takes more than quadratic time. */
  boolean matches(String name) {
    List<Integer> text = characters(name);
    int step = 0;
    int afterStar = -1;
    int retry = 0;
    for (int at = 0; at < text.size(); ) {
      if (step < steps.size() && steps.get(step) == null) {
        afterStar = ++step;
        retry = at;
      } else if (step < steps.size() && steps.get(step).test(text.get(at))) {
        step++;
        at++;
      } else if (afterStar >= 0) {
        step = afterStar;
        at = ++retry;
      } else {
        return false;
      }
    }
    return steps.subList(step, steps.size()).stream().allMatch(left -> left == null);
  }

  private static IntPredicate readClass(Deque<Integer> rest) throws Refusal {
    boolean negated = skip(rest, '!') || skip(rest, '^');
    List<int[]> ranges = new ArrayList<>();
    do {
      int low = readBound(rest);
      ranges.add(new int[] {low, skip(rest, '-') ? readBound(rest) : low});
    } while (!skip(rest, ']'));
    return c -> ranges.stream().anyMatch(range -> range[0] <= c && c <= range[1]) != negated;
  }

  private static int readBound(Deque<Integer> rest) throws Refusal {
    require(!skip(rest, '-') && !skip(rest, ']'), MALFORMED, FAULT);
    return readCharacter(rest);
  }

  private static int readCharacter(Deque<Integer> rest) throws Refusal {
    skip(rest, '\\');
    require(!rest.isEmpty(), MALFORMED, FAULT);
    return rest.remove();
  }

  private static boolean skip(Deque<Integer> rest, char c) {
    return !rest.isEmpty() && rest.peek() == c && rest.remove() == c;
  }

  /** As in the daemon, a slash sorts as U+FFFF, and so lies outside a range such as [.-9]. */
  private static List<Integer> characters(String text) {
    List<Integer> all = new ArrayList<>();
    text.codePoints().forEach(c -> all.add(c == '/' ? 0xffff : c));
    return all;
  }
}
