package com.example.nfcsec.badge;

import android.content.Intent;
import android.net.Uri;
import android.view.View;
import com.example.nfcsec.Bundle;
import com.example.nfcsec.Code;
import com.example.nfcsec.Refusal;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;

/**
 * Shows what a link or a file offers. Any app can send one, so only the person's yes acts on it.
 */
public final class OfferActivity extends Screen {
  @Override
  protected void onCreate(android.os.Bundle state) {
    super.onCreate(state);
    setContentView(R.layout.offer);
    findViewById(R.id.cancel).setOnClickListener(v -> finish());
    Uri uri = source(getIntent());
    if (uri != null && "nfcsec".equalsIgnoreCase(uri.getScheme())) {
      offerCode(uri.toString());
    } else if (uri != null && "content".equals(uri.getScheme())) {
      new Thread(() -> readFile(uri)).start(); // a file that stalls must not hold up taps
    } else {
      refuse(getString(R.string.file_unreadable));
    }
  }

  @SuppressWarnings("deprecation") // its successor needs Android 13
  private static Uri source(Intent intent) {
    try {
      boolean sent = Intent.ACTION_SEND.equals(intent.getAction());
      return sent ? (Uri) intent.getParcelableExtra(Intent.EXTRA_STREAM) : intent.getData();
    } catch (RuntimeException extrasDoNotUnpack) {
      return null;
    }
  }

  private void offerCode(String link) {
    try {
      Code code = new Code(link);
      String text = getString(R.string.link) + "\n\n" + getString(R.string.code_replaces);
      ask(R.string.link_title, text, R.string.use_code, () -> useCode(code));
    } catch (Refusal refusal) {
      refuse(getString(R.string.bad_link));
    }
  }

  private void readFile(Uri uri) {
    byte[] buffer = new byte[Bundle.MAX_SIZE + 1];
    try (InputStream file = getContentResolver().openInputStream(uri)) {
      int size = 0;
      for (int n;
          size < buffer.length && (n = file.read(buffer, size, buffer.length - size)) > 0; ) {
        size += n;
      }
      Bundle bundle = new Bundle(Arrays.copyOf(buffer, size));
      work(
          () ->
              app().wallet.keyOf(bundle, Wallet.FOR_FILE) == null
                  ? () -> refuse(getString(R.string.file_not_ours))
                  : () -> offerBundle(bundle));
    } catch (Refusal refusal) {
      post(() -> refuse(getString(R.string.bad_file, refusal.getMessage())));
    } catch (IOException | RuntimeException e) { // another app's provider may throw anything
      post(() -> refuse(getString(R.string.file_unreadable)));
    }
  }

  private void offerBundle(Bundle bundle) {
    show(R.id.name, Words.plain(bundle.name()));
    show(R.id.site, Words.plain(bundle.siteName()));
    show(R.id.expiry, Words.validity(this, bundle));
    show(R.id.doors, Words.plain(String.join(", ", bundle.doors())));
    show(R.id.key, Bundle.fingerprint(bundle.certificate().getPublicKey()));
    show(R.id.ca, bundle.siteFingerprint());
    findViewById(R.id.details).setVisibility(View.VISIBLE);

    Wallet.Entry old = app().wallet.replacedBy(bundle);
    String text = getString(R.string.file);
    if (old != null) {
      text += "\n\n" + getString(R.string.file_replaces, Words.plain(old.bundle.name()));
    }
    Job add =
        () -> {
          app().wallet.add(bundle, Wallet.FOR_FILE);
          return this::goHome;
        };
    int yes = old == null ? R.string.add_badge : R.string.replace_badge;
    ask(R.string.file_title, text, yes, () -> work(add));
  }

  private void ask(int title, String text, int yes, Runnable onYes) {
    show(R.id.title, getString(title));
    show(R.id.text, text);
    show(R.id.agree, getString(yes)).setOnClickListener(v -> onYes.run());
  }

  private void refuse(String why) {
    show(R.id.title, getString(R.string.bad_title));
    show(R.id.text, why);
    show(R.id.cancel, getString(R.string.close));
  }
}
