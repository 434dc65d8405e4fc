<?xml version="1.0" encoding="utf-8"?>
<vector xmlns:android="http://schemas.android.com/apk/res/android"
    android:width="24dp" android:height="24dp" android:viewportWidth="24" android:viewportHeight="24">
  <path android:strokeColor="#FFFFFF" android:strokeWidth="2" android:strokeLineCap="round" android:strokeLineJoin="round"
      android:pathData="M4.5,9 a3,3 0 1,0 6,0 a3,3 0 1,0 -6,0 M6.3,12 L5,18 H10 L8.7,12 M14.5,8 a7,7 0 0,1 0,8 M18.5,5 a12,12 0 0,1 0,14"/>
</vector>
