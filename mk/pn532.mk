# Our own driver on the model of the PN532, on a serial line, SPI and I2C. The tests mostly wait, so many run at once.
.PHONY: test-pn532 bench-pn532 soak soak-pn532

test: test-pn532
soak: soak-pn532

test-pn532:
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -count 1 -parallel 12 -timeout 10m -tags interop ./test/pn53x ./test/readers

# Taps through the model, with the time of its buses and of the air, beside libnfc and nfcpy.
bench-pn532:
	@$(NEED) apt $(LIBNFC_PACKAGES)
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -timeout 20m -tags interop,libnfc -run '^$$' -bench '^Benchmark(Tap|FirstEcho)$$' -benchtime 15x ./test/pn53x
	go test -tags interop -run '^$$' -bench '^BenchmarkEdge$$' -benchtime 1x ./test/pn53x

soak-pn532:
	go test -v -count 1 -parallel 4 -timeout 2h -tags interop,soak -run '^TestSoak' ./test/pn53x
