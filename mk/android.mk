# The badge app and its library. Maven keeps what it downloads in ~/.m2.
# The lock keeps two runs under `make -j` from downloading the same file at once.
MAVEN = MAVEN_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC $${MAVEN_OPTS:-}" \
	flock android/pom.xml mvn --batch-mode --no-transfer-progress -f android
APK_VERSION = -Dapk.versionName='$(VERSION)' -Dapk.versionCode=$$(git rev-list --count HEAD 2>/dev/null || echo 1)
APK = dist/nfcsec-badge_$(VERSION).apk
ANDROIDX := android/app/target/androidx/monitor.aar

# The key that signs the APK. Its password is in the environment, as APK_PASSWORD.
APK_KEYSTORE ?=

.PHONY: apk test-android lint-java need-java need-android clean-android

test: test-android
lint: lint-java
clean: clean-android

need-java:
	@command -v javac >/dev/null || $(NEED) apt default-jdk-headless
	@command -v mvn >/dev/null || $(NEED) apt maven

need-android: need-java
	@$(NEED) apt aapt zipalign apksigner dexdump

apk: need-android
	$(MAVEN) --quiet $(APK_VERSION) process-classes
	rm -f dist/nfcsec-badge_*.apk
	android/sign android/app/target/unsigned.apk $(APK) $(if $(APK_KEYSTORE),'$(APK_KEYSTORE)')

# Robolectric needs two files from Google's repository, unless Maven's usual one has them.
$(ANDROIDX): | need-java
	$(MAVEN) --quiet -pl app dependency:copy@androidx >/dev/null || $(MAVEN) -pl app -Pgoogle dependency:copy@androidx

test-android: need-android $(ANDROIDX)
	go build -o android/app/target/bin/ ./cmd/...
	$(MAVEN) $(APK_VERSION) test
	android/sign android/app/target/unsigned.apk android/app/target/test.apk

lint-java: need-java
	$(MAVEN) checkstyle:check

clean-android:
	rm -rf android/target android/*/target
