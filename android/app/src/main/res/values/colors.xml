<?xml version="1.0" encoding="utf-8"?>
<resources>
  <bool name="light">true</bool>
  <color name="page">#F2F5F4</color>
  <color name="card">#FFFFFF</color>
  <color name="ink">#15201E</color>
  <color name="faint">#52615E</color>
  <color name="accent">#00695F</color>
  <color name="on_accent">#FFFFFF</color>
  <color name="notice">#FFEBC2</color>
  <color name="good">#17703A</color>
  <color name="bad">#B3261E</color>
  <color name="face_start">#00695F</color>
  <color name="face_end">#0B3C55</color>
  <color name="on_face">#FFFFFF</color>
  <style name="Base" parent="android:Theme.Material.Light.NoActionBar"/>
</resources>
