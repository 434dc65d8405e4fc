package com.example.nfcsec.badge;

import android.Manifest;
import android.app.AlertDialog;
import android.app.NotificationManager;
import android.content.Intent;
import android.content.pm.PackageManager;
import android.nfc.NfcAdapter;
import android.os.Build;
import android.provider.Settings;
import android.text.format.DateUtils;
import android.view.View;
import android.view.ViewGroup;
import android.widget.ImageView;
import android.widget.Switch;
import java.security.GeneralSecurityException;
import java.util.Arrays;
import java.util.List;

/** Shows the badges, the recent taps, and whatever would keep a tap from working. */
public final class MainActivity extends Screen {
  @Override
  protected void onCreate(android.os.Bundle state) {
    super.onCreate(state);
    setContentView(R.layout.main);
    findViewById(R.id.add)
        .setOnClickListener(v -> startActivity(new Intent(this, AddActivity.class)));
    findViewById(R.id.self_test).setOnClickListener(v -> work(this::selfTest));

    boolean inUse = !app().wallet.entries().isEmpty() || app().desk.enrolment() != null;
    if (inUse) {
      ExpiryJob.schedule(this); // which "Force stop" cancels
    }
    String permission = Manifest.permission.POST_NOTIFICATIONS;
    if (inUse
        && state == null
        && Build.VERSION.SDK_INT >= Build.VERSION_CODES.TIRAMISU
        && checkSelfPermission(permission) != PackageManager.PERMISSION_GRANTED) {
      requestPermissions(new String[] {permission}, 0);
    }
  }

  @Override
  protected void onResume() {
    super.onResume();
    app().onChange = this::draw;
    draw();
  }

  @Override
  protected void onPause() {
    app().onChange = null;
    super.onPause();
  }

  /** NFC can be switched in the shade, which does not pause the screen. */
  @Override
  public void onWindowFocusChanged(boolean focused) {
    if (focused) {
      drawNotices();
    }
  }

  private void draw() {
    drawNotices();
    List<Wallet.Entry> entries = app().wallet.entries();
    ViewGroup badges = emptied(R.id.badges);
    entries.forEach(entry -> drawBadge(append(badges, R.layout.badge), entry));
    findViewById(R.id.empty).setVisibility(entries.isEmpty() ? View.VISIBLE : View.GONE);

    List<Tap> taps = app().history.taps();
    ViewGroup rows = emptied(R.id.taps);
    taps.forEach(tap -> drawTap(append(rows, R.layout.tap), tap));
    findViewById(R.id.history).setVisibility(taps.isEmpty() ? View.GONE : View.VISIBLE);
  }

  private void drawNotices() {
    emptied(R.id.notices);
    boolean emulates =
        getPackageManager().hasSystemFeature(PackageManager.FEATURE_NFC_HOST_CARD_EMULATION);
    NfcAdapter nfc = emulates ? NfcAdapter.getDefaultAdapter(this) : null;
    if (nfc == null) {
      notice(getString(R.string.no_emulation));
    } else if (!nfc.isEnabled()) {
      Intent settings = new Intent(Settings.ACTION_NFC_SETTINGS);
      notice(getString(R.string.nfc_off), R.string.turn_on, () -> launch(settings, -1));
    }
    if (app().desk.enrolment() != null) {
      notice(getString(R.string.awaiting_desk), android.R.string.cancel, app().desk::cancel);
    }
    if (!app().wallet.entries().isEmpty()
        && !getSystemService(NotificationManager.class).areNotificationsEnabled()) {
      Intent settings =
          new Intent(Settings.ACTION_APP_NOTIFICATION_SETTINGS)
              .putExtra(Settings.EXTRA_APP_PACKAGE, getPackageName());
      notice(getString(R.string.notifications_off), R.string.allow, () -> launch(settings, -1));
    }
    for (Wallet.Entry entry : app().wallet.entries()) {
      String warning = Words.expiryWarning(this, entry.bundle);
      if (warning != null) {
        notice(warning);
      }
    }
    for (String alias : app().wallet.unreadable()) {
      String text = getString(R.string.unreadable);
      notice(text, R.string.remove, () -> offerRemoval(alias, getString(R.string.remove)));
    }
  }

  private View notice(String text) {
    View notice = append(findViewById(R.id.notices), R.layout.notice);
    show(notice, R.id.text, text);
    return notice;
  }

  private void notice(String text, int label, Runnable action) {
    show(notice(text), R.id.action, getString(label)).setOnClickListener(v -> action.run());
  }

  private void drawBadge(View card, Wallet.Entry entry) {
    String name = Words.plain(entry.bundle.name());
    String site = Words.plain(entry.bundle.siteName());
    String service = Words.plain(entry.bundle.service());
    show(card, R.id.name, name);
    show(card, R.id.site, site);
    show(
        card, R.id.service, service.equals("door") ? "" : getString(R.string.for_service, service));
    show(card, R.id.expiry, Words.validity(this, entry.bundle));

    Switch unlocked = card.findViewById(R.id.unlocked);
    unlocked.setChecked(app().wallet.onlyWhenUnlocked(entry));
    unlocked.setOnCheckedChangeListener((v, on) -> app().wallet.setOnlyWhenUnlocked(entry, on));

    String removal = getString(R.string.remove_label, name, site);
    View remove = card.findViewById(R.id.remove);
    remove.setContentDescription(removal);
    remove.setOnClickListener(v -> offerRemoval(entry.alias, removal));
  }

  private void drawTap(View row, Tap tap) {
    ImageView icon = row.findViewById(R.id.icon);
    icon.setImageResource(tap.outcome.mood.icon);
    icon.setColorFilter(getColor(tap.outcome.mood.color));
    show(row, R.id.outcome, getString(tap.outcome.title));
    show(row, R.id.text, tap.text);
    int style =
        DateUtils.FORMAT_SHOW_DATE | DateUtils.FORMAT_SHOW_TIME | DateUtils.FORMAT_ABBREV_ALL;
    String when = DateUtils.formatDateTime(this, tap.time, style);
    show(row, R.id.when, tap.door.isEmpty() ? when : when + " · " + tap.door);
  }

  private void offerRemoval(String alias, String title) {
    Job removal =
        () -> {
          app().wallet.remove(alias);
          return this::draw;
        };
    new AlertDialog.Builder(this)
        .setTitle(title)
        .setMessage(R.string.remove_warning)
        .setNegativeButton(android.R.string.cancel, null)
        .setPositiveButton(R.string.remove, (dialog, button) -> work(removal))
        .show();
  }

  private Runnable selfTest() throws GeneralSecurityException {
    long[] times = Keystore.selfTest();
    long first = times[0];
    Arrays.sort(times);
    return () -> tell(getString(R.string.self_test_passed, first, times[times.length / 2]));
  }

  private ViewGroup emptied(int id) {
    ViewGroup group = findViewById(id);
    group.removeAllViews();
    return group;
  }

  private View append(ViewGroup group, int layout) {
    View view = getLayoutInflater().inflate(layout, group, false);
    group.addView(view);
    return view;
  }
}
