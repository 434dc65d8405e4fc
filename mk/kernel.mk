# The kernel driver on Debian's kernel, under QEMU. The rig, test/vm, fetches the kernel itself.
KERNEL_PACKAGES := qemu-system-x86 xz-utils

.PHONY: test-kernel soak soak-kernel

test: test-kernel
soak: soak-kernel

test-kernel:
	@$(NEED) apt $(KERNEL_PACKAGES)
	go test -count 1 -timeout 25m -tags kernel ./test/vm ./test/kernel

# 200 taps for each way of dropping a link, a thousand in a row in each role, and an app that never reads.
soak-kernel:
	@$(NEED) apt $(KERNEL_PACKAGES)
	go test -v -count 1 -timeout 2h -tags kernel,soak -run 'Soak|Taps|SAPs|Modes' ./test/kernel
