# Daemons on the real pcscd: with vpcd in a namespace, and with libccid and a model of an
# ACR122U under QEMU. The tests fetch pcscd and its drivers themselves, and install none.
PCSC_PACKAGES = $(KERNEL_PACKAGES) udev libusb-1.0-0

.PHONY: test-pcsc bench-pcsc

test: test-pcsc

test-pcsc:
	@$(NEED) apt $(PCSC_PACKAGES)
	go test -count 1 -timeout 15m -tags interop ./test/pcsc

# What an idle daemon with one PC/SC reader costs.
bench-pcsc:
	@$(NEED) apt $(PCSC_PACKAGES)
	go test -tags interop -run '^$$' -bench Idle -benchtime 60x ./test/pcsc -reader vpcd
