<?xml version="1.0" encoding="utf-8"?>
<!-- Each badge has its own setting for a locked phone, so the service asks for no unlocking. -->
<host-apdu-service xmlns:android="http://schemas.android.com/apk/res/android"
    android:description="@string/app_name"
    android:requireDeviceScreenOn="false"
    android:requireDeviceUnlock="false">
  <aid-group android:category="other" android:description="@string/app_name">
    <aid-filter android:name="F04E4643534543"/>
  </aid-group>
</host-apdu-service>
