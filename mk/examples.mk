.PHONY: test-examples lint-examples

test: test-examples
lint: lint-examples

EXAMPLES_NODE := examples/kiosk/node_modules/.package-lock.json test/examples/node_modules/.package-lock.json

%/node_modules/.package-lock.json: %/package-lock.json
	@command -v npm >/dev/null || $(NEED) apt nodejs npm
	@[ "$$(node -p 'parseInt(process.versions.node)')" -ge 20 ] || \
		{ echo "Playwright and ESLint need Node 20.19 or later, and this is $$(node -v): put a newer one in PATH" >&2; exit 1; }
	cd $* && npm ci --no-audit --no-fund --ignore-scripts

# Each example against real daemons. The kiosk's screenshots go to bin/screenshots/.
test-examples: $(EXAMPLES_NODE)
	@$(NEED) apt gcc libc6-dev curl chromium fonts-dejavu-core
	bin=$$($(NEED) python test/examples/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -race -count 1 -timeout 10m -tags interop ./test/examples/

# ruff reaches the examples through lint-python.
lint-examples: $(EXAMPLES_NODE)
	"$$($(NEED) python test/examples/requirements.txt)/mypy" --strict --cache-dir /dev/null examples/door-python
	test/examples/node_modules/.bin/tsc -p test/examples
	test/examples/node_modules/.bin/eslint -c test/examples/eslint.config.js examples/kiosk test/examples
