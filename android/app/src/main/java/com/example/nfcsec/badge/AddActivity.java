package com.example.nfcsec.badge;

import android.content.ClipData;
import android.content.Intent;
import android.net.Uri;
import android.view.View;
import android.widget.EditText;
import com.example.nfcsec.Bundle;
import com.example.nfcsec.Code;
import com.example.nfcsec.Refusal;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.security.PublicKey;

/** Takes a typed code, or shares a request and picks the file that answers it. */
public final class AddActivity extends Screen {
  private static final int PICK_FILE = 1;

  @Override
  protected void onCreate(android.os.Bundle state) {
    super.onCreate(state);
    setContentView(R.layout.add);
    EditText code = findViewById(R.id.code);
    code.setHorizontallyScrolling(false); // so that large text wraps, and the key still says "Go"
    code.setMaxLines(3);
    code.setOnEditorActionListener((v, action, key) -> findViewById(R.id.agree).performClick());
    findViewById(R.id.agree).setOnClickListener(v -> readCode(code.getText().toString()));
    findViewById(R.id.share).setOnClickListener(v -> work(this::shareRequest));
    findViewById(R.id.discard).setOnClickListener(v -> work(this::discardRequest));
    Intent pick =
        new Intent(Intent.ACTION_OPEN_DOCUMENT)
            .addCategory(Intent.CATEGORY_OPENABLE)
            .setType("*/*");
    findViewById(R.id.open).setOnClickListener(v -> launch(pick, PICK_FILE));
    work(this::showFingerprint);
  }

  @Override
  protected void onActivityResult(int request, int result, Intent picked) {
    if (request == PICK_FILE && result == RESULT_OK && picked != null) {
      startActivity(new Intent(Intent.ACTION_VIEW, picked.getData(), this, OfferActivity.class));
    }
  }

  private void readCode(String typed) {
    try {
      useCode(new Code(typed));
    } catch (Refusal refusal) {
      boolean slip = refusal.reason() == Refusal.Reason.NOT_AUTHENTIC;
      show(R.id.fault, getString(slip ? R.string.code_slip : R.string.code_malformed));
    }
  }

  private Runnable shareRequest() throws GeneralSecurityException, IOException {
    Uri file = RequestFile.write(this, app().wallet.request(Wallet.FOR_FILE));
    post(showFingerprint());
    Intent send =
        new Intent(Intent.ACTION_SEND)
            .setType(RequestFile.TYPE)
            .putExtra(Intent.EXTRA_STREAM, file)
            .addFlags(Intent.FLAG_GRANT_READ_URI_PERMISSION);
    send.setClipData(ClipData.newRawUri(null, file)); // which carries the permission on
    return () -> launch(Intent.createChooser(send, getString(R.string.share_request)), -1);
  }

  private Runnable discardRequest() throws GeneralSecurityException, IOException {
    app().wallet.discard(Wallet.FOR_FILE);
    return showFingerprint();
  }

  private Runnable showFingerprint() throws GeneralSecurityException {
    PublicKey key = Keystore.publicKey(app().wallet.spare(Wallet.FOR_FILE));
    return () -> {
      show(R.id.key, key == null ? "" : Bundle.fingerprint(key));
      findViewById(R.id.request).setVisibility(key == null ? View.GONE : View.VISIBLE);
    };
  }
}
