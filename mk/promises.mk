APIDIFF := golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5

.PHONY: test-promises

test: test-promises

# This checkout against each release, which is built from the git history.
test-promises:
	@$(NEED) apt git gcc libc6-dev pkg-config libnfc-dev
	apidiff=$$($(NEED) go $(APIDIFF)); \
		NFCSEC_APIDIFF=$$apidiff go test -count 1 -timeout 10m -tags interop ./test/promises
