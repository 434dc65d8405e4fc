<?xml version="1.0" encoding="utf-8"?>
<ripple xmlns:android="http://schemas.android.com/apk/res/android" android:color="#40808080">
  <item>
    <shape>
      <solid android:color="@color/accent"/>
      <corners android:radius="24dp"/>
      <padding android:left="20dp" android:top="10dp" android:right="20dp" android:bottom="10dp"/>
    </shape>
  </item>
</ripple>
