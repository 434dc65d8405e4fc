<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>com.example.nfcsec</groupId>
    <artifactId>nfcsec-android</artifactId>
    <version>1</version>
  </parent>
  <artifactId>nfcsec-badge</artifactId>
  <description>The app. build.xml has the steps that the Android SDK would take.</description>

  <properties>
    <apk.versionCode>1</apk.versionCode>
    <apk.versionName>unreleased</apk.versionName>
  </properties>

  <dependencies>
    <dependency>
      <groupId>com.example.nfcsec</groupId>
      <artifactId>nfcsec</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>org.robolectric</groupId>
      <artifactId>robolectric</artifactId>
      <version>4.16.1</version>
      <scope>test</scope>
      <exclusions>
        <!-- These are .aar files, which the execution "androidx" fetches. -->
        <exclusion><groupId>androidx.test</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>androidx.test.espresso</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <!-- Android 14: Debian's aapt2 cannot read the resources of a newer one. -->
    <dependency>
      <groupId>org.robolectric</groupId>
      <artifactId>android-all</artifactId>
      <version>14-robolectric-10818077</version>
      <scope>provided</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-antrun-plugin</artifactId>
        <version>3.1.0</version>
        <dependencies>
          <dependency>
            <groupId>com.guardsquare</groupId>
            <artifactId>proguard-base</artifactId>
            <version>7.7.0</version>
          </dependency>
          <dependency>
            <groupId>com.jakewharton.android.repackaged</groupId>
            <artifactId>dalvik-dx</artifactId>
            <version>16.0.1</version>
          </dependency>
        </dependencies>
        <executions>
          <execution>
            <id>resources</id>
            <phase>generate-sources</phase>
            <goals><goal>run</goal></goals>
            <configuration><target><ant target="resources"/></target></configuration>
          </execution>
          <execution>
            <id>apk</id>
            <phase>process-classes</phase>
            <goals><goal>run</goal></goals>
            <configuration><target><ant target="apk" inheritRefs="true"/></target></configuration>
          </execution>
          <execution>
            <id>robolectric</id>
            <phase>process-test-resources</phase>
            <goals><goal>run</goal></goals>
            <configuration><target><ant target="robolectric"/></target></configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <executions>
          <execution>
            <id>default-compile</id>
            <configuration>
              <compileSourceRoots>
                <root>${project.build.sourceDirectory}</root>
                <root>${project.build.directory}/generated</root>
              </compileSourceRoots>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <executions>
          <!-- In no phase: mk/android.mk runs it, with the profile "google" if need be. -->
          <execution>
            <id>androidx</id>
            <configuration>
              <outputDirectory>${project.build.directory}/androidx</outputDirectory>
              <stripVersion>true</stripVersion>
              <artifactItems>
                <item><groupId>androidx.test</groupId><artifactId>monitor</artifactId><version>1.8.0</version><type>aar</type></item>
                <item><groupId>androidx.test.espresso</groupId><artifactId>espresso-idling-resource</artifactId><version>3.7.0</version><type>aar</type></item>
              </artifactItems>
            </configuration>
          </execution>
          <!-- Android 8 and 15, which Robolectric would otherwise download behind Maven's back. -->
          <execution>
            <id>androids</id>
            <phase>generate-test-resources</phase>
            <goals><goal>copy</goal></goals>
            <configuration>
              <outputDirectory>${project.build.directory}/androids</outputDirectory>
              <artifactItems>
                <item><groupId>org.robolectric</groupId><artifactId>android-all-instrumented</artifactId><version>8.0.0_r4-robolectric-r1-i7</version></item>
                <item><groupId>org.robolectric</groupId><artifactId>android-all-instrumented</artifactId><version>15-robolectric-13954326-i7</version></item>
              </artifactItems>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <configuration>
          <!-- The tests run the very classes that went into the dex. -->
          <classesDirectory>${project.build.directory}/backported</classesDirectory>
          <classpathDependencyExcludes>com.example.nfcsec:nfcsec</classpathDependencyExcludes>
          <additionalClasspathElements>
            <element>${project.build.directory}/androidx/monitor/classes.jar</element>
            <element>${project.build.directory}/androidx/idling/classes.jar</element>
          </additionalClasspathElements>
          <argLine>-Xmx2g -XX:TieredStopAtLevel=1 -XX:+UseSerialGC --add-opens=java.base/java.io=ALL-UNNAMED</argLine>
          <systemPropertyVariables>
            <robolectric.offline>true</robolectric.offline>
            <robolectric.dependency.dir>${project.build.directory}/androids</robolectric.dependency.dir>
          </systemPropertyVariables>
        </configuration>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <profile>
      <id>google</id>
      <repositories>
        <repository><id>google</id><url>https://maven.google.com</url></repository>
      </repositories>
    </profile>
  </profiles>
</project>
