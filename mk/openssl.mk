.PHONY: test-interop test-interop-openssl

test: test-interop
test-interop: test-interop-openssl

# Certificates, CRLs and OCSP answers from the real openssl command.
test-interop-openssl:
	@$(NEED) apt gcc libc6-dev openssl
	go test -race -count 1 -timeout 5m -tags interop ./test/openssl/...
