.PHONY: bench test-interop-bench

test-interop: test-interop-bench

# The figures of docs/design/performance.md. Its chart is a copy of bin/tap.svg.
bench: build bench-pn532
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		bin/nfcsec bench --python "$$bin/python" --chart bin/tap.svg

test-interop-bench:
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -count 1 -timeout 5m -tags interop -run Nfcpy ./cmd/internal/bench
