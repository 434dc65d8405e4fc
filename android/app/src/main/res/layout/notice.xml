<?xml version="1.0" encoding="utf-8"?>
<LinearLayout xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Card" android:backgroundTint="@color/notice">
  <TextView android:id="@+id/text" style="@style/Text"/>
  <Button android:id="@+id/action" style="@style/Button.End" android:layout_marginBottom="-8dp" android:visibility="gone"/>
</LinearLayout>
