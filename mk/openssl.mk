.PHONY: test-interop test-interop-openssl

test: test-interop
test-interop: test-interop-openssl

# Certificates, CRLs and OCSP answers from the real openssl, easyrsa and cfssl commands.
test-interop-openssl:
	@$(NEED) apt gcc libc6-dev openssl easy-rsa golang-cfssl
	go test -race -count 1 -timeout 10m -tags interop ./test/openssl/...
