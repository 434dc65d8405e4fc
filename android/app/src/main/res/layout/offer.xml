<?xml version="1.0" encoding="utf-8"?>
<ScrollView xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Page">
  <LinearLayout style="@style/Content">
    <TextView android:id="@+id/title" style="@style/Text.Title" android:accessibilityLiveRegion="polite" android:text="@string/opening"/>
    <LinearLayout android:id="@+id/details" style="@style/Card" android:visibility="gone">
      <TextView android:id="@+id/name" style="@style/Text.Heading" android:layout_marginBottom="0dp"/>
      <TextView android:id="@+id/site" style="@style/Text"/>
      <TextView android:id="@+id/expiry" style="@style/Text.Faint"/>
      <TextView style="@style/Text.Label" android:text="@string/doors"/>
      <TextView android:id="@+id/doors" style="@style/Text"/>
      <TextView style="@style/Text.Label" android:text="@string/key_fingerprint"/>
      <TextView android:id="@+id/key" style="@style/Text.Fingerprint"/>
      <TextView style="@style/Text.Label" android:text="@string/ca_fingerprint"/>
      <TextView android:id="@+id/ca" style="@style/Text.Fingerprint"/>
    </LinearLayout>
    <TextView android:id="@+id/text" style="@style/Text" android:layout_marginBottom="8dp"/>
    <Button android:id="@+id/agree" style="@style/Button.Filled" android:visibility="gone"/>
    <Button android:id="@+id/cancel" style="@style/Button" android:layout_marginTop="4dp" android:text="@android:string/cancel"/>
  </LinearLayout>
</ScrollView>
