package com.example.nfcsec.badge;

import static com.example.nfcsec.badge.Phone.assertHas;
import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNull;
import static org.junit.Assert.assertTrue;
import static org.robolectric.Shadows.shadowOf;

import android.app.KeyguardManager;
import android.app.Notification;
import android.app.NotificationManager;
import android.os.PowerManager;
import android.os.Vibrator;
import com.example.nfcsec.Bundle;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;

/** The real service meets the real desk, daemon, door and TTP, on the simulated field. */
@RunWith(RobolectricTestRunner.class)
public class DoorTest {
  @Rule public final Site site = new Site();
  @Rule public final Site other = new Site();

  private Phone phone;
  private Field door;
  private Field desk;

  /** Loads Android's classes for a notification now, since a reader does not wait for that. */
  @Before
  public void start() throws IOException {
    phone = new Phone();
    door = new Field();
    desk = new Field();
    Alerts.show(phone.app, new Tap(Tap.Outcome.MESSAGE, "", ""));
  }

  /** Frees the ports. */
  @After
  public void stop() {
    door.close();
    desk.close();
  }

  private Site.Program enroll(String flags) throws IOException {
    Site.Program enroll = site.start("nfcsec enroll badge-7 --device " + desk.device() + flags);
    phone.press(phone.openLink(enroll.await("Link: (\\S+)\\s")), R.id.agree);
    return enroll;
  }

  private static void expect(Tap tap, Tap.Outcome outcome, String text) {
    assertEquals(tap.text, outcome, tap.outcome);
    assertHas(tap.text, text);
  }

  @Test
  public void isEnrolledOpensTheDoorAndIsRevoked() throws Exception {
    final Site.Program daemon = site.startDoor(door);
    Site.Program enroll = enroll("");
    expect(phone.tap(desk), Tap.Outcome.ENROLLED, "badge-7");
    enroll.succeeds();
    assertNull("the code is used up", phone.app.desk.enrolment());

    phone.restart();
    expect(phone.tap(door), Tap.Outcome.GRANTED, "Welcome, Ann");
    assertEquals("door-1", phone.lastTap().door);
    Notification shown =
        shadowOf(phone.app.getSystemService(NotificationManager.class)).getNotification("taps", 0);
    assertEquals("Access granted", shadowOf(shown).getContentTitle());
    assertArrayEquals(
        Tap.Mood.GOOD.vibration, shadowOf(phone.app.getSystemService(Vibrator.class)).getPattern());

    Files.writeString(site.path("members.csv"), "badge,status\nbadge-7,suspended\n");
    expect(phone.tap(door), Tap.Outcome.DENIED, "");

    site.run("nfcsec ca revoke badge-7");
    expect(phone.tap(door), Tap.Outcome.REFUSED, "did not accept your badge");
    daemon.await("reason=revoked");
    phone.restart();
    assertHas(Phone.text(phone.open(MainActivity.class)), "Access granted\nWelcome, Ann");
  }

  @Test
  public void enrolmentThatIsCutOffGoesOnAndReplacesTheOldBadge() throws Exception {
    site.startDoor(door);
    phone.enrol(site, "badge-7");
    Bundle old = phone.app.wallet.entries().get(0).bundle;
    final Site.Program enroll = enroll(" --revoke-old");
    desk.tap(phone, () -> desk.apdus == 4); // the request has gone, and no answer has come
    assertEquals(old, phone.app.wallet.entries().get(0).bundle);
    desk.cutOff(phone, () -> phone.app.wallet.entries().get(0).bundle != old);
    expect(phone.lastTap(), Tap.Outcome.ENROLLED, "tap again");
    assertFalse(site.run("nfcsec ca list").output().contains("revoked"));
    expect(phone.tap(desk), Tap.Outcome.ENROLLED, "badge-7");
    enroll.succeeds();

    assertEquals(List.of("badge-7"), phone.badges());
    assertEquals(1, FakeKeystore.KEYS.size());
    assertHas(site.run("nfcsec ca list").output(), "revoked");
    expect(phone.tap(door), Tap.Outcome.GRANTED, "Ann");
  }

  @Test
  public void anotherDesksCodeGetsNoBadge() throws Exception {
    site.run("nfcsec ca init");
    enroll("");
    phone.press(phone.openLink("nfcsec://enroll/7K3M9-QW2XT-5B8DH-Z4RHV"), R.id.agree);
    expect(phone.tap(desk), Tap.Outcome.NOT_ENROLLED, "another code");
    assertEquals(List.of(), phone.badges());
  }

  @Test
  public void lockedPhoneSignsNothingUntilItIsUnlocked() throws Exception {
    site.startDoor(door);
    phone.enrol(site, "badge-7");
    KeyguardManager keyguard = phone.app.getSystemService(KeyguardManager.class);
    shadowOf(keyguard).setKeyguardLocked(true);
    FakeKeystore.USES.set(0);
    door.tap(
        phone,
        () -> {
          if (door.apdus == 10 && keyguard.isKeyguardLocked()) {
            expect(phone.lastTap(), Tap.Outcome.LOCKED, "");
            assertEquals(0, FakeKeystore.USES.get());
            shadowOf(keyguard).setKeyguardLocked(false);
          }
          return phone.lastTap() != null && phone.lastTap().outcome != Tap.Outcome.LOCKED;
        });
    assertTrue(door.apdus > 10);
    assertEquals("one tap is one entry", 1, phone.app.history.taps().size());
    expect(phone.lastTap(), Tap.Outcome.GRANTED, "Ann");

    shadowOf(phone.app.getSystemService(PowerManager.class)).turnScreenOn(false);
    expect(phone.tap(door), Tap.Outcome.LOCKED, "");
    phone.press(phone.open(MainActivity.class), R.id.unlocked);
    phone.restart();
    expect(phone.tap(door), Tap.Outcome.GRANTED, "Ann");
  }

  @Test
  public void showsOnlyTheBadgeThatAcceptsTheDoor() throws Exception {
    site.startDoor(door);
    other.run("nfcsec ca init");
    phone.enrol(other, "badge-elsewhere");
    phone.enrol(site, "badge-of-the-lockers", "--service", "locker");
    FakeKeystore.USES.set(0);
    expect(phone.tap(door), Tap.Outcome.REFUSED, "no badge for this door");
    assertEquals(0, FakeKeystore.USES.get());

    phone.enrol(site, "badge-7", "--doors", "door-*", "--doors", "!door-1");
    FakeKeystore.USES.set(0);
    expect(phone.tap(door), Tap.Outcome.REFUSED, "the door's name");
    assertEquals(0, FakeKeystore.USES.get());

    phone.enrol(site, "badge-7");
    door.tap(phone, () -> door.apdus == 4); // in the middle of the phone's answer
    expect(phone.tap(door), Tap.Outcome.GRANTED, "Ann");
    assertEquals(3, phone.badges().size());
  }

  @Test
  public void learnsOfRevokedDoorFromTheTtp() throws Exception {
    String address;
    try (Field free = new Field()) {
      address = free.device().substring("udp:".length());
    }
    site.run("nfcsec init . --door-device " + door.device() + " --ttp-address " + address);
    site.start(
            "nfcsec-ttp --certificate ttp.crt --key ttp.key --ca ca/ca.crt --crl ca/ca.crl",
            "--listen",
            address)
        .await(address);
    site.startDoor();
    phone.enrol(site, "badge-7", "--ttp-certificate", "ttp.crt");
    expect(phone.tap(door), Tap.Outcome.GRANTED, "Ann");
    site.run("nfcsec ca revoke door-1");
    expect(phone.tap(door), Tap.Outcome.REFUSED, "the TTP does not vouch");
  }
}
