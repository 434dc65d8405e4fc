<?xml version="1.0" encoding="utf-8"?>
<ScrollView xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Page">
  <LinearLayout style="@style/Content">
    <TextView style="@style/Text.Title" android:text="@string/add"/>
    <LinearLayout style="@style/Card">
      <TextView style="@style/Text.Heading" android:text="@string/by_code"/>
      <TextView style="@style/Text" android:text="@string/by_code_how"/>
      <TextView style="@style/Text.Label" android:labelFor="@+id/code" android:text="@string/code"/>
      <EditText android:id="@+id/code" style="@style/Text.Fingerprint" android:minHeight="48dp"
          android:hint="@string/code_hint" android:imeOptions="actionGo|flagNoPersonalizedLearning"
          android:importantForAutofill="no" android:maxLength="100"
          android:inputType="textVisiblePassword|textCapCharacters|textNoSuggestions"/>
      <TextView android:id="@+id/fault" style="@style/Text" android:accessibilityLiveRegion="polite"
          android:textColor="@color/bad" android:visibility="gone"/>
      <TextView style="@style/Text.Label" android:text="@string/code_replaces"/>
      <Button android:id="@+id/agree" style="@style/Button.Filled" android:text="@string/use_code"/>
    </LinearLayout>
    <LinearLayout style="@style/Card">
      <TextView style="@style/Text.Heading" android:text="@string/by_file"/>
      <TextView style="@style/Text" android:text="@string/by_file_how"/>
      <LinearLayout android:id="@+id/request" style="@style/Column" android:visibility="gone">
        <TextView style="@style/Text.Label" android:text="@string/key_fingerprint"/>
        <TextView android:id="@+id/key" style="@style/Text.Fingerprint"/>
        <Button android:id="@+id/discard" style="@style/Button.End" android:text="@string/discard_request"/>
      </LinearLayout>
      <Button android:id="@+id/share" style="@style/Button" android:layout_marginTop="8dp" android:text="@string/share_request"/>
      <Button android:id="@+id/open" style="@style/Button" android:text="@string/open_answer"/>
    </LinearLayout>
  </LinearLayout>
</ScrollView>
