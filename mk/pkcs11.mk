.PHONY: test-pkcs11

test: test-pkcs11

# Keys in a token, which SoftHSM stands in for.
test-pkcs11:
	@$(NEED) apt gcc libc6-dev softhsm2 opensc
	go test -race -count 1 -timeout 10m -tags pkcs11 ./internal/credential ./test/pkcs11/...
