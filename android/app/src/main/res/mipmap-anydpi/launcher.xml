<?xml version="1.0" encoding="utf-8"?>
<adaptive-icon xmlns:android="http://schemas.android.com/apk/res/android">
  <background android:drawable="@color/face_start"/>
  <foreground><inset android:drawable="@drawable/mark" android:inset="27%"/></foreground>
  <monochrome><inset android:drawable="@drawable/mark" android:inset="27%"/></monochrome>
</adaptive-icon>
