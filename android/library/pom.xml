<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>com.example.nfcsec</groupId>
    <artifactId>nfcsec-android</artifactId>
    <version>1</version>
  </parent>
  <artifactId>nfcsec</artifactId>
  <description>The NFC-SEC Recipient on the apdu carrier, in plain Java.</description>

  <dependencies>
    <!-- Android's cryptographic provider. -->
    <dependency>
      <groupId>org.conscrypt</groupId>
      <artifactId>conscrypt-openjdk-uber</artifactId>
      <version>2.5.2</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>org.json</groupId>
      <artifactId>json</artifactId>
      <version>20250517</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <executions>
          <!-- Every test runs a second time. -->
          <execution>
            <id>on-conscrypt</id>
            <goals><goal>test</goal></goals>
            <configuration>
              <reportNameSuffix>Conscrypt</reportNameSuffix>
              <systemPropertyVariables><provider>Conscrypt</provider></systemPropertyVariables>
            </configuration>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>
</project>
