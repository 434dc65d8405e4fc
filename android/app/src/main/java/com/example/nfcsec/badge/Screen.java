package com.example.nfcsec.badge;

import android.app.Activity;
import android.app.AlertDialog;
import android.content.ActivityNotFoundException;
import android.content.Intent;
import android.view.View;
import android.widget.TextView;
import com.example.nfcsec.Code;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.security.ProviderException;

/** What the three screens have in common. */
abstract class Screen extends Activity {
  /** Work with the Keystore or the storage. */
  interface Job {
    /** Returns what to do next, on the main thread. */
    Runnable run() throws GeneralSecurityException, IOException;
  }

  final App app() {
    return App.of(this);
  }

  /** Runs a job on the worker, and tells the person if it fails. */
  final void work(Job job) {
    App app = app();
    app.worker.execute(
        () -> {
          try {
            post(job.run());
          } catch (GeneralSecurityException | IOException | ProviderException e) {
            post(() -> tell(getString(R.string.failed, e.getMessage())));
          }
        });
  }

  /** Runs a step on the main thread, unless the screen has gone by then. */
  final void post(Runnable step) {
    runOnUiThread(
        () -> {
          if (!isFinishing() && !isDestroyed()) {
            step.run();
          }
        });
  }

  final void tell(String text) {
    new AlertDialog.Builder(this).setMessage(text).setPositiveButton(R.string.close, null).show();
  }

  /** Starts another app, which the phone may lack. */
  final void launch(Intent intent, int request) {
    try {
      startActivityForResult(intent, request);
    } catch (ActivityNotFoundException e) {
      tell(getString(R.string.no_app));
    }
  }

  /** Starts an enrolment by tap, which the person has agreed to. */
  final void useCode(Code code) {
    work(
        () -> {
          app().desk.expect(code);
          return this::goHome;
        });
  }

  final void goHome() {
    int flags = Intent.FLAG_ACTIVITY_NEW_TASK | Intent.FLAG_ACTIVITY_CLEAR_TOP;
    startActivity(new Intent(this, MainActivity.class).addFlags(flags));
    finish();
  }

  /** Fills a view with text, and hides it if there is none. */
  static TextView show(View parent, int id, String text) {
    TextView view = parent.findViewById(id);
    view.setText(text);
    view.setVisibility(text.isEmpty() ? View.GONE : View.VISIBLE);
    return view;
  }

  final TextView show(int id, String text) {
    return show(getWindow().getDecorView(), id, text);
  }
}
