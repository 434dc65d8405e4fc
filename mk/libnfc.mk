# The real libnfc on a model of the PN532. The tests mostly wait, so many run at once.
LIBNFC_PACKAGES := gcc libc6-dev pkg-config libnfc-dev libnfc-bin libnfc-examples

.PHONY: test-libnfc

test: test-libnfc

test-libnfc:
	@$(NEED) apt $(LIBNFC_PACKAGES)
	go test -race -tags libnfc -parallel 6 -timeout 15m ./drivers/libnfc ./test/libnfc
