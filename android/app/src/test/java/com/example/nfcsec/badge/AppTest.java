package com.example.nfcsec.badge;

import static com.example.nfcsec.badge.Phone.assertHas;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNotNull;
import static org.junit.Assert.assertTrue;
import static org.robolectric.Shadows.shadowOf;

import android.Manifest;
import android.app.Activity;
import android.app.AlertDialog;
import android.app.Notification;
import android.app.NotificationManager;
import android.app.job.JobScheduler;
import android.content.Context;
import android.content.Intent;
import android.content.SharedPreferences;
import android.content.pm.ApplicationInfo;
import android.content.pm.ComponentInfo;
import android.content.pm.PackageInfo;
import android.content.pm.PackageManager;
import android.content.pm.ResolveInfo;
import android.media.AudioAttributes;
import android.net.Uri;
import android.nfc.cardemulation.ApduServiceInfo;
import android.nfc.cardemulation.HostApduService;
import android.os.Looper;
import android.os.Message;
import android.os.Vibrator;
import android.widget.EditText;
import com.example.nfcsec.Code;
import java.io.ByteArrayInputStream;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Security;
import java.time.Duration;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.Robolectric;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.annotation.Config;
import org.robolectric.shadows.ShadowAlertDialog;
import org.robolectric.shadows.ShadowSystemClock;
import org.robolectric.shadows.ShadowVibrator;

/** The screens, the files and links that they take, and the manifest. */
@RunWith(RobolectricTestRunner.class)
public class AppTest {
  private static final String CODE = "7K3M9-QW2XT-5B8DH-Z4RHV";
  private static final String BEGIN_ENROLMENT =
      "80c201012a" + "00".repeat(10) + "0d6e66637365632d656e726f6c6c1004" + "00".repeat(17);

  @Rule public final Site site = new Site();

  private Phone phone;

  /** Starts the app afresh. */
  @Before
  public void start() {
    phone = new Phone();
  }

  private boolean offersEnrolment() {
    phone.apdu(Phone.SELECT);
    String answer = phone.apdu(BEGIN_ENROLMENT);
    phone.leave();
    return !answer.equals("6a88");
  }

  private static String dialog() {
    return shadowOf(ShadowAlertDialog.getLatestAlertDialog()).getMessage().toString();
  }

  @Test
  @SuppressWarnings("deprecation")
  public void asksForLittleAndAllowsNoBackup() throws Exception {
    PackageManager packages = phone.app.getPackageManager();
    PackageInfo info =
        packages.getPackageInfo(phone.app.getPackageName(), PackageManager.GET_PERMISSIONS);
    assertEquals(
        List.of("NFC", "VIBRATE", "POST_NOTIFICATIONS", "RECEIVE_BOOT_COMPLETED"),
        Arrays.stream(info.requestedPermissions).map(p -> p.replaceAll(".*\\.", "")).toList());
    assertEquals(0, info.applicationInfo.flags & ApplicationInfo.FLAG_ALLOW_BACKUP);
    assertNotNull(packages.getApplicationIcon(info.applicationInfo));
  }

  @Test
  @SuppressWarnings("deprecation")
  public void otherAppsReachOnlyWhatIsMeantForThem() throws Exception {
    int parts =
        PackageManager.GET_ACTIVITIES | PackageManager.GET_SERVICES | PackageManager.GET_PROVIDERS;
    PackageInfo info =
        phone.app.getPackageManager().getPackageInfo(phone.app.getPackageName(), parts);
    assertEquals(
        List.of("MainActivity", "OfferActivity", "TapService"),
        Stream.<ComponentInfo[]>of(info.activities, info.services, info.providers)
            .flatMap(Arrays::stream)
            .filter(part -> part.exported)
            .map(part -> part.name.replaceAll(".*\\.", ""))
            .sorted()
            .toList());
  }

  @Test
  @SuppressWarnings("deprecation")
  public void androidReadsTheCardsRegistration() throws Exception {
    PackageManager packages = phone.app.getPackageManager();
    Intent hce = new Intent(HostApduService.SERVICE_INTERFACE);
    ResolveInfo found = packages.queryIntentServices(hce, PackageManager.GET_META_DATA).get(0);
    assertEquals(Manifest.permission.BIND_NFC_SERVICE, found.serviceInfo.permission);
    ApduServiceInfo card = new ApduServiceInfo(packages, found, true);
    assertEquals(List.of("F04E4643534543"), card.getAids());
    assertEquals("other", card.getCategoryForAid("F04E4643534543"));
    assertFalse(card.requiresUnlock());
  }

  @Test
  public void fileIsAddedOnlyOnceThePersonAgrees() throws Exception {
    site.run("nfcsec ca init");
    AddActivity add = phone.open(AddActivity.class);
    byte[] file = site.answer(phone.shareRequest(add), "badge-7");
    String key = site.last().await("Key +(.{24})");
    assertHas(Phone.text(add), key);
    phone.restart();
    OfferActivity offer = phone.openFile(file);
    assertHas(Phone.text(offer), "of the key\n" + key);
    assertHas(Phone.text(offer), "of the CA\n" + site.last().await("    CA +(.{24})"));
    phone.press(offer, R.id.cancel);
    assertEquals(List.of(), phone.badges());
    phone.press(phone.openFile(file), R.id.agree);
    assertEquals(List.of("badge-7"), phone.badges());

    offer = phone.openFile(site.answer(phone.shareRequest(add), "badge-8"));
    assertHas(Phone.text(offer), "It replaces your badge badge-7.");
    assertEquals(List.of("badge-7"), phone.badges());
    phone.press(offer, R.id.agree);
    phone.restart();
    assertEquals(List.of("badge-8"), phone.badges());
    assertEquals(1, FakeKeystore.KEYS.size());
    assertHas(Phone.text(phone.openFile(file)), "does not answer this phone’s request");
  }

  @Test
  public void requestWhoseKeyWasRevokedCanBeDiscarded() throws Exception {
    site.run("nfcsec ca init");
    AddActivity add = phone.open(AddActivity.class);
    final byte[] misnamed = site.answer(phone.shareRequest(add), "badge-77");
    site.run("nfcsec ca revoke badge-77");
    phone.press(add, R.id.discard);
    assertFalse(Phone.text(add).contains("Fingerprint"));
    assertHas(Phone.text(phone.openFile(misnamed)), "does not answer this phone’s request");
    phone.enrol(site, "badge-7");
    assertEquals(List.of("badge-7"), phone.badges());
    assertEquals(1, FakeKeystore.KEYS.size());
  }

  @Test
  public void onlyAnotherCodeGetsAnotherKey() throws Exception {
    phone.app.desk.expect(new Code(CODE));
    final String first = phone.app.wallet.spare(Wallet.FOR_TAP);
    phone.app.desk.cancel();
    phone.app.desk.expect(new Code(CODE));
    phone.restart();
    phone.app.desk.expect(new Code(CODE));
    assertEquals(Set.of(first), FakeKeystore.KEYS.keySet());
    phone.app.desk.expect(new Code("00000-00000-00000-0003F"));
    assertEquals(1, FakeKeystore.KEYS.size());
    assertFalse(FakeKeystore.KEYS.containsKey(first));
    assertTrue(offersEnrolment());
  }

  @Test
  public void pickedOrSharedFileIsOffered() throws Exception {
    site.run("nfcsec ca init");
    AddActivity add = phone.open(AddActivity.class);
    final byte[] file = site.answer(phone.shareRequest(add), "badge-7");
    phone.press(add, R.id.open);
    Intent pick = shadowOf(phone.app).getNextStartedActivity();
    shadowOf(add).receiveResult(pick, Activity.RESULT_OK, new Intent().setData(Phone.FILE));
    Intent shared = new Intent(Intent.ACTION_SEND).setType("application/octet-stream");
    shared.putExtra(Intent.EXTRA_STREAM, Phone.FILE);
    for (Intent intent : List.of(shadowOf(phone.app).getNextStartedActivity(), shared)) {
      shadowOf(phone.app.getContentResolver())
          .registerInputStream(Phone.FILE, new ByteArrayInputStream(file));
      assertHas(Phone.text(phone.open(intent)), "Add this badge?");
    }
  }

  @Test
  public void linkIsUsedOnlyOnceThePersonAgreesAndForTenMinutes() throws Exception {
    OfferActivity offer = phone.openLink("nfcsec://enroll/" + CODE);
    assertFalse(offersEnrolment());
    assertEquals(0, FakeKeystore.KEYS.size());
    phone.press(offer, R.id.agree);
    assertTrue(offersEnrolment());
    try (var files = Files.walk(phone.app.getDataDir().toPath())) {
      for (Path file : files.filter(Files::isRegularFile).toList()) {
        assertFalse(file.toString(), Files.readString(file).contains("QW2XT"));
      }
    }
    ShadowSystemClock.advanceBy(Duration.ofMinutes(10));
    assertFalse(offersEnrolment());
  }

  @Test
  public void typedCodeIsCheckedAndCanBeCancelled() {
    AddActivity add = phone.open(AddActivity.class);
    EditText code = add.findViewById(R.id.code);
    code.setText(CODE.replace('K', 'X'));
    phone.press(add, R.id.agree);
    assertHas(Phone.text(add), "There is a slip");
    code.setText(CODE.toLowerCase(Locale.ROOT));
    phone.press(add, R.id.agree);
    assertTrue(offersEnrolment());

    phone.setNfc(true);
    MainActivity main = phone.open(MainActivity.class);
    assertHas(Phone.text(main), "Hold your phone to the reader at the desk");
    phone.press(main, R.id.action);
    assertFalse(offersEnrolment());
  }

  @Test
  public void badLinksAndFilesAddNothing() throws Exception {
    site.run("nfcsec ca init");
    String request = phone.shareRequest(phone.open(AddActivity.class));
    byte[] good = site.answer(request, "badge-7");
    InputStream endless =
        new InputStream() {
          @Override
          public int read() {
            return 0;
          }
        };
    InputStream forbidden =
        new InputStream() {
          @Override
          public int read() {
            throw new SecurityException("the permission has lapsed");
          }
        };
    Intent send = new Intent(Intent.ACTION_SEND).setType("application/octet-stream");
    Intent view = new Intent(phone.app, OfferActivity.class);
    for (OfferActivity offer :
        List.of(
            phone.openLink("nfcsec://enroll/"),
            phone.openLink("nfcsec://enroll/%zz" + "7".repeat(100_000)),
            phone.openFile(new byte[0]),
            phone.openFile(request.getBytes(UTF_8)),
            phone.openFile(Arrays.copyOf(good, good.length - 1)),
            phone.openFile(endless),
            phone.openFile(forbidden),
            phone.open(send),
            phone.open(new Intent(send).putExtra(Intent.EXTRA_STREAM, new Intent())),
            phone.open(view.setData(Uri.fromFile(site.path("badge-7.nfcsec").toFile()))))) {
      assertHas(Phone.text(offer), "Nothing was added");
      assertFalse(offer.findViewById(R.id.agree).isShown());
    }
    assertEquals(List.of(), phone.badges());
  }

  @Test
  public void lateAnswerNeverReachesTheNextTap() {
    CompletableFuture<Void> slowKeystore = new CompletableFuture<>();
    phone.app.worker.execute(slowKeystore::join);
    phone.command(Phone.SELECT);
    phone.deliver(Message.obtain(null, 2));
    phone.command("80c2000100");
    shadowOf(Looper.getMainLooper()).idle();
    slowKeystore.complete(null);
    phone.settle();
    assertEquals(List.of("6985"), phone.answers);
  }

  @Test
  public void doorsTextStaysText() {
    Map<String, String> cases = new LinkedHashMap<>();
    cases.put("{\"text\": \"Hi\", \"more\": [1], \"granted\": true}", "GRANTED Hi");
    cases.put("{\"granted\": false, \"text\": null}", "DENIED ");
    cases.put("{\"granted\": true, \"text\": \"<b>a</b>\\n\\u202eb\"}", "GRANTED <b>a</b> �b");
    cases.put("{\"granted\": \"true\"}", "MESSAGE {\"granted\": \"true\"}");
    cases.put("{granted: true}", "MESSAGE {granted: true}");
    cases.put("{\"granted\": true} no", "MESSAGE {\"granted\": true} no");
    cases.put("{\"a\\uzzzz\": 1}", "MESSAGE {\"a\\uzzzz\": 1}");
    cases.put("{\"a\":" + "[".repeat(32_000), "MESSAGE {\"a\":" + "[".repeat(194) + "…");
    cases.put("%s\t\0🚪", "MESSAGE %s �🚪");
    cases.forEach(
        (message, want) -> {
          phone.app.history.announce(Tap.ofMessage("door-1", message.getBytes(UTF_8)), null);
          phone.restart();
          assertEquals(want, phone.lastTap().outcome + " " + phone.lastTap().text);
        });
    assertHas(Phone.text(phone.open(MainActivity.class)), "<b>a</b>");
  }

  @Test
  public void keepsTwentyTapsAndSaysWhenNotificationsAreOff() throws Exception {
    site.run("nfcsec ca init");
    phone.enrol(site, "badge-7");
    assertFalse(Phone.text(phone.open(MainActivity.class)).contains("Notifications are off"));
    shadowOf(phone.app.getSystemService(NotificationManager.class)).setNotificationsEnabled(false);
    for (int i = 0; i < 25; i++) {
      phone.app.history.announce(new Tap(Tap.Outcome.DENIED, "door-1", "no " + i), null);
    }
    phone.settle();
    assertEquals(20, phone.app.history.taps().size());
    String shown = Phone.text(phone.open(MainActivity.class));
    assertHas(shown, "Notifications are off");
    assertHas(shown, "Access denied\nno 24");
  }

  @Test
  @Config(sdk = 26) // later versions convert the attributes
  public void vibratesAsAnAlarmDoesSoThatSilencedPhonesDoToo() {
    Alerts.vibrate(phone.app, Tap.Mood.GOOD);
    ShadowVibrator vibrator = shadowOf(phone.app.getSystemService(Vibrator.class));
    assertEquals(
        AudioAttributes.USAGE_ALARM, vibrator.getAudioAttributesFromLastVibration().getUsage());
  }

  @Test
  public void warnsBeforeBadgeRunsOutAndRemovesIt() throws Exception {
    site.run("nfcsec ca init --name Harbour");
    phone.enrol(site, "badge-7", "--days", "15");
    assertFalse(Phone.text(phone.open(MainActivity.class)).contains("runs out"));
    phone.enrol(site, "badge-7", "--days", "13");
    MainActivity main = phone.open(MainActivity.class);
    assertHas(Phone.text(main), "Your badge for Harbour runs out on");
    assertTrue(
        phone.app.getSystemService(JobScheduler.class).getAllPendingJobs().get(0).isPersisted());
    Robolectric.setupService(ExpiryJob.class).onStartJob(null);
    NotificationManager manager = phone.app.getSystemService(NotificationManager.class);
    Notification warning = shadowOf(manager).getAllNotifications().get(0);
    assertHas(shadowOf(warning).getContentText().toString(), "runs out");

    phone.press(main, R.id.remove);
    assertEquals(List.of("badge-7"), phone.badges());
    ShadowAlertDialog.getLatestAlertDialog().getButton(AlertDialog.BUTTON_POSITIVE).performClick();
    phone.settle();
    assertHas(Phone.text(main), "No badge yet");
    phone.restart();
    assertEquals(List.of(), phone.badges());
    assertEquals(0, FakeKeystore.KEYS.size());
  }

  @Test
  public void damagedBadgeIsKeptAndReported() {
    SharedPreferences stored = phone.app.getSharedPreferences("wallet", Context.MODE_PRIVATE);
    stored.edit().putString("bundle:1", "bmZjc2VjAg==").commit();
    phone.restart();
    assertHas(Phone.text(phone.open(MainActivity.class)), "cannot be read");
    assertTrue(stored.contains("bundle:1"));
  }

  @Test
  public void saysWhatKeepsTapsFromWorking() {
    assertHas(Phone.text(phone.open(MainActivity.class)), "cannot act as a card");
    phone.setNfc(false);
    MainActivity main = phone.open(MainActivity.class);
    assertHas(Phone.text(main), "NFC is off");
    phone.setNfc(true);
    main.onWindowFocusChanged(true);
    assertFalse(Phone.text(main).contains("NFC is off"));
  }

  @Test
  public void selfTestShowsTheTimeOrTheFault() {
    MainActivity main = phone.open(MainActivity.class);
    phone.press(main, R.id.self_test);
    assertTrue(dialog(), dialog().matches("The Keystore signed correctly.* \\d+ ms.*"));
    assertEquals(5, FakeKeystore.USES.get());
    assertEquals(0, FakeKeystore.KEYS.size());
    Security.removeProvider("AndroidKeyStore");
    phone.press(main, R.id.self_test);
    assertHas(dialog(), "Keystore or storage failed");
  }
}
