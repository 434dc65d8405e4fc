# The real libnfc on a model of the PN532. The tests mostly wait, so many run at once.
LIBNFC_PACKAGES := gcc libc6-dev pkg-config libnfc-dev

.PHONY: test-libnfc soak soak-libnfc

test: test-libnfc
soak: soak-libnfc

test-libnfc:
	@$(NEED) apt $(LIBNFC_PACKAGES) libnfc-bin libnfc-examples
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -race -count 1 -parallel 6 -timeout 15m -tags libnfc ./drivers/libnfc ./test/pn53x

# A thousand taps in a row, in each role and on each carrier, on libnfc and on udp.
soak-libnfc:
	@$(NEED) apt $(LIBNFC_PACKAGES)
	go test -v -count 1 -parallel 4 -timeout 2h -tags libnfc,soak -run '^TestSoak' ./test/pn53x ./test/conformance
