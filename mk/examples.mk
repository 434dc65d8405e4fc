.PHONY: test-examples lint-examples

test: test-examples
lint: lint-examples

EXAMPLES_NODE := examples/kiosk/node_modules/.package-lock.json test/examples/node_modules/.package-lock.json

# Playwright and ESLint need Node 20.19, and Debian 12 has 18. PyPI has a newer one.
WITH_NODE = { command -v npm && node -e 'const [a, b] = process.versions.node.split("."); process.exit(+(a * 100 + +b < 2019))'; } >/dev/null 2>&1 || \
	PATH="$$($(NEED) python mk/node-requirements.txt):$$PATH";

%/node_modules/.package-lock.json: %/package-lock.json
	@echo "need: installing $*'s packages from npm" >&2
	@$(WITH_NODE) cd $* && npm ci --no-audit --no-fund --ignore-scripts

# Each example against real daemons. The kiosk's screenshots go to bin/screenshots/.
test-examples: $(EXAMPLES_NODE)
	@$(NEED) apt gcc libc6-dev curl chromium fonts-dejavu-core mosquitto mosquitto-clients
	@$(WITH_NODE) bin=$$($(NEED) python test/examples/requirements.txt); \
		NFCSEC_PYTHON=$$bin/python go test -race -count 1 -timeout 10m -tags interop ./test/examples/

# ruff reaches the examples through lint-python.
lint-examples: $(EXAMPLES_NODE)
	"$$($(NEED) python test/examples/requirements.txt)/mypy" --strict --cache-dir /dev/null examples/door-python examples/osdp examples/home-assistant
	@$(WITH_NODE) test/examples/node_modules/.bin/tsc -p test/examples
	@$(WITH_NODE) test/examples/node_modules/.bin/eslint -c test/examples/eslint.config.js examples/kiosk test/examples
