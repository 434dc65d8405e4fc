GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
# The same tags stand in .golangci.yml.
ALL_TAGS := interop,kernel,libnfc,manual,pkcs11,systemd,soak

.PHONY: lint lint-go lint-shell lint-python

lint: lint-go lint-shell lint-python

lint-go:
	@$(NEED) apt gcc libc6-dev pkg-config libnfc-dev
	go vet ./...
	go vet -tags $(ALL_TAGS) ./...
	"$$($(NEED) go $(GOLANGCI_LINT))" run

lint-shell:
	@$(NEED) apt shellcheck
	git grep -lE '^#!.*[/ ](ba)?sh$$' -- ':!*.go' ':!*.md' | xargs shellcheck

lint-python:
	"$$($(NEED) python mk/lint-requirements.txt)/ruff" check --no-cache .
