<?xml version="1.0" encoding="utf-8"?>
<shape xmlns:android="http://schemas.android.com/apk/res/android">
  <gradient android:angle="315" android:startColor="@color/face_start" android:endColor="@color/face_end"/>
  <corners android:topLeftRadius="20dp" android:topRightRadius="20dp"/>
</shape>
