.PHONY: test-interop test-interop-nfcpy

test: test-interop
test-interop: test-interop-nfcpy

# Real nfcpy as the peer, on the simulated field.
test-interop-nfcpy:
	@$(NEED) apt gcc libc6-dev
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -race -count 1 -timeout 5m -tags interop ./test/nfcpy/...
