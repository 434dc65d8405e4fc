.PHONY: test-manual

test: test-manual

# The guide's commands as written, and the manual's links. test-systemd runs the pages that need the package.
test-manual: examples/kiosk/node_modules/.package-lock.json
	@$(NEED) apt git iproute2 openssl
	@$(WITH_NODE) bin=$$($(NEED) python test/examples/requirements.txt); \
		PATH="$$bin:$$PATH" go test -count 1 -parallel 4 -timeout 10m -tags interop ./test/manual
