.PHONY: bench test-interop-bench

test-interop: test-interop-bench

# The figures of docs/design/performance.md. Its chart is a copy of bin/tap.svg.
bench: build
	@$(NEED) apt $(LIBNFC_PACKAGES)
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		bin/nfcsec bench --python "$$bin/python" --chart bin/tap.svg
	go test -timeout 5m -tags libnfc -run '^$$' -bench '^Benchmark(Tap|Frame)$$' -benchtime 7x ./test/libnfc

test-interop-bench:
	bin=$$($(NEED) python test/nfcpy/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -count 1 -timeout 5m -tags interop -run Nfcpy ./cmd/internal/bench
