package com.example.nfcsec.badge;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertTrue;
import static org.robolectric.Shadows.shadowOf;

import android.app.Activity;
import android.content.Intent;
import android.content.pm.PackageManager;
import android.content.pm.ResolveInfo;
import android.net.Uri;
import android.nfc.NfcAdapter;
import android.os.IMessenger;
import android.os.Looper;
import android.os.Message;
import android.os.Messenger;
import android.os.ParcelFileDescriptor;
import android.os.RemoteException;
import android.view.View;
import android.view.ViewGroup;
import android.widget.TextView;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.robolectric.Robolectric;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.shadows.ShadowNfcAdapter;

/** The app on Robolectric's Android: driven as the NFC service drives it, and as a person does. */
final class Phone {
  static final String SELECT = "00a4040007f04e464353454300";
  static final Uri FILE = Uri.parse("content://files/badge.nfcsec");

  // The messages of HostApduService.
  private static final int COMMAND = 0;
  private static final int DEACTIVATED = 2;

  final App app = (App) RuntimeEnvironment.getApplication();
  final List<String> answers = new CopyOnWriteArrayList<>();
  private final Messenger service;
  private final Messenger nfc =
      new Messenger(
          new IMessenger.Stub() {
            @Override
            public void send(Message answer) {
              answers.add(HexFormat.of().formatHex(answer.getData().getByteArray("data")));
            }
          });

  Phone() {
    FakeKeystore.install();
    shadowOf(app).grantPermissions("android.permission.POST_NOTIFICATIONS");
    service = new Messenger(Robolectric.setupService(TapService.class).onBind(new Intent()));
  }

  /** Runs the main thread until done, for two minutes at most. */
  static void until(BooleanSupplier done) {
    Instant deadline = Instant.now().plusSeconds(120);
    for (shadowOf(Looper.getMainLooper()).idle(); !done.getAsBoolean(); ) {
      assertTrue("gave up waiting", Instant.now().isBefore(deadline));
      LockSupport.parkNanos(500_000);
      shadowOf(Looper.getMainLooper()).idle();
    }
  }

  /** Waits for the worker, and for what it has left to the main thread. */
  void settle() {
    shadowOf(Looper.getMainLooper()).idle();
    until(app.worker.submit(() -> {})::isDone);
    shadowOf(Looper.getMainLooper()).idle();
  }

  /** Gives the phone the hardware, with NFC switched on or off. */
  void setNfc(boolean on) {
    shadowOf(app.getPackageManager()).setSystemFeature(PackageManager.FEATURE_NFC, true);
    shadowOf(app.getPackageManager())
        .setSystemFeature(PackageManager.FEATURE_NFC_HOST_CARD_EMULATION, true);
    ShadowNfcAdapter.setNfcHardwareExists(true);
    shadowOf(NfcAdapter.getDefaultAdapter(app)).setEnabled(on);
  }

  /** Forgets all that is in memory, as when Android ends the app's process. */
  void restart() {
    app.onCreate();
  }

  void command(String apdu) {
    Message message = Message.obtain(null, COMMAND);
    message.getData().putByteArray("data", HexFormat.of().parseHex(apdu));
    message.replyTo = nfc;
    deliver(message);
  }

  String apdu(String apdu) {
    command(apdu);
    until(() -> !answers.isEmpty());
    return answers.remove(0);
  }

  void leave() {
    deliver(Message.obtain(null, DEACTIVATED, TapService.DEACTIVATION_LINK_LOSS, 0));
    settle();
  }

  void deliver(Message message) {
    try {
      service.send(message);
    } catch (RemoteException e) {
      throw new AssertionError(e);
    }
  }

  /** Returns the newest tap, or null. */
  Tap lastTap() {
    return app.history.taps().stream().findFirst().orElse(null);
  }

  /** Taps until the app has something to say, and returns that. */
  Tap tap(Field field) throws IOException {
    Tap before = lastTap();
    field.tap(this, () -> lastTap() != before);
    return lastTap();
  }

  <T extends Activity> T open(Class<T> screen) {
    T activity = Robolectric.buildActivity(screen).setup().get();
    settle();
    return activity;
  }

  /** Opens what another app hands over, which the manifest must route to us. */
  OfferActivity open(Intent intent) {
    ResolveInfo route = app.getPackageManager().resolveActivity(intent, 0);
    assertEquals(OfferActivity.class.getName(), route.activityInfo.name);
    OfferActivity offer = Robolectric.buildActivity(OfferActivity.class, intent).setup().get();
    until(() -> !text(offer).contains("Opening…"));
    return offer;
  }

  OfferActivity openLink(String link) {
    return open(new Intent(Intent.ACTION_VIEW, Uri.parse(link)));
  }

  OfferActivity openFile(InputStream file) {
    shadowOf(app.getContentResolver()).registerInputStream(FILE, file);
    return open(new Intent(Intent.ACTION_VIEW).setDataAndType(FILE, "application/octet-stream"));
  }

  OfferActivity openFile(byte[] file) {
    return openFile(new ByteArrayInputStream(file));
  }

  /** Presses "Share a request", and reads the file as the chosen app would. */
  @SuppressWarnings("deprecation")
  String shareRequest(AddActivity screen) throws IOException {
    shadowOf(app).clearNextStartedActivities();
    press(screen, R.id.share);
    Intent send = shadowOf(app).getNextStartedActivity().getParcelableExtra(Intent.EXTRA_INTENT);
    Uri uri = send.getParcelableExtra(Intent.EXTRA_STREAM);
    Robolectric.setupContentProvider(RequestFile.class);
    try (InputStream file =
        new ParcelFileDescriptor.AutoCloseInputStream(
            app.getContentResolver().openFileDescriptor(uri, "r"))) {
      return new String(file.readAllBytes(), UTF_8);
    }
  }

  /** Gets a badge from a site, by file. */
  void enrol(Site site, String name, String... flags) throws IOException {
    String request = shareRequest(open(AddActivity.class));
    press(openFile(site.answer(request, name, flags)), R.id.agree);
  }

  void press(Activity screen, int id) {
    assertTrue(text(screen), screen.findViewById(id).isShown());
    screen.findViewById(id).performClick();
    settle();
  }

  List<String> badges() {
    return app.wallet.entries().stream().map(entry -> entry.bundle.name()).toList();
  }

  /** Returns all the text that a screen shows. */
  static String text(Activity screen) {
    StringBuilder all = new StringBuilder();
    for (View view : shown(screen.getWindow().getDecorView())) {
      all.append(view instanceof TextView text ? text.getText() + "\n" : "");
    }
    return all.toString();
  }

  static List<View> shown(View view) {
    List<View> all = new ArrayList<>();
    if (view.getVisibility() == View.VISIBLE) {
      all.add(view);
      for (int i = 0; view instanceof ViewGroup group && i < group.getChildCount(); i++) {
        all.addAll(shown(group.getChildAt(i)));
      }
    }
    return all;
  }

  static void assertHas(String text, String part) {
    assertTrue("\"" + part + "\" is not in:\n" + text, text.contains(part));
  }
}
