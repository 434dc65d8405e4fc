package com.example.nfcsec.badge;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertTrue;

import android.app.Activity;
import android.graphics.Bitmap;
import android.graphics.Canvas;
import android.graphics.Color;
import android.graphics.drawable.Drawable;
import android.view.View;
import android.view.ViewGroup;
import android.widget.EditText;
import android.widget.ImageView;
import android.widget.TextView;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.annotation.Config;
import org.robolectric.shadows.ShadowSystemClock;

/** Draws each screen into target/screenshots, and checks what a person would stumble on. */
@RunWith(RobolectricTestRunner.class)
@Config(sdk = 35, qualifiers = "w360dp-h780dp-xhdpi")
public class ScreensTest {
  @Rule public final Site site = new Site();
  @Rule public final Site other = new Site();

  @Test
  public void light() throws Exception {
    drawAll("light");
  }

  @Test
  @Config(qualifiers = "+night")
  public void dark() throws Exception {
    drawAll("dark");
  }

  @Test
  @Config(fontScale = 2)
  public void largeText() throws Exception {
    drawAll("large");
  }

  @Test
  public void icon() throws IOException {
    Drawable icon = RuntimeEnvironment.getApplication().getDrawable(R.mipmap.launcher);
    Bitmap picture = Bitmap.createBitmap(192, 192, Bitmap.Config.ARGB_8888);
    icon.setBounds(0, 0, 192, 192);
    icon.draw(new Canvas(picture));
    assertEquals(255, Color.alpha(picture.getPixel(96, 96)));
    save(picture, "icon");
  }

  private void drawAll(String look) throws Exception {
    Phone phone = new Phone();
    phone.setNfc(false);
    draw(phone.open(MainActivity.class), look + "-empty");
    phone.setNfc(true);
    site.run("nfcsec ca init --name", "Harbour Workshop");
    AddActivity add = phone.open(AddActivity.class);
    final byte[] file = site.answer(phone.shareRequest(add), "badge-7");
    add.<EditText>findViewById(R.id.code).setText("7K3M9-QW2XT-5B8DH-Z4RHX");
    phone.press(add, R.id.agree);
    ShadowSystemClock.advanceBy(Duration.ofSeconds(1));
    phone.settle();
    draw(add, look + "-add");
    OfferActivity offer = phone.openFile(file);
    draw(offer, look + "-file");
    phone.press(offer, R.id.agree);
    phone.app.history.announce(new Tap(Tap.Outcome.DENIED, "door-2", "Outside your hours"), null);
    phone.app.history.announce(new Tap(Tap.Outcome.GRANTED, "door-1", "Welcome, Ann"), null);
    draw(phone.open(MainActivity.class), look + "-badges");

    other.run("nfcsec ca init --name", "Northern Rowing and Sailing Club");
    phone.enrol(other, "badge-visitor-2041", "--days", "3", "--service", "locker");
    offer = phone.openLink("nfcsec://enroll/7K3M9-QW2XT-5B8DH-Z4RHV");
    draw(offer, look + "-link");
    phone.press(offer, R.id.agree);
    draw(phone.open(MainActivity.class), look + "-busy");
  }

  private static void draw(Activity screen, String name) throws IOException {
    ViewGroup page = (ViewGroup) screen.<ViewGroup>findViewById(android.R.id.content).getChildAt(0);
    assertTrue("the system's bars would hide something", page.getFitsSystemWindows());
    View content = page.getChildAt(0);
    for (View view : Phone.shown(content)) {
      if (view instanceof TextView text) {
        String what = name + ": " + text.getText();
        int room =
            view.getHeight() - text.getCompoundPaddingTop() - text.getCompoundPaddingBottom();
        assertTrue(what + " is cut off", text.getLayout().getHeight() <= room);
        assertTrue(what + " is hard to hit", !view.isClickable() || view.getHeight() >= 2 * 48);
      } else if (view instanceof ImageView) {
        assertEquals(View.IMPORTANT_FOR_ACCESSIBILITY_NO, view.getImportantForAccessibility());
      }
    }
    int height = Math.max(content.getHeight(), page.getHeight());
    Bitmap picture = Bitmap.createBitmap(page.getWidth(), height, Bitmap.Config.ARGB_8888);
    picture.eraseColor(screen.getColor(R.color.page));
    content.jumpDrawablesToCurrentState();
    content.draw(new Canvas(picture));
    save(picture, name);
  }

  private static void save(Bitmap picture, String name) throws IOException {
    Path file = Files.createDirectories(Path.of("target/screenshots")).resolve(name + ".png");
    try (OutputStream out = Files.newOutputStream(file)) {
      picture.compress(Bitmap.CompressFormat.PNG, 100, out);
    }
  }
}
