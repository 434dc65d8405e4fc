<?xml version="1.0" encoding="utf-8"?>
<resources>
  <style name="Theme" parent="Colored"/>
  <style name="Colored" parent="Base">
    <item name="android:windowBackground">@color/page</item>
    <item name="android:statusBarColor">@color/page</item>
    <item name="android:windowLightStatusBar">@bool/light</item>
    <item name="android:colorAccent">@color/accent</item>
  </style>

  <style name="Row">
    <item name="android:layout_width">match_parent</item>
    <item name="android:layout_height">wrap_content</item>
  </style>
  <style name="Column" parent="Row">
    <item name="android:orientation">vertical</item>
  </style>
  <!-- From Android 15 an app is drawn under the system's bars. -->
  <style name="Page">
    <item name="android:layout_width">match_parent</item>
    <item name="android:layout_height">match_parent</item>
    <item name="android:fitsSystemWindows">true</item>
  </style>
  <style name="Content" parent="Column">
    <item name="android:padding">16dp</item>
  </style>
  <style name="Card" parent="Content">
    <item name="android:background">@drawable/card</item>
    <item name="android:layout_marginBottom">12dp</item>
  </style>

  <style name="Text" parent="Row">
    <item name="android:textColor">@color/ink</item>
    <item name="android:textSize">16sp</item>
    <item name="android:textAlignment">viewStart</item>
    <item name="android:lineSpacingMultiplier">1.1</item>
  </style>
  <style name="Text.Faint">
    <item name="android:textColor">@color/faint</item>
    <item name="android:textSize">14sp</item>
  </style>
  <style name="Text.Strong">
    <item name="android:fontFamily">sans-serif-medium</item>
  </style>
  <style name="Text.Heading" parent="Text.Strong">
    <item name="android:accessibilityHeading">true</item>
    <item name="android:textSize">19sp</item>
    <item name="android:layout_marginBottom">8dp</item>
  </style>
  <style name="Text.Title" parent="Text.Heading">
    <item name="android:textSize">30sp</item>
    <item name="android:layout_marginTop">12dp</item>
    <item name="android:layout_marginBottom">16dp</item>
  </style>
  <style name="Text.Label" parent="Text.Faint">
    <item name="android:layout_marginTop">12dp</item>
  </style>
  <style name="Text.Fingerprint">
    <item name="android:fontFamily">monospace</item>
    <item name="android:textSize">18sp</item>
    <item name="android:textDirection">ltr</item>
  </style>

  <style name="Button" parent="android:Widget.Material.Button.Borderless">
    <item name="android:layout_width">match_parent</item>
    <item name="android:layout_height">wrap_content</item>
    <item name="android:minHeight">48dp</item>
    <item name="android:textAllCaps">false</item>
    <item name="android:textColor">@color/accent</item>
    <item name="android:textSize">16sp</item>
    <item name="android:filterTouchesWhenObscured">true</item>
  </style>
  <style name="Button.End">
    <item name="android:layout_width">wrap_content</item>
    <item name="android:layout_gravity">end</item>
  </style>
  <style name="Button.Filled">
    <item name="android:background">@drawable/button</item>
    <item name="android:textColor">@color/on_accent</item>
    <item name="android:layout_marginTop">12dp</item>
  </style>
</resources>
