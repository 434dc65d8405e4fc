<?xml version="1.0" encoding="utf-8"?>
<vector xmlns:android="http://schemas.android.com/apk/res/android"
    android:width="24dp" android:height="24dp" android:viewportWidth="24" android:viewportHeight="24">
  <path android:strokeColor="#FFFFFF" android:strokeWidth="2" android:strokeLineCap="round" android:strokeLineJoin="round"
      android:pathData="M2,12 a10,10 0 1,0 20,0 a10,10 0 1,0 -20,0 M8.5,8.5 l7,7 M15.5,8.5 l-7,7"/>
</vector>
