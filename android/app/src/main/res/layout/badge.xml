<?xml version="1.0" encoding="utf-8"?>
<LinearLayout xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Card" android:padding="0dp">
  <LinearLayout style="@style/Column" android:background="@drawable/face" android:focusable="true" android:padding="20dp">
    <LinearLayout style="@style/Row" android:layout_marginBottom="12dp">
      <TextView android:id="@+id/site" style="@style/Text" android:layout_width="0dp" android:layout_weight="1"
          android:textColor="@color/on_face"/>
      <ImageView android:layout_width="32dp" android:layout_height="32dp" android:layout_marginStart="12dp"
          android:importantForAccessibility="no" android:src="@drawable/mark"/>
    </LinearLayout>
    <TextView android:id="@+id/name" style="@style/Text.Strong" android:textColor="@color/on_face" android:textSize="26sp"/>
    <TextView android:id="@+id/service" style="@style/Text.Faint" android:textColor="@color/on_face"/>
    <TextView android:id="@+id/expiry" style="@style/Text.Faint" android:textColor="@color/on_face"/>
  </LinearLayout>
  <LinearLayout style="@style/Column" android:paddingStart="20dp" android:paddingTop="8dp" android:paddingEnd="12dp">
    <Switch android:id="@+id/unlocked" style="@style/Text" android:minHeight="48dp" android:saveEnabled="false"
        android:filterTouchesWhenObscured="true" android:text="@string/only_unlocked"/>
    <TextView style="@style/Text.Faint" android:text="@string/only_unlocked_why"/>
    <Button android:id="@+id/remove" style="@style/Button.End" android:text="@string/remove"/>
  </LinearLayout>
</LinearLayout>
