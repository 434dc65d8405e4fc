# The doctor and its self-test on the model of the PN532, and device = "auto" on a real kernel.
.PHONY: test-libnfc test-libnfc-doctor test-kernel test-kernel-auto soak soak-readers

test-libnfc: test-libnfc-doctor
test-kernel: test-kernel-auto
soak: soak-readers

test-libnfc-doctor:
	@$(NEED) apt $(LIBNFC_PACKAGES)
	go test -race -count 1 -timeout 10m -tags libnfc -run '^TestPN532' ./test/readers

test-kernel-auto:
	@$(NEED) apt $(KERNEL_PACKAGES)
	go test -count 1 -timeout 15m -tags kernel ./test/readers/auto

# A day of polling through real sockets, on a fake clock.
soak-readers:
	go test -v -count 1 -timeout 1h -tags soak -run '^TestSoak' ./test/readers
