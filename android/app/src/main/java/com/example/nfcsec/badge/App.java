package com.example.nfcsec.badge;

import android.app.Application;
import android.content.Context;
import android.os.Handler;
import android.os.Looper;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;

/** What the screens and the tap service share. Android starts it for either. */
public final class App extends Application {
  /** Runs the card and the Keystore, which are too slow for the main thread. */
  final ExecutorService worker = Executors.newSingleThreadExecutor();

  final Handler main = new Handler(Looper.getMainLooper());

  Wallet wallet;
  History history;
  Desk desk;

  /** Redraws the screen that is in front, if any. It belongs to the main thread. */
  Runnable onChange;

  static App of(Context context) {
    return (App) context.getApplicationContext();
  }

  @Override
  public void onCreate() {
    super.onCreate();
    wallet = new Wallet(this);
    history = new History(this);
    desk = new Desk(this);
  }

  /** Has the screen redrawn. Any thread may call it. */
  void changed() {
    main.post(
        () -> {
          if (onChange != null) {
            onChange.run();
          }
        });
  }
}
