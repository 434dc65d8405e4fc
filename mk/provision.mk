.PHONY: test-interop test-interop-provision

test: test-interop
test-interop: test-interop-provision

# nfcsec init, ca, psk and enroll as processes, against OpenSSL, ZBar and the daemons.
test-interop-provision:
	@$(NEED) apt gcc libc6-dev openssl acl zbar-tools bsdutils
	go test -race -count 1 -timeout 10m -tags interop ./test/provision/...
