.PHONY: test-systemd

test: test-systemd

# The package under systemd, in a guest that is made of this machine's own programs.
test-systemd: deb
	@$(NEED) apt qemu-system-x86 xz-utils systemd udev kmod curl softhsm2
	NFCSEC_DEB=$(abspath $(DEB)) go test -v -count 1 -timeout 30m -tags systemd ./test/systemd
