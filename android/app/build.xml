<?xml version="1.0" encoding="UTF-8"?>
<!-- From sources to target/unsigned.apk without the Android SDK. pom.xml calls these targets. -->
<project>
  <property name="android" value="${org.robolectric:android-all:jar}"/>

  <target name="resources">
    <mkdir dir="target/generated"/>
    <exec executable="aapt2" failonerror="true">
      <arg line="compile --dir src/main/res -o target/resources.zip"/>
    </exec>
    <exec executable="aapt2" failonerror="true">
      <arg line="link target/resources.zip -o target/resources.apk -0 arsc"/>
      <arg line="--manifest src/main/AndroidManifest.xml --java target/generated"/>
      <arg line="--version-code ${apk.versionCode} --version-name ${apk.versionName} -I"/>
      <arg file="${android}"/>
    </exec>
  </target>

  <target name="apk">
    <!-- dx would pass a lambda on as invoke-custom, which crashes a phone. ProGuard makes it a class. -->
    <delete dir="target/backported"/>
    <java classname="proguard.ProGuard" classpathref="maven.plugin.classpath" fork="true" failonerror="true">
      <jvmarg value="-XX:TieredStopAtLevel=1"/>
      <arg line="-injars target/classes -injars ../library/target/classes -outjars target/backported"/>
      <arg value="-libraryjars '${android}'(android/**.class)"/>
      <arg value="-libraryjars '${java.home}/jmods/java.base.jmod'(!**.jar;java/**,javax/**)"/>
      <arg line="-target 1.7 -dontshrink -dontoptimize -dontobfuscate -dontnote"/>
    </java>
    <java classname="com.android.dx.command.Main" classpathref="maven.plugin.classpath" fork="true" failonerror="true">
      <jvmarg value="-XX:TieredStopAtLevel=1"/>
      <arg line="--dex --min-sdk-version=26 --output=target/classes.dex target/backported"/>
    </java>
    <exec executable="dexdump" failonerror="true" output="target/classes.txt">
      <arg line="-d target/classes.dex"/>
    </exec>
    <!-- Ant takes a file that it cannot find for one that lacks the text. -->
    <property name="listing" location="target/classes.txt"/>
    <fail message="dexdump listed no code in ${listing}">
      <condition><not><resourcecontains resource="${listing}" substring="invoke-virtual"/></not></condition>
    </fail>
    <fail message="The dex has invoke-custom, which crashes a phone: see ${listing}">
      <condition><resourcecontains resource="${listing}" substring="invoke-custom"/></condition>
    </fail>
    <copy file="target/resources.apk" tofile="target/unaligned.apk" overwrite="true"/>
    <exec executable="aapt" dir="target" failonerror="true">
      <arg line="add unaligned.apk classes.dex"/>
    </exec>
    <exec executable="zipalign" dir="target" failonerror="true">
      <arg line="-f 4 unaligned.apk unsigned.apk"/>
    </exec>
  </target>

  <target name="robolectric">
    <unzip src="target/androidx/monitor.aar" dest="target/androidx/monitor"/>
    <unzip src="target/androidx/espresso-idling-resource.aar" dest="target/androidx/idling"/>
  </target>
</project>
