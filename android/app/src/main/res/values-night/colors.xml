<?xml version="1.0" encoding="utf-8"?>
<resources>
  <bool name="light">false</bool>
  <color name="page">#0E1514</color>
  <color name="card">#1B2523</color>
  <color name="ink">#E3EAE8</color>
  <color name="faint">#A3B3AF</color>
  <color name="accent">#6FD9C8</color>
  <color name="on_accent">#00332D</color>
  <color name="notice">#43340F</color>
  <color name="good">#7DDB98</color>
  <color name="bad">#FFB4AB</color>
  <style name="Base" parent="android:Theme.Material.NoActionBar"/>
</resources>
