.PHONY: test-interop test-interop-provision

test: test-interop
test-interop: test-interop-provision

# nfcsec init, ca and psk as processes, against OpenSSL and the daemons.
test-interop-provision:
	@$(NEED) apt gcc libc6-dev openssl acl
	go test -race -count 1 -timeout 10m -tags interop ./test/provision/...
