<?xml version="1.0" encoding="utf-8"?>
<ScrollView xmlns:android="http://schemas.android.com/apk/res/android" style="@style/Page">
  <LinearLayout style="@style/Content">
    <TextView style="@style/Text.Title" android:text="@string/badges"/>
    <LinearLayout android:id="@+id/notices" style="@style/Column" android:accessibilityLiveRegion="polite"/>
    <LinearLayout android:id="@+id/badges" style="@style/Column"/>
    <LinearLayout android:id="@+id/empty" style="@style/Card" android:padding="24dp">
      <ImageView android:layout_width="64dp" android:layout_height="64dp" android:layout_marginBottom="12dp"
          android:importantForAccessibility="no" android:src="@drawable/mark" android:tint="@color/accent"/>
      <TextView style="@style/Text.Heading" android:text="@string/empty_title"/>
      <TextView style="@style/Text" android:text="@string/empty"/>
    </LinearLayout>
    <Button android:id="@+id/add" style="@style/Button.Filled" android:layout_marginTop="4dp"
        android:layout_marginBottom="24dp" android:text="@string/add"/>
    <LinearLayout android:id="@+id/history" style="@style/Column">
      <TextView style="@style/Text.Heading" android:text="@string/recent_taps"/>
      <LinearLayout android:id="@+id/taps" style="@style/Card" android:padding="8dp"/>
    </LinearLayout>
    <Button android:id="@+id/self_test" style="@style/Button" android:text="@string/self_test"/>
  </LinearLayout>
</ScrollView>
