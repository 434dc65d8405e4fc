<?xml version="1.0" encoding="utf-8"?>
<manifest xmlns:android="http://schemas.android.com/apk/res/android" package="com.example.nfcsec.badge">
  <uses-sdk android:minSdkVersion="26" android:targetSdkVersion="35"/>

  <!-- Not required, so that the app can say what the phone lacks. -->
  <uses-feature android:name="android.hardware.nfc.hce" android:required="false"/>

  <uses-permission android:name="android.permission.NFC"/>
  <uses-permission android:name="android.permission.VIBRATE"/>
  <uses-permission android:name="android.permission.POST_NOTIFICATIONS"/>
  <!-- So that the daily check of expiry outlasts a restart. -->
  <uses-permission android:name="android.permission.RECEIVE_BOOT_COMPLETED"/>

  <application
      android:name=".App"
      android:allowBackup="false"
      android:dataExtractionRules="@xml/no_backup"
      android:icon="@mipmap/launcher"
      android:label="@string/app_name"
      android:supportsRtl="true"
      android:theme="@style/Theme">

    <activity android:name=".MainActivity" android:exported="true">
      <intent-filter>
        <action android:name="android.intent.action.MAIN"/>
        <category android:name="android.intent.category.LAUNCHER"/>
      </intent-filter>
    </activity>

    <activity
        android:name=".AddActivity"
        android:exported="false"
        android:label="@string/add"
        android:windowSoftInputMode="adjustResize|stateHidden"/>

    <!-- Android would write the intent of a recent task, and so a link's code, to a file. -->
    <activity
        android:name=".OfferActivity"
        android:excludeFromRecents="true"
        android:exported="true"
        android:persistableMode="persistNever">
      <intent-filter>
        <action android:name="android.intent.action.VIEW"/>
        <category android:name="android.intent.category.DEFAULT"/>
        <category android:name="android.intent.category.BROWSABLE"/>
        <data android:scheme="nfcsec" android:host="enroll"/>
      </intent-filter>
      <intent-filter>
        <action android:name="android.intent.action.VIEW"/>
        <action android:name="android.intent.action.SEND"/>
        <category android:name="android.intent.category.DEFAULT"/>
        <data android:mimeType="application/octet-stream"/>
      </intent-filter>
    </activity>

    <service
        android:name=".TapService"
        android:exported="true"
        android:permission="android.permission.BIND_NFC_SERVICE">
      <intent-filter>
        <action android:name="android.nfc.cardemulation.action.HOST_APDU_SERVICE"/>
        <category android:name="android.intent.category.DEFAULT"/>
      </intent-filter>
      <meta-data android:name="android.nfc.cardemulation.host_apdu_service" android:resource="@xml/card"/>
    </service>

    <service
        android:name=".ExpiryJob"
        android:exported="false"
        android:permission="android.permission.BIND_JOB_SERVICE"/>

    <provider
        android:name=".RequestFile"
        android:authorities="com.example.nfcsec.badge.request"
        android:exported="false"
        android:grantUriPermissions="true"/>
  </application>
</manifest>
