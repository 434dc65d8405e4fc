package com.example.nfcsec.badge;

import android.content.Context;
import android.text.format.DateUtils;
import com.example.nfcsec.Bundle;
import com.example.nfcsec.Refusal;
import java.text.DateFormat;
import java.util.Date;
import java.util.regex.Pattern;

/** Words what several screens show. */
final class Words {
  private static final int MAX_LENGTH = 200;
  private static final long WARNING_MILLIS = 14 * DateUtils.DAY_IN_MILLIS;

  /** All but the two joiners, which Persian, Indic scripts and emoji need. */
  private static final Pattern UNPRINTABLE =
      Pattern.compile("(?![\\x{200c}\\x{200d}])[\\p{Cc}\\p{Cf}\\p{Cs}\\x{fffe}\\x{ffff}]");

  private Words() {}

  /** Makes a stranger's text one short line, which cannot reorder or push away what is near it. */
  static String plain(String text) {
    if (text.codePointCount(0, text.length()) > MAX_LENGTH) {
      text = text.substring(0, text.offsetByCodePoints(0, MAX_LENGTH - 1)) + "…";
    }
    return UNPRINTABLE.matcher(text.replaceAll("[\\s\\p{Z}]+", " ")).replaceAll("�").trim();
  }

  static String validity(Context context, Bundle bundle) {
    return context.getString(
        hasExpired(bundle) ? R.string.expired_on : R.string.valid_until, lastDay(bundle));
  }

  /** Returns null while the badge has more than two weeks left. */
  static String expiryWarning(Context context, Bundle bundle) {
    if (bundle.expiry() - System.currentTimeMillis() > WARNING_MILLIS) {
      return null;
    }
    int words = hasExpired(bundle) ? R.string.has_expired : R.string.expires_soon;
    return context.getString(words, plain(bundle.siteName()), lastDay(bundle));
  }

  static String refusal(Context context, Refusal refusal) {
    switch (refusal.reason()) {
      case BY_PEER:
        return context.getString(R.string.refused_by_door);
      case FOREIGN:
        return context.getString(R.string.refused_foreign);
      case OWN_KEY:
        return context.getString(R.string.refused_key);
      case MALFORMED:
      case TIMEOUT:
        return context.getString(R.string.refused_other, refusal.getMessage());
      default:
        return context.getString(R.string.refused_door, refusal.getMessage());
    }
  }

  private static boolean hasExpired(Bundle bundle) {
    return System.currentTimeMillis() > bundle.expiry();
  }

  private static String lastDay(Bundle bundle) {
    return DateFormat.getDateInstance(DateFormat.MEDIUM).format(new Date(bundle.expiry()));
  }
}
