package com.example.nfcsec.badge;

import android.app.Notification;
import android.app.NotificationChannel;
import android.app.NotificationManager;
import android.app.PendingIntent;
import android.content.Context;
import android.content.Intent;
import android.media.AudioAttributes;
import android.os.VibrationEffect;
import android.os.Vibrator;
import android.text.format.DateUtils;

/** Reaches a person who has not opened the app. */
final class Alerts {
  private static final String TAPS = "taps";
  private static final String EXPIRY = "expiry";
  private static final long TAP_SHOWN_MILLIS = 10_000;

  private Alerts() {}

  /** An alarm's vibration is let through from the background, a silenced phone and low power. */
  @SuppressWarnings("deprecation") // its successor needs Android 13
  static void vibrate(Context context, Tap.Mood mood) {
    AudioAttributes use =
        new AudioAttributes.Builder().setUsage(AudioAttributes.USAGE_ALARM).build();
    context
        .getSystemService(Vibrator.class)
        .vibrate(VibrationEffect.createWaveform(mood.vibration, -1), use);
  }

  static void show(Context context, Tap tap) {
    NotificationManager manager = context.getSystemService(NotificationManager.class);
    NotificationChannel channel =
        new NotificationChannel(
            TAPS, context.getString(R.string.taps_channel), NotificationManager.IMPORTANCE_HIGH);
    channel.setSound(null, null);
    manager.createNotificationChannel(channel);
    Notification.Builder notification =
        build(context, TAPS, context.getString(tap.outcome.title), tap.text)
            .setSmallIcon(tap.outcome.mood.icon)
            .setSubText(tap.door.isEmpty() ? null : tap.door)
            .setTimeoutAfter(TAP_SHOWN_MILLIS);
    manager.notify(TAPS, 0, notification.build());
  }

  static void warnOfExpiry(Context context, Wallet.Entry entry, String warning) {
    NotificationManager manager = context.getSystemService(NotificationManager.class);
    manager.createNotificationChannel(
        new NotificationChannel(
            EXPIRY,
            context.getString(R.string.expiry_channel),
            NotificationManager.IMPORTANCE_DEFAULT));
    Notification.Builder notification =
        build(context, EXPIRY, Words.plain(entry.bundle.name()), warning)
            .setSmallIcon(R.drawable.mark)
            .setOnlyAlertOnce(true)
            .setTimeoutAfter(DateUtils.DAY_IN_MILLIS);
    manager.notify(entry.alias, 0, notification.build());
  }

  private static Notification.Builder build(
      Context context, String channel, String title, String text) {
    Intent open = new Intent(context, MainActivity.class);
    return new Notification.Builder(context, channel)
        .setContentTitle(title)
        .setContentText(text)
        .setStyle(new Notification.BigTextStyle().bigText(text))
        .setContentIntent(PendingIntent.getActivity(context, 0, open, PendingIntent.FLAG_IMMUTABLE))
        .setAutoCancel(true);
  }
}
