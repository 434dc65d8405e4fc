package com.example.nfcsec.badge;

import android.app.job.JobInfo;
import android.app.job.JobParameters;
import android.app.job.JobScheduler;
import android.app.job.JobService;
import android.content.ComponentName;
import android.content.Context;
import android.text.format.DateUtils;

/** Warns once a day of each badge that is about to run out, since the app is seldom opened. */
public final class ExpiryJob extends JobService {
  private static final int ID = 1;

  static void schedule(Context context) {
    JobScheduler scheduler = context.getSystemService(JobScheduler.class);
    if (scheduler.getPendingJob(ID) == null) {
      scheduler.schedule(
          new JobInfo.Builder(ID, new ComponentName(context, ExpiryJob.class))
              .setPeriodic(DateUtils.DAY_IN_MILLIS)
              .setPersisted(true)
              .build());
    }
  }

  @Override
  public boolean onStartJob(JobParameters parameters) {
    for (Wallet.Entry entry : App.of(this).wallet.entries()) {
      String warning = Words.expiryWarning(this, entry.bundle);
      if (warning != null && System.currentTimeMillis() <= entry.bundle.expiry()) {
        Alerts.warnOfExpiry(this, entry, warning);
      }
    }
    return false;
  }

  @Override
  public boolean onStopJob(JobParameters parameters) {
    return false;
  }
}
