<?xml version="1.0" encoding="utf-8"?>
<LinearLayout xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Row" android:focusable="true" android:padding="8dp">
  <ImageView android:id="@+id/icon" android:layout_width="24sp" android:layout_height="24sp"
      android:layout_marginEnd="12dp" android:importantForAccessibility="no"/>
  <LinearLayout style="@style/Column">
    <TextView android:id="@+id/outcome" style="@style/Text.Strong"/>
    <TextView android:id="@+id/text" style="@style/Text"/>
    <TextView android:id="@+id/when" style="@style/Text.Faint"/>
  </LinearLayout>
</LinearLayout>
