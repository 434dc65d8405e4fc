<?xml version="1.0" encoding="utf-8"?>
<resources>
  <!-- The navigation bar is no longer black, but shows the page. -->
  <style name="Theme" parent="Colored">
    <item name="android:windowLightNavigationBar">@bool/light</item>
  </style>
</resources>
